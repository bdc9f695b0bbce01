//! Back-off for threads that do nothing but commit.
//!
//! Moving the ring's cache lines between cores takes longer than a small transaction, so two such
//! threads get more done by taking turns in bursts than side by side. A thread stands aside only
//! after a run of contended commits in quick succession, and only for as long as the others alone
//! commit about as fast as all did together. Threads that do real work never pause.

use crate::ring::{RING, Stamp};
use std::cell::Cell;
use std::time::{Duration, Instant};

/// Contended commits that are further apart than this many stamps are no run.
const MAX_GAP: Stamp = 24;
/// How many contended commits are timed.
const RUN: i32 = 6;
/// A thread whose contended commits are further apart than this has work to do in parallel.
const BUSY: Duration = Duration::from_nanos(700);
const MAX_PAUSE: Duration = Duration::from_micros(48);
/// How often a pause looks at the ring, which costs the running thread a cache miss.
const LOOK_EVERY: Duration = Duration::from_micros(3);
/// After this many pauses a thread holds its ground, so that another stands aside instead.
const PAUSES_IN_A_ROW: u32 = 8;
/// Contended commits that go untimed after it held its ground, or after a pause was of no use.
const GRACE: i32 = 16;
const COOL_DOWN: i32 = 128;

#[derive(Default)]
pub(crate) struct Pacer {
    last_contended: Cell<Stamp>,
    /// The length of the current run; negative while commits go untimed.
    run: Cell<i32>,
    run_start: Cell<Option<(Instant, Stamp)>>,
    /// A pause is due, and this was the time for each commit, by any thread, before it.
    due: Cell<Option<Duration>>,
    pauses: Cell<u32>,
}

impl Pacer {
    /// Notes that another commit came during an attempt. Tells whether a pause is due.
    pub(crate) fn note_contention(&self, snapshot: Stamp) -> bool {
        if cfg!(tvar_loom) {
            return false;
        }
        let gap = snapshot - self.last_contended.replace(snapshot);
        let run = if gap > MAX_GAP { self.run.get().min(0) } else { self.run.get() } + 1;
        self.run.set(run);
        // The first is not timed, so contention that comes and goes reads no clock.
        if run == 2 {
            self.run_start.set(Some((Instant::now(), snapshot)));
        } else if run == 2 + RUN
            && let Some((start, first)) = self.run_start.get()
        {
            let elapsed = start.elapsed();
            self.run.set(-COOL_DOWN);
            if elapsed < BUSY * RUN as u32 {
                self.due.set(Some(elapsed / (snapshot - first).max(1) as u32));
                return true;
            }
        }
        false
    }

    /// Call it outside any attempt.
    #[inline]
    pub(crate) fn pause_if_due(&self) {
        if let Some(pace) = self.due.take() {
            self.pause(pace);
        }
    }

    #[cold]
    fn pause(&self, pace: Duration) {
        let (start, mut seen) = (Instant::now(), RING.completed());
        let mut looks = 0;
        while LOOK_EVERY * looks < MAX_PAUSE {
            looks += 1;
            while start.elapsed() < LOOK_EVERY * looks {
                std::hint::spin_loop();
            }
            let commits = RING.completed() - seen;
            seen += commits;
            if pace.saturating_mul(u32::try_from(commits).unwrap_or(u32::MAX)) < LOOK_EVERY * 2 / 3
            {
                break;
            }
        }
        if looks > 1 {
            let pauses = (self.pauses.get() + 1) % PAUSES_IN_A_ROW;
            self.pauses.set(pauses);
            self.run.set(if pauses == 0 { -GRACE } else { 1 });
            self.last_contended.set(seen);
        }
    }
}
