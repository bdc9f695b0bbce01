//! Back-off for threads that do nothing but commit.
//!
//! Moving the ring's cache lines between cores takes longer than a small transaction, so two such
//! threads get more done by taking turns in bursts than side by side. A thread stands aside only
//! after a run of contended commits in quick succession, and only for as long as the others alone
//! commit as fast as all did together. So threads that do real work go on in parallel.

use crate::ring::{RING, Stamp};
use crate::signature::scatter;
use std::cell::Cell;
use std::time::{Duration, Instant};

/// Contended commits that are further apart than this many stamps are no run.
const MAX_GAP: Stamp = 32;
/// How many contended commits are timed.
const TIMED: u32 = 8;
/// A thread whose attempts are further apart than this has work to do in parallel. All of them
/// count: between distant cores most commits are uncontended, and still fetch the ring each time.
const BUSY: Duration = Duration::from_nanos(1500);
/// How often a pause looks at the ring, which costs the running thread a cache miss.
const LOOK_EVERY: Duration = Duration::from_micros(4);
const MAX_LOOKS: u32 = 12;
/// What the others may lose at the start of a pause, while their caches are cold.
const WARM_UP: Duration = Duration::from_nanos(500);
/// How many contended commits a thread makes between two pauses. It is too few for the running
/// thread to start a pause of its own.
const BETWEEN_PAUSES: u32 = 2;
/// After this many pauses a thread holds its ground, so that another stands aside instead.
const PAUSES_IN_A_ROW: u32 = 32;
/// Contended commits that go untimed after that, and at least after a pause was of no use.
const HOLD_GROUND: u32 = 3 * TIMED;
const COOL_DOWN: u32 = 64;

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Calm,
    /// One contended commit reads no clock, as most are alone.
    Alert,
    Timing {
        start: Instant,
        first: Stamp,
        left: u32,
    },
    /// It pauses when no contended commits are `left`. `pace` is the time for each commit, by any
    /// thread, that was measured before the first of its `pauses`.
    Yielding {
        pace: Duration,
        pauses: u32,
        left: u32,
    },
    Ignoring {
        left: u32,
    },
}

impl Phase {
    /// The length varies, or two threads in step would always pause together, and for nothing.
    fn cool_down(since: Instant) -> Self {
        let jitter = scatter(since.elapsed().subsec_nanos() as usize) >> 32;
        Phase::Ignoring { left: COOL_DOWN + jitter as u32 % (2 * COOL_DOWN) }
    }
}

#[derive(Default)]
pub(crate) struct Pacer {
    phase: Cell<Phase>,
    last_contended: Cell<Stamp>,
    /// Since the timing began.
    attempts: Cell<u32>,
}

impl Pacer {
    #[inline(always)]
    pub(crate) fn note_attempt(&self) {
        self.attempts.set(self.attempts.get().wrapping_add(1));
    }

    /// Notes that another commit came during an attempt. Tells whether a pause is due.
    pub(crate) fn note_contention(&self, snapshot: Stamp) -> bool {
        !cfg!(tvar_loom) && self.advance(snapshot, Instant::now)
    }

    fn advance(&self, snapshot: Stamp, now: impl FnOnce() -> Instant) -> bool {
        let gap = snapshot - self.last_contended.replace(snapshot);
        let phase = match self.phase.get() {
            Phase::Ignoring { left: 0 } | Phase::Calm => Phase::Alert,
            Phase::Ignoring { left } => Phase::Ignoring { left: left - 1 },
            _ if gap > MAX_GAP => Phase::Alert,
            Phase::Alert => {
                self.attempts.set(0);
                Phase::Timing { start: now(), first: snapshot, left: TIMED }
            }
            Phase::Timing { start, first, left: 1 } => match now() - start {
                elapsed if elapsed > BUSY * self.attempts.get() => Phase::cool_down(start),
                elapsed => {
                    let pace = elapsed / (snapshot - first).max(1) as u32;
                    Phase::Yielding { pace, pauses: 0, left: 0 }
                }
            },
            Phase::Timing { start, first, left } => Phase::Timing { start, first, left: left - 1 },
            Phase::Yielding { pace, pauses, left } => {
                Phase::Yielding { pace, pauses, left: left.saturating_sub(1) }
            }
        };
        self.phase.set(phase);
        matches!(phase, Phase::Yielding { left: 0, .. })
    }

    /// Call it between transactions, so that none waits for more than one pause.
    #[inline]
    pub(crate) fn pause_if_due(&self) {
        if let Phase::Yielding { pace, pauses, left: 0 } = self.phase.get() {
            self.pause(pace, pauses + 1);
        }
    }

    #[cold]
    fn pause(&self, pace: Duration, pauses: u32) {
        let (start, first) = (Instant::now(), RING.completed());
        let (mut looks, mut seen) = (0, first);
        while looks < MAX_LOOKS {
            let paused = LOOK_EVERY * (looks + 1);
            while start.elapsed() < paused {
                std::hint::spin_loop();
            }
            seen = RING.completed();
            let worth = pace.saturating_mul((seen - first).try_into().unwrap_or(u32::MAX));
            if worth < paused - WARM_UP {
                break;
            }
            looks += 1;
        }
        self.last_contended.set(seen);
        self.phase.set(match (looks, pauses) {
            (..MAX_LOOKS, 1) => Phase::cool_down(start),
            (..MAX_LOOKS, _) => Phase::Calm,
            (_, PAUSES_IN_A_ROW) => Phase::Ignoring { left: HOLD_GROUND },
            _ => Phase::Yielding { pace, pauses, left: BETWEEN_PAUSES },
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a pause comes due for a thread that begins an attempt `every` so many nanoseconds,
    /// in step with one other thread, and finds one commit in `contended_one_in` contended.
    fn pauses(every: u32, contended_one_in: u32) -> bool {
        let (pacer, start) = (Pacer::default(), Instant::now());
        (1..10_000).any(|attempt| {
            pacer.note_attempt();
            let now = || start + Duration::from_nanos(every.into()) * attempt;
            attempt % contended_one_in == 0 && pacer.advance(Stamp::from(2 * attempt), now)
        })
    }

    #[test]
    fn a_thread_that_only_commits_pauses_even_if_few_commits_are_contended() {
        assert!(pauses(100, 1));
        assert!(pauses(400, 12));
    }

    #[test]
    fn a_thread_with_work_to_do_never_pauses() {
        assert!(!pauses(2000, 1));
        assert!(!pauses(2000, 12));
    }

    #[test]
    fn rare_contention_starts_no_pause() {
        assert!(!pauses(100, 100));
    }
}
