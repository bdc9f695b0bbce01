//! What the steps of the collections have in common.

use std::convert::Infallible;

use tvar_stm::{TVar, Tx};

/// Runs a step that calls user code after it has written, so that a panic there changes nothing.
#[inline]
pub(crate) fn undo_on_panic<R>(tx: &Tx, step: impl FnOnce() -> R) -> R {
    let Ok(result) = tx.nested(|| Ok::<R, Infallible>(step()));
    result
}

/// Watches the value that an [unwatched](Tx::unwatched) step has updated, if one has.
#[inline]
pub(crate) fn watch_if_written<T: Send + Sync + 'static>(variable: &TVar<T>, tx: &Tx) {
    if variable.is_written(tx) {
        variable.version(tx);
    }
}
