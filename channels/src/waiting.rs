//! What the structures that make transactions wait have in common.

/// The line to wait in at a variable whose waiters all wait for the same thing.
pub(crate) const ONLY_LINE: u64 = 0;

#[track_caller]
pub(crate) fn check_capacity(capacity: usize) -> usize {
    assert!(capacity > 0, "a capacity of 0 could never hold an item: use a capacity of at least 1");
    capacity
}
