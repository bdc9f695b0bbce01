//! The answering end of an ask.

use super::holders::{Holders, Mark};
use super::state::Ask;
use crate::actor::scope;
use crate::util::{drop_after_attempt, not_in_transaction};
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Weak};
use tvar_stm::Tx;

/// The handle inside a message with which an actor answers an ask.
///
/// Clone it to answer later or to pass the question on. The first answer counts. If every copy is
/// dropped unused, the asker gets [`Fault::Unanswered`](crate::actor::Fault::Unanswered).
pub struct Reply<T>(ReplyCopy, PhantomData<fn(T) -> T>);

impl<T: Send + 'static> Reply<T> {
    pub(super) fn new(ask: &Arc<Ask>) -> Self {
        Self(ReplyCopy { ask: Arc::downgrade(ask), mark: None }, PhantomData)
    }

    /// Answers now.
    #[track_caller]
    pub fn send(&self, value: T) {
        not_in_transaction("Reply::send", "send_tx");
        if let Some(ask) = self.0.ask.upgrade() {
            ask.answer(value);
        }
    }

    /// Answers when the transaction commits.
    pub fn send_tx(&self, tx: &Tx, value: T) {
        match self.0.ask.upgrade() {
            Some(ask) => ask.answer_tx(tx, value),
            None => drop_after_attempt(value),
        }
    }

    /// Whether the asker has stopped waiting: it has its answer, timed out or was cancelled. Work
    /// that was only for the answer can then be skipped. This may be called in a transaction, but a
    /// change does not wake one.
    pub fn is_closed(&self) -> bool {
        Ask::unsettled(&self.0.ask).is_none()
    }
}

impl<T> Clone for Reply<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

struct ReplyCopy {
    ask: Weak<Ask>,
    mark: Option<Mark>,
}

impl Clone for ReplyCopy {
    fn clone(&self) -> Self {
        let count = |holders: &mut Holders| {
            let mark = scope::with(|scope| {
                scope.trail.try_borrow_mut().ok()?.add_copy(&self.ask, holders)
            });
            mark.flatten().or_else(|| {
                holders.add(self.mark);
                self.mark
            })
        };
        let mark = Ask::unsettled(&self.ask).and_then(|ask| ask.with_holders(count));
        Self { ask: self.ask.clone(), mark }
    }
}

impl Drop for ReplyCopy {
    fn drop(&mut self) {
        if let Some(ask) = Ask::unsettled(&self.ask) {
            ask.update(|holders| holders.remove(self.mark));
        }
    }
}
