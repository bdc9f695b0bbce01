//! Back-off for threads that do little but commit.
//!
//! Moving the ring's cache lines between cores takes longer than a small transaction, so two such
//! threads get more done by taking turns than side by side. After a run of commits that alternate
//! with another thread's, one of them pauses, for as long as the others keep up the pace alone. A
//! task pauses by yielding, so its worker runs whatever else there is.

use crate::ring::{RING, Stamp, scatter};
use crate::sim;
use std::cell::Cell;
use std::time::{Duration, Instant};

/// A run ends if more stamps than this pass between two changes of thread.
const MAX_GAP: Stamp = 128;
/// A thread that makes fewer of a run's commits than one in this many has other work to do.
const MIN_SHARE: Stamp = 8;
/// A run is between one and two times this long. The length varies so that one thread is first.
const RUN: u32 = 8;
/// Each pause that was of no use doubles the length of the next run, up to this often.
const MAX_DOUBLINGS: u32 = 6;
/// Commits that are further apart than this do not get in each other's way. It is about the time
/// to move five cache lines between distant cores.
const MAX_PACE: Duration = Duration::from_nanos(1500);
/// How often a pause looks at the ring at first. Each look costs the running thread a cache miss, so
/// a pause that has lasted lets another quarter of its time pass.
const LOOK_EVERY: Duration = Duration::from_micros(4);
/// How far the others may fall behind the pace, as they do while their caches are cold.
const SLACK: Duration = Duration::from_micros(8);
const MAX_PAUSE: Duration = Duration::from_micros(400);

/// A moment, by both clocks.
#[derive(Clone, Copy)]
struct Mark {
    time: Instant,
    stamp: Stamp,
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Calm,
    /// Since `start`, with `left` changes of thread to go, and `own` commits so far.
    Run { start: Mark, left: u32, own: Stamp },
    /// `pace` is the time for each commit, by any thread, during the run. `slack` is what is left of
    /// [`SLACK`]; being ahead of the pace refills it.
    Pause { start: Mark, pace: Duration, last_look: Mark, slack: Duration },
}

#[derive(Default)]
pub(super) struct Backoff {
    phase: Cell<Phase>,
    last_commit: Cell<Stamp>,
    /// Our latest commit that followed another thread's.
    last_change: Cell<Stamp>,
    useless_pauses: Cell<u32>,
}

impl Backoff {
    /// Calls `on_pause` if the thread is to pause now.
    #[inline(always)]
    pub(super) fn note_commit(&self, stamp: Stamp, on_pause: impl FnOnce()) {
        let others = stamp - 1 - self.last_commit.replace(stamp);
        if others != 0 && !cfg!(tvar_loom) {
            self.note_change(stamp, others, Instant::now);
            if let Phase::Pause { .. } = self.phase.get() {
                on_pause();
            }
        }
    }

    #[inline(never)]
    fn note_change(&self, stamp: Stamp, others: Stamp, now: impl FnOnce() -> Instant) {
        let gap = stamp - self.last_change.replace(stamp);
        self.phase.set(match self.phase.get() {
            pause @ Phase::Pause { .. } => pause,
            // The others have paused instead, and we kept up alone. Unless that counts as a useful
            // pause, their runs stay shorter than ours, and it is always they who wait.
            Phase::Run { .. } if gap - others > MAX_GAP => self.conclude(true),
            _ if gap > MAX_GAP => Phase::Calm,
            Phase::Calm => {
                let length = RUN + (scatter(stamp as usize) >> 32) as u32 % RUN;
                let left = length << self.useless_pauses.get();
                Phase::Run { start: Mark { time: now(), stamp }, left, own: 0 }
            }
            Phase::Run { start, left: left @ 1.., own } => {
                Phase::Run { start, left: left - 1, own: own + gap - others }
            }
            Phase::Run { start, own, .. } => {
                let now = Mark { time: now(), stamp };
                match (now.time - start.time) / (stamp - start.stamp) as u32 {
                    pace if pace > MAX_PACE || own * MIN_SHARE < stamp - start.stamp => {
                        self.conclude(false)
                    }
                    pace => Phase::Pause { start: now, pace, last_look: now, slack: SLACK },
                }
            }
        });
    }

