//! A cancellation token that transactions can wait on.

use crate::util::not_in_transaction;
use std::fmt;
use tvar_stm::{Retry, TVar, Tx, check};

/// A flag that is raised once, for a token and all its descendants at the same instant.
///
/// Clones share the flag. A child points to its parent and not the other way round, so a dropped
/// child leaves nothing behind, and a check costs one read for each ancestor.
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
pub struct CancellationToken(TVar<State>);

enum State {
    Live { parent: Option<CancellationToken> },
    Cancelled,
}

impl CancellationToken {
    /// A token with no parent.
    pub fn new() -> Self {
        Self(TVar::new(State::Live { parent: None }))
    }

    /// A token that is cancelled with this one, and can also be cancelled alone.
    pub fn child(&self) -> Self {
        Self(TVar::new(State::Live { parent: Some(self.clone()) }))
    }

    /// Cancels this token and its descendants.
    ///
    /// # Panics
    ///
    /// Inside a transaction, where [`cancel_tx`](Self::cancel_tx) does the job.
    #[track_caller]
    pub fn cancel(&self) {
        not_in_transaction("cancel", "cancel_tx");
        self.0.store(State::Cancelled);
    }

    /// Cancels this token and its descendants as part of a transaction.
    pub fn cancel_tx(&self, tx: &Tx) {
        self.0.write(tx, State::Cancelled);
    }

    /// Whether this token or an ancestor has been cancelled.
    pub fn is_cancelled(&self, tx: &Tx) -> bool {
        let mut token = self;
        loop {
            match token.0.read(tx) {
                State::Cancelled => return true,
                State::Live { parent: None } => return false,
                State::Live { parent: Some(parent) } => token = parent,
            }
        }
    }

    /// Retries until this token or an ancestor has been cancelled.
    pub fn cancelled(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_cancelled(tx))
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
