//! What the structures that make transactions wait have in common.

use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, TVar, Tx, in_transaction};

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

/// Like `read`, but watches the variable even if an unwatched step has written it before.
#[inline(always)]
pub(crate) fn read_watched<'t, T: Send + Sync + 'static>(var: &TVar<T>, tx: &'t Tx) -> &'t T {
    var.version(tx);
    var.read_untracked(tx)
}

/// Reads a position that others only move on, so what it has passed needs no tracking. The
/// attempt's own moves are different: where they end depends on where they began.
#[inline(always)]
pub(crate) fn read_progress<'t, T: Send + Sync + 'static>(var: &TVar<T>, tx: &'t Tx) -> &'t T {
    if var.is_written(tx) { read_watched(var, tx) } else { var.read_untracked(tx) }
}

/// A variable that is written only to wake those who watch it.
pub(crate) struct Signal(TVar<()>);

impl Signal {
    pub fn new(origin: &Origin) -> Self {
        Signal(origin.var(()))
    }

    #[inline(always)]
    pub fn watch(&self, tx: &Tx) {
        self.0.version(tx);
    }

    #[inline]
    pub fn raise(&self, tx: &Tx) {
        self.0.write(tx, ());
    }
}

/// Refuses to run `method`, which is a transaction of its own, inside another.
#[inline]
#[track_caller]
pub(crate) fn check_outside_transaction(method: &str, twin: &str) {
    assert!(!in_transaction(), "`{method}` inside a transaction: use `{twin}` instead");
}

/// For a step that has to wait, in an attempt that has `added` this many items to a queue.
pub(crate) fn warn_if_over_capacity(tx: &Tx, added: i64, capacity: Option<usize>) {
    if capacity.is_some_and(|capacity| added.unsigned_abs() >= capacity as u64) {
        tx.warn_if_parked(match added > 0 {
            true => "a transaction adds more to a queue or channel than its capacity",
            false => "a transaction takes more from a queue or channel than its capacity",
        });
    }
}
