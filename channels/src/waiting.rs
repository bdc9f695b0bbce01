//! What the structures that make transactions wait have in common.

use tvar_stm::{Retry, TVar, Tx};

/// The line to wait in at a variable whose waiters all wait for the same thing.
pub(crate) const ONLY_LINE: u64 = 0;

#[track_caller]
pub(crate) fn check_capacity(capacity: usize) -> usize {
    assert!(capacity > 0, "a capacity of 0 could never hold an item: use a capacity of at least 1");
    capacity
}

/// Waits in turn until `find` gives something.
#[inline(always)]
pub(crate) fn find_in_turn<G: Send + Sync + 'static, T>(
    gate: &TVar<G>,
    tx: &Tx,
    line: u64,
    find: impl FnOnce() -> Option<T>,
) -> Result<T, Retry> {
    let mut found = None;
    gate.wait_in_turn(tx, line, || {
        found = find();
        found.is_some()
    })?;
    found.ok_or(Retry)
}
