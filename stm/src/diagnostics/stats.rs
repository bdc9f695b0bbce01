//! Counters of what the engine has done. None of them costs an uncontended transaction anything.

use crate::ring::RING;
// Plain std atomics even under loom: they order nothing.
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// Totals for the whole process, from [`stats`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed a write. Those that only read are not counted.
    pub commits: u64,
    /// Attempts that ran again because a variable that they read was written.
    pub conflicts: u64,
    /// Attempts that ran again because a priority holder had read a variable that they wrote.
    pub gave_way: u64,
    /// Attempts that ran with priority: irrevocable ones, and those that had failed too often.
    pub priorities: u64,
    /// Retries that parked.
    pub parks: u64,
    /// Wake-ups that transactions gave to parked ones.
    pub wakes: u64,
}

#[derive(Clone, Copy)]
pub(crate) enum Counter {
    Conflicts,
    GaveWay,
    Priorities,
    Parks,
    Wakes,
    /// Stamps that went to commits without writes.
    EmptyCommits,
}

/// One copy of the counters. Threads are spread over several, so that they seldom share a line.
#[repr(align(64))]
pub(crate) struct Stripe([AtomicU64; 6]);

static STRIPES: [Stripe; 64] = [const { Stripe([const { AtomicU64::new(0) }; 6]) }; 64];

impl Stripe {
    pub(crate) fn for_new_thread() -> &'static Stripe {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        &STRIPES[THREADS.fetch_add(1, Relaxed) % STRIPES.len()]
    }

    #[inline]
    pub(crate) fn count(&self, counter: Counter, events: usize) {
        self.0[counter as usize].fetch_add(events as u64, Relaxed);
    }
}

/// Reads the counters, one after another while transactions go on.
///
/// ```
/// # use tvar::{TVar, stats};
/// let before = stats();
/// TVar::new(0).store(1);
/// assert!(stats().commits > before.commits);
/// ```
pub fn stats() -> Stats {
    let sum = |counter| STRIPES.iter().map(|stripe| stripe.0[counter as usize].load(Relaxed)).sum();
    let empty_commits: u64 = sum(Counter::EmptyCommits);
    Stats {
        commits: RING.completed().saturating_sub(empty_commits),
        conflicts: sum(Counter::Conflicts),
        gave_way: sum(Counter::GaveWay),
        priorities: sum(Counter::Priorities),
        parks: sum(Counter::Parks),
        wakes: sum(Counter::Wakes),
    }
}
