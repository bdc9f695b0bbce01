//! Sharing the runtime's threads between steps and other tasks.
//!
//! A fetch starts thousands of steps, which need never await. Run back to back, they could outlast
//! the lease, and then none would be saved, by this member or the next. Yielding after each would
//! not help, as the worker would still queue behind one step of every actor. So all of a process's
//! steps share one time slice, and when it is over they all yield.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::util::lock;

/// The worker needs some twenty turns on a thread from one save to the next.
const SLICES_PER_LEASE: u32 = 100;
/// The least leaves time for steps between the yields. The most bounds other tasks' delay.
const LENGTHS: (Duration, Duration) = (Duration::from_millis(10), Duration::from_millis(50));

pub(super) struct Slices {
    length: Duration,
    end: Mutex<Instant>,
}

impl Slices {
    pub fn new(lease: Duration) -> Self {
        let length = (lease / SLICES_PER_LEASE).clamp(LENGTHS.0, LENGTHS.1);
        Self { length, end: Mutex::new(Instant::now()) }
    }

    /// Starts a slice. The caller knows that other tasks have just had their turn.
    pub fn start(&self) {
        *lock(&self.end) = Instant::now() + self.length;
    }

    /// Returns when a step may start. The first to come back from yielding starts the next slice.
    pub async fn admit(&self) {
        loop {
            let end = *lock(&self.end);
            if Instant::now() < end {
                return;
            }
            tokio::task::yield_now().await;
            if *lock(&self.end) == end {
                return self.start();
            }
        }
    }
}
