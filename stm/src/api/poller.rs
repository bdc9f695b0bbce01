//! Transactions for a hand-written `Future`, `Stream` or `Sink`.

use super::control::Retry;
use super::run;
use super::tx::Tx;
use crate::attempt::Progress;
use std::fmt;
use std::task::{Context, Poll};

/// The state of [`atomically`](crate::atomically) without its closure, for writing a `Future`,
/// `Stream` or `Sink` by hand. It runs one transaction after another.
///
/// ```
/// # use std::task::{Context, Poll, Waker};
/// # use tvar::{Poller, TVar, check};
/// let (open, mut poller) = (TVar::new(false), Poller::new());
/// let cx = &mut Context::from_waker(Waker::noop());
/// assert_eq!(poller.poll(cx, |tx| check(*open.read(tx))), Poll::Pending);
/// open.store(true);
/// assert_eq!(poller.poll(cx, |tx| check(*open.read(tx))), Poll::Ready(()));
/// ```
pub struct Poller(Progress);

impl Poller {
    /// One that waits for nothing yet. Reports and events name the caller's line for its
    /// transactions.
    #[track_caller]
    pub const fn new() -> Self {
        Poller(Progress::new())
    }

    /// Runs `transaction`. If it has to wait, the task is woken when it is worth polling again.
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure, or if `transaction` retries without having read anything.
    #[inline]
    #[track_caller]
    pub fn poll<T>(
        &mut self,
        cx: &mut Context<'_>,
        transaction: impl Fn(&Tx) -> Result<T, Retry>,
    ) -> Poll<T> {
        run::poll(&mut self.0, cx, transaction).map(|Ok(value)| value)
    }

    /// Stops waiting, as dropping it would.
    pub fn cancel(&mut self) {
        let site = self.0.site();
        self.0 = Progress::new();
        self.0.set_site(site);
    }
}

impl Default for Poller {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Poller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Poller").finish_non_exhaustive()
    }
}
