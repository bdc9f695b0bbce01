//! What a transaction keeps alive while it waits, and hooks for code that is given no `Tx`.

use crate::events::Event;
use crate::thread::{Lease, in_transaction};
use crate::tx::Tx;
use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// Nothing looks inside these after a panic.
pub(crate) type Retained = AssertUnwindSafe<Vec<Arc<dyn Any + Send + Sync>>>;

impl Tx {
    /// If this attempt ends in a retry, keeps `value` until another has, or until the transaction
    /// commits, aborts or is dropped. Otherwise drops it, before any `after_attempt` work runs.
    /// Undoing a block does not take this back.
    #[doc(hidden)]
    pub fn retain(&self, value: Arc<dyn Any + Send + Sync>) {
        self.retaining.borrow_mut().push(value);
        self.events.note(Event::Untidy);
    }

    /// What the last attempt that ended in a retry gave to [`retain`](Self::retain).
    #[doc(hidden)]
    pub fn retained(&self) -> Vec<Arc<dyn Any + Send + Sync>> {
        self.retained.borrow().0.clone()
    }
}

/// Inside a closure, [`Tx::after_commit`] on its transaction. Otherwise runs `work` now.
#[doc(hidden)]
pub fn on_commit(work: impl FnOnce() + 'static) {
    if in_transaction() { Lease::new().after_commit(work) } else { work() }
}
