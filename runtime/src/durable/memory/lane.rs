//! Which lane of a backlog a thread writes to.

use std::sync::{Mutex, PoisonError};

/// Up to this many threads each have a lane to themselves. Sharing one is correct, but conflicts.
pub(super) const LANES: usize = 64;

/// How many live threads write to each lane.
static THREADS: Mutex<[usize; LANES]> = Mutex::new([0; LANES]);

thread_local! {
    static LANE: Lane = Lane::least_used();
}

pub(super) fn of_this_thread() -> usize {
    LANE.try_with(|lane| lane.0).unwrap_or(0)
}

struct Lane(usize);

impl Lane {
    fn least_used() -> Self {
        let mut threads = THREADS.lock().unwrap_or_else(PoisonError::into_inner);
        let index = (0..LANES).min_by_key(|&index| threads[index]).unwrap_or(0);
        threads[index] += 1;
        Self(index)
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        THREADS.lock().unwrap_or_else(PoisonError::into_inner)[self.0] -= 1;
    }
}
