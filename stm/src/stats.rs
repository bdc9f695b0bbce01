//! Counters of what the engine has done. None of them costs an uncontended transaction anything.

use crate::ring::RING;
use crate::snapshot::STATIC_SLOTS;
use crate::tx::Tx;
// Plain std atomics even under loom: they order nothing.
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Totals for the whole process, from [`stats`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed a write. Those that only read are not counted.
    pub commits: u64,
    /// Attempts that ran again because a variable that they read was written.
    pub conflicts: u64,
    /// Attempts that ran again because another transaction held priority.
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
}

#[repr(align(64))]
struct Stripe([AtomicU64; 5]);

/// One for each static slot, written by its thread alone, and a last one for all other threads.
static STRIPES: [Stripe; STATIC_SLOTS + 1] =
    [const { Stripe([const { AtomicU64::new(0) }; 5]) }; STATIC_SLOTS + 1];
/// Stamps that went to empty commits.
static TICKS: AtomicU64 = AtomicU64::new(0);

#[inline]
pub(crate) fn count(tx: &Tx, counter: Counter, events: usize) {
    let count = &STRIPES[tx.seat.number().unwrap_or(STATIC_SLOTS)].0[counter as usize];
    match tx.seat.number() {
        Some(_) => count.store(count.load(Relaxed) + events as u64, Relaxed),
        None => _ = count.fetch_add(events as u64, Relaxed),
    }
}

pub(crate) fn count_tick() {
    TICKS.fetch_add(1, Relaxed);
}

/// Reads the counters, one after another while transactions go on.
///
/// ```
/// # use tvar_stm::{TVar, stats};
/// let before = stats();
/// TVar::new(0).store(1);
/// assert!(stats().commits > before.commits);
/// ```
pub fn stats() -> Stats {
    let sum = |counter| STRIPES.iter().map(|stripe| stripe.0[counter as usize].load(Relaxed)).sum();
    let ticks = TICKS.load(Relaxed);
    Stats {
        commits: RING.completed().saturating_sub(ticks),
        conflicts: sum(Counter::Conflicts),
        gave_way: sum(Counter::GaveWay),
        priorities: sum(Counter::Priorities),
        parks: sum(Counter::Parks),
        wakes: sum(Counter::Wakes),
    }
}
