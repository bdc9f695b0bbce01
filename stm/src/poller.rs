//! Runs attempts until a transaction ends or parks.

use crate::attempt::Attempt;
use crate::budget;
use crate::control::{Interrupt, Retry};
use crate::progress::{GetWaker, Progress};
use crate::sim;
use crate::thread::Lease;
use crate::tx::Tx;
use std::fmt;
use std::panic::Location;
use std::task::{Context, Poll, ready};

/// How often one poll looks again when what it read has changed before it could park.
const MAX_STALE_RETRIES: u32 = 3;

/// The loop behind every transaction, async or blocking.
#[inline(always)]
#[track_caller]
pub(crate) fn run<T, S: Interrupt>(
    tx: &Tx,
    progress: &mut Progress,
    waker: &dyn GetWaker,
    mut closure: impl FnMut(&Tx) -> Result<T, S>,
) -> Poll<Result<T, S::Error>> {
    let mut stale_retries = 0;
    loop {
        let (site, is_first) = (progress.site, progress.failures == 0);
        let Some(attempt) = Attempt::begin(tx, progress, waker) else {
            return Poll::Pending;
        };
        match closure(tx).map_err(S::into_abort) {
            _ if tx.must_restart.get() => attempt.restart(),
            result
                if sim::wants_rerun(site, &result, || tx.writes.borrow().len() != 0, is_first) =>
            {
                attempt.restart()
            }
            Ok(value) => {
                if attempt.commit() {
                    return Poll::Ready(Ok(value));
                }
            }
            Err(Some(error)) => {
                drop(attempt);
                return Poll::Ready(Err(error));
            }
            Err(None) => {
                if attempt.park(waker.waker()) {
                    return Poll::Pending;
                }
                stale_retries += 1;
                if stale_retries == MAX_STALE_RETRIES {
                    waker.waker().wake_by_ref();
                    return Poll::Pending;
                }
            }
        }
    }
}

/// [`run`] for a task. tokio's budget is checked first, so a yield never follows a commit.
#[inline(always)]
#[track_caller]
pub(crate) fn poll<T, S: Interrupt>(
    progress: &mut Progress,
    cx: &mut Context<'_>,
    closure: impl FnMut(&Tx) -> Result<T, S>,
) -> Poll<Result<T, S::Error>> {
    ready!(budget::poll_remaining(cx));
    ready!(sim::poll_turn(cx));
    let tx = Lease::new();
    let result = run(&tx, progress, cx.waker(), closure);
    if result.is_ready() && !sim::is_simulating() {
        tx.debt.pay(cx);
    }
    result
}

/// The state of [`atomically`](crate::atomically) without its closure, for writing a `Future`,
/// `Stream` or `Sink` by hand. It runs one transaction after another.
///
/// ```
/// # use std::task::{Context, Poll, Waker};
/// # use tvar_stm::{Poller, TVar, check};
/// let (open, mut poller) = (TVar::new(false), Poller::new());
/// let cx = &mut Context::from_waker(Waker::noop());
/// assert_eq!(poller.poll(cx, |tx| check(*open.read(tx))), Poll::Pending);
/// open.store(true);
/// assert_eq!(poller.poll(cx, |tx| check(*open.read(tx))), Poll::Ready(()));
/// ```
pub struct Poller(Progress);

impl Poller {
    /// One that waits for nothing yet.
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
        self.0.site = Location::caller();
        poll(&mut self.0, cx, transaction).map(|Ok(value)| value)
    }

    /// Stops waiting, as dropping it would.
    pub fn cancel(&mut self) {
        self.0 = Progress::new();
    }
}

impl Default for Poller {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Poller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Poller").finish_non_exhaustive()
    }
}
