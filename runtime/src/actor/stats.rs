//! Counters, for one actor and for the process.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// One actor's counters. Once it has ended, `accepted == handled + dead_letters`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Messages that the mailbox took, and those from an async actor's input.
    pub accepted: u64,
    /// Messages whose handler succeeded.
    pub handled: u64,
    /// Messages that failed, or that were left when the actor ended.
    pub dead_letters: u64,
    /// Runs after the first, added up over a pool's workers.
    pub restarts: u64,
}

/// The counters of all actors in the process. See [`totals`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Actors that have not ended. Each worker of a pool counts.
    pub alive: u64,
    /// Restarts of actors.
    pub restarts: u64,
    /// Dead letters, kept or not.
    pub dead_letters: u64,
    /// Messages let into a full mailbox to break a deadlock.
    pub overdrafts: u64,
}

pub(super) static ALIVE: AtomicU64 = AtomicU64::new(0);
static RESTARTS: AtomicU64 = AtomicU64::new(0);
static DEAD_LETTERS: AtomicU64 = AtomicU64::new(0);
static OVERDRAFTS: AtomicU64 = AtomicU64::new(0);

/// A snapshot of the counters of all actors in the process.
pub fn totals() -> Totals {
    Totals {
        alive: ALIVE.load(Relaxed),
        restarts: RESTARTS.load(Relaxed),
        dead_letters: DEAD_LETTERS.load(Relaxed),
        overdrafts: OVERDRAFTS.load(Relaxed),
    }
}

pub(super) fn count_overdraft() {
    OVERDRAFTS.fetch_add(1, Relaxed);
}

#[derive(Default)]
pub(super) struct Counters {
    inputs: AtomicU64,
    handled: AtomicU64,
    dead_letters: AtomicU64,
    restarts: AtomicU64,
}

impl Counters {
    pub fn count_input(&self) {
        self.inputs.fetch_add(1, Relaxed);
    }

    pub fn count_handled(&self) {
        self.handled.fetch_add(1, Release);
    }

    pub fn count_dead_letter(&self) {
        self.dead_letters.fetch_add(1, Release);
        DEAD_LETTERS.fetch_add(1, Relaxed);
    }

    pub fn count_restart(&self) {
        self.restarts.fetch_add(1, Relaxed);
        RESTARTS.fetch_add(1, Relaxed);
    }

    /// Reads `accepted` last, so that it is never behind the others.
    pub fn snapshot(&self, accepted: impl FnOnce() -> u64) -> Stats {
        Stats {
            handled: self.handled.load(Acquire),
            dead_letters: self.dead_letters.load(Acquire),
            restarts: self.restarts.load(Relaxed),
            accepted: accepted() + self.inputs.load(Relaxed),
        }
    }
}
