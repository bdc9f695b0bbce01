//! Counts the bytes ever allocated, so it has a process to itself.

use cap::Cap;
use std::alloc::System;
use tvar_channels::{TMVar, TQueue};
use tvar_stm::atomically;

#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

/// The fewest bytes that 2,000 rounds allocate, once warm.
fn allocated_by(round: impl Fn()) -> usize {
    let run = |_| {
        let before = ALLOCATOR.total_allocated();
        (0..2000).for_each(|_| round());
        ALLOCATOR.total_allocated() - before
    };
    (0..3).map(run).min().unwrap()
}

#[test]
fn a_warm_queue_of_steady_length_allocates_nothing() {
    for len in [0, 3, 20, 100] {
        let queue = TQueue::new();
        let push = || atomically(|tx| queue.push(tx, 7u64)).wait();
        (0..len).for_each(|_| push());
        let round = || _ = (push(), atomically(|tx| queue.pop(tx)).wait());
        assert_eq!(allocated_by(round), 0, "at length {len}");
    }
    let slot = TMVar::new(7u64);
    let round = || {
        let value = atomically(|tx| slot.take(tx)).wait();
        atomically(|tx| slot.put(tx, value)).wait();
    };
    assert_eq!(allocated_by(round), 0);
}
