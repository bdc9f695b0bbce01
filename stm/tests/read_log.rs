//! The log of reads stays in proportion to the variables, whatever the thread has done before.

use cap::Cap;
use std::alloc::System;
use tvar_stm::{TVar, atomically};

#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

/// `unwatched` and `wait_in_turn` keep the log from being compacted, but only while they run.
#[test]
fn g08_repeated_reads_take_no_memory_after_reads_that_wake_nothing() {
    let vars = [1; 3].map(TVar::new);
    let grown = atomically(|tx| {
        tx.unwatched(|| vars[0].read(tx));
        vars[1].wait_in_turn(tx, 0, || true)?;
        assert!(vars[2].wait_in_turn(tx, 0, || false).is_err());
        let before = ALLOCATOR.allocated();
        (0..1_000_000).for_each(|n| _ = vars[n % 3].read(tx));
        Ok(ALLOCATOR.allocated().saturating_sub(before))
    })
    .wait();
    assert!(grown < 1 << 20, "the log grew by {grown} bytes");
}
