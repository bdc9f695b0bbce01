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
const MAX_GAP: Stamp = 32;
/// It also ends if the others commit this often in a row, since this thread then has other work.
const MAX_OTHERS: Stamp = 8;
/// A run is between one and two times this long. The length varies so that one thread is first.
const RUN: u32 = 8;
/// Each pause that was of no use doubles the length of the next run, up to this often.
const MAX_DOUBLINGS: u32 = 9;
/// Commits that are further apart than this do not get in each other's way.
const MAX_PACE: Duration = Duration::from_nanos(500);
/// How often a pause looks at the ring, which costs the running thread a cache miss.
const LOOK_EVERY: Duration = Duration::from_micros(4);
const MAX_PAUSE: Duration = Duration::from_micros(100);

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
    /// Since `start`, with `left` changes of thread to go.
    Run { start: Mark, left: u32 },
    /// `pace` is the time for each commit, by any thread, during the run.
    Pause { start: Mark, pace: Duration, next_look: Duration },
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
    #[inline(always)]
    pub(super) fn note_commit(&self, stamp: Stamp) {
        let others = stamp - 1 - self.last_commit.replace(stamp);
        if others != 0 && !cfg!(tvar_loom) {
            self.note_change(stamp, others, Instant::now);
        }
    }

    #[inline(never)]
    fn note_change(&self, stamp: Stamp, others: Stamp, now: impl FnOnce() -> Instant) {
        let gap = stamp - self.last_change.replace(stamp);
        self.phase.set(match self.phase.get() {
            pause @ Phase::Pause { .. } => pause,
            _ if gap > MAX_GAP || others > MAX_OTHERS => Phase::Calm,
            Phase::Calm => {
                let length = RUN + (scatter(stamp as usize) >> 32) as u32 % RUN;
                let left = length << self.useless_pauses.get();
                Phase::Run { start: Mark { time: now(), stamp }, left }
            }
            Phase::Run { start, left: left @ 1.. } => Phase::Run { start, left: left - 1 },
            Phase::Run { start, .. } => {
                let time = now();
                match (time - start.time) / (stamp - start.stamp) as u32 {
                    pace if pace > MAX_PACE => self.give_up(),
                    pace => {
                        Phase::Pause { start: Mark { time, stamp }, pace, next_look: LOOK_EVERY }
                    }
                }
            }
        });
    }

    fn give_up(&self) -> Phase {
        self.useless_pauses.set((self.useless_pauses.get() + 1).min(MAX_DOUBLINGS));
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
    fn look(&self, now: Instant, completed: impl FnOnce() -> Stamp) -> bool {
        let Phase::Pause { start, pace, next_look } = self.phase.get() else { return false };
        let paused = now - start.time;
        if paused < next_look {
            return true;
        }
        let commits = (completed() - start.stamp).try_into().unwrap_or(u32::MAX);
        let is_worthwhile = pace.saturating_mul(commits) >= paused;
        if is_worthwhile {
            self.useless_pauses.set(0);
        }
        self.phase.set(match is_worthwhile {
            true if paused < MAX_PAUSE => {
                Phase::Pause { start, pace, next_look: paused + LOOK_EVERY }
            }
            false if next_look == LOOK_EVERY => self.give_up(),
            _ => Phase::Calm,
        });
        matches!(self.phase.get(), Phase::Pause { .. })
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
        assert!(alternate(&Backoff::default(), 1, 1000).is_none());
        assert!(alternate(&Backoff::default(), 20, 50).is_none());
    }

    #[test]
    fn a_pause_lasts_while_the_others_keep_up_the_pace_and_no_longer_than_its_limit() {
        for (pace_alone, looks) in [(50, 24), (200, 0)] {
            let backoff = Backoff::default();
            let start = alternate(&backoff, 1, 100).unwrap();
            let goes_on = |look: &u32| {
                let paused = LOOK_EVERY * *look;
                let stamp = start.stamp + paused.as_nanos() as u64 / pace_alone;
                backoff.look(start.time + paused, || stamp)
            };
            assert_eq!((1..).take_while(goes_on).count(), looks);
            assert_eq!(backoff.useless_pauses.get(), u32::from(looks == 0));
        }
    }
}