    fn conclude(&self, was_useful: bool) -> Phase {
        let useless = if was_useful { 0 } else { self.useless_pauses.get() + 1 };
        self.useless_pauses.set(useless.min(MAX_DOUBLINGS));
        Phase::Calm
    }

    /// Whether the thread should hold its next commit back a little longer.
    #[inline(always)]
    pub(super) fn is_pausing(&self) -> bool {
        matches!(self.phase.get(), Phase::Pause { .. })
            && self.look(Instant::now(), || RING.completed())
            && !sim::is_simulating()
    }

    #[inline(never)]
    fn look(&self, time: Instant, completed: impl FnOnce() -> Stamp) -> bool {
        let Phase::Pause { start, pace, last_look, slack } = self.phase.get() else { return false };
        if time - start.time < MAX_PAUSE
            && time - last_look.time < LOOK_EVERY.max((last_look.time - start.time) / 4)
        {
            return true;
        }
        let now = Mark { time, stamp: completed() };
        // What the commits since then would have taken at the old pace.
        let worth = |since: Mark| pace * (now.stamp - since.stamp).min(u32::MAX.into()) as u32;
        let slack = (slack + worth(last_look)).checked_sub(time - last_look.time);
        let slack = slack.filter(|_| time - start.time < MAX_PAUSE);
        self.phase.set(match slack {
            Some(slack) => Phase::Pause { start, pace, last_look: now, slack: slack.min(SLACK) },
            None => self.conclude(worth(start) >= time - start.time),
        });
        slack.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Commits after every `others` commits of other threads, at a `pace` in nanoseconds. Gives the
    /// start of the pause that this leads to.
    fn alternate(backoff: &Backoff, others: Stamp, pace: u64) -> Option<Mark> {
        let (epoch, first) = (Instant::now(), backoff.last_change.get());
        (1..100).map(|round| first + round * (others + 1)).find_map(|stamp| {
            backoff.note_change(stamp, others, || epoch + Duration::from_nanos(pace * stamp));
            if let Phase::Pause { start, .. } = backoff.phase.get() { Some(start) } else { None }
        })
    }

    #[test]
    fn only_a_thread_that_alternates_quickly_with_others_pauses() {
        assert!(alternate(&Backoff::default(), 1, 100).is_some());
        assert!(alternate(&Backoff::default(), 1, 3000).is_none());
        assert!(alternate(&Backoff::default(), 20, 50).is_none());
    }

    #[test]
    fn a_thread_that_others_have_paused_for_is_as_ready_to_pause_as_they_are() {
        for (own_commits, doublings) in [(5000, 0), (1, 3)] {
            let backoff = Backoff { useless_pauses: Cell::new(3), ..Backoff::default() };
            backoff.note_change(2, 1, Instant::now);
            backoff.note_change(5003, 5001 - own_commits, Instant::now);
            assert_eq!(backoff.useless_pauses.get(), doublings);
        }
    }

    #[test]
    fn a_pause_lasts_while_the_others_keep_up_the_pace_and_no_longer_than_its_limit() {
        for (pace_alone, looks) in [(50, 99), (200, 4)] {
            let backoff = Backoff::default();
            let start = alternate(&backoff, 1, 100).unwrap();
            let goes_on = |look: &u32| {
                let paused = LOOK_EVERY * *look;
                let stamp = start.stamp + paused.as_nanos() as u64 / pace_alone;
                backoff.look(start.time + paused, || stamp)
            };
            assert_eq!((1..).take_while(goes_on).count(), looks);
            assert_eq!(backoff.useless_pauses.get(), u32::from(pace_alone > 100));
        }
    }
}
