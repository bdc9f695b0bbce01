//! What a transaction keeps alive while it waits, and hooks for code that is given no `Tx`.

use super::outside::in_transaction;
use super::tx::Tx;
use crate::attempt::Context;
use std::any::Any;
use std::sync::Arc;

impl Tx {
    /// If this attempt ends in a retry, keeps `value` until another has, or until the transaction
    /// commits, aborts or is dropped. Otherwise drops it, before any `after_attempt` work runs.
    /// Undoing a block does not take this back.
    #[doc(hidden)]
    pub fn retain(&self, value: Arc<dyn Any + Send + Sync>) {
        self.context().retain(value);
    }

    /// What the last attempt that ended in a retry gave to [`retain`](Self::retain).
    #[doc(hidden)]
    pub fn retained(&self) -> Vec<Arc<dyn Any + Send + Sync>> {
        self.context().retained()
    }
}

/// Inside a closure, [`Tx::after_commit`] on its transaction. Otherwise runs `work` now.
#[doc(hidden)]
pub fn on_commit(work: impl FnOnce() + 'static) {
    if in_transaction() { Context::current().after_commit(work) } else { work() }
}
