//! A cancellation token that transactions can wait on.

use crate::util::{lock, not_in_transaction};
use std::fmt;
use std::iter::successors;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically, check};

/// A flag that is raised once, for a token and all its descendants at the same instant.
///
/// Clones share the flag. A child points to its parent and not the other way round, so a dropped
/// child leaves nothing behind, and a check costs one read for each ancestor that is still held.
///
/// ```
/// use tvar::{CancellationToken, TVar, atomically, check};
///
/// let server = CancellationToken::new();
/// let connection = server.child();
/// let has_work = TVar::new(false);
///
/// server.cancel();
/// let go_on = atomically(|tx| {
///     tx.or_else(
///         || connection.cancelled(tx).map(|()| false),
///         || check(*has_work.read(tx)).map(|()| true),
///     )
/// });
/// assert!(!go_on.wait());
/// ```
#[derive(Clone)]
pub struct CancellationToken(Arc<Held>);

/// What the clones of a token share, and its descendants do not.
struct Held(Arc<Flag>);

struct Flag {
    is_raised: TVar<bool>,
    /// Nobody can raise it any more, so descendants skip it. Seeing this late only costs a read.
    is_abandoned: AtomicBool,
    parent: Mutex<Option<Arc<Flag>>>,
}

impl CancellationToken {
    /// A token with no parent.
    pub fn new() -> Self {
        Self::below(None)
    }

    /// A token that is cancelled with this one, and can also be cancelled alone.
    pub fn child(&self) -> Self {
        // Unlinks what was dropped, so that a chain that nobody checks does not grow either.
        self.flag().parent();
        Self::below(Some(self.flag().clone()))
    }

    fn below(parent: Option<Arc<Flag>>) -> Self {
        let (is_raised, parent) = (TVar::new(false), Mutex::new(parent));
        Self(Arc::new(Held(Arc::new(Flag { is_raised, is_abandoned: false.into(), parent }))))
    }

    fn flag(&self) -> &Arc<Flag> {
        &self.0.0
    }

    /// Cancels this token and its descendants.
    ///
    /// # Panics
    ///
    /// Inside a transaction, where [`cancel_tx`](Self::cancel_tx) does the job.
    #[track_caller]
    pub fn cancel(&self) {
        not_in_transaction("cancel", "cancel_tx");
        self.flag().is_raised.store(true);
    }

    /// Cancels this token and its descendants as part of a transaction.
    pub fn cancel_tx(&self, tx: &Tx) {
        self.flag().is_raised.write(tx, true);
        // The token must not count as abandoned before the write has committed.
        let held = self.clone();
        tx.after_commit(move || drop(held));
    }

    /// Whether this token or an ancestor has been cancelled.
    pub fn is_cancelled(&self, tx: &Tx) -> bool {
        let mut ancestors = successors(self.flag().parent(), |flag| flag.parent());
        self.flag().is_raised.get(tx) || ancestors.any(|flag| flag.is_raised.get(tx))
    }

    /// Retries until this token or an ancestor has been cancelled.
    pub fn cancelled(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_cancelled(tx))
    }

    /// Waits until this token or an ancestor has been cancelled.
    #[track_caller]
    pub fn until_cancelled(&self) -> impl Future<Output = ()> {
        atomically(|tx| self.cancelled(tx))
    }
}

impl Flag {
    /// The nearest ancestor that is not abandoned. Unlinks those in between.
    fn parent(&self) -> Option<Arc<Flag>> {
        let mut parent = lock(&self.parent);
        while let Some(abandoned) = parent.take_if(|flag| flag.is_abandoned.load(Relaxed)) {
            *parent = lock(&abandoned.parent).clone();
        }
        parent.clone()
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let flag = self.0.clone();
        after_attempt(move || flag.is_abandoned.store(!flag.is_raised.load(), Relaxed));
    }
}

impl Drop for Flag {
    /// A loop, since a chain may be deeper than the stack.
    fn drop(&mut self) {
        let mut next = lock(&self.parent).take();
        while let Some(flag) = next.and_then(Arc::into_inner) {
            next = lock(&flag.parent).take();
        }
    }
}

impl Default for CancellationToken {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for CancellationToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CancellationToken").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_that_nobody_holds_drop_out_of_a_chain() {
        let root = CancellationToken::new();
        let leaf = (0..1000).fold(root.clone(), |token, _| token.child());
        let linked = successors(Some(leaf.flag().clone()), |flag| lock(&flag.parent).clone());
        assert!(linked.count() <= 3);
    }
}
