//! The handle that a transaction's closure gets, and the ways to compose blocks with it.

use super::control::{Interrupt, Retry, retry};
use crate::attempt::{Context, Overrule};
use std::fmt;
use std::panic::UnwindSafe;
use std::rc::Rc;

/// A running attempt of a transaction. Every transactional operation takes one.
///
/// It cannot leave its closure or its thread, and neither can a reference that was read with it.
// A `&Tx` reaches user code only while an attempt runs on its context.
pub struct Tx(Rc<Context>);

// A panic commits nothing by halves.
impl UnwindSafe for Tx {}

impl Tx {
    /// Runs `first`; if that retries, undoes it and runs `second`.
    ///
    /// If both retry, the transaction waits for a change to what either has read. An abort is
    /// undone too and passes through.
    ///
    /// ```
    /// # use tvar::{TVar, atomically, check};
    /// let (cash, credit) = (TVar::new(5), TVar::new(100));
    /// atomically(|tx| {
    ///     let pay = |account: &TVar<i32>| {
    ///         account.modify(tx, |balance| *balance -= 20);
    ///         check(*account.read(tx) >= 0)
    ///     };
    ///     tx.or_else(|| pay(&cash), || pay(&credit))
    /// })
    /// .wait();
    /// assert_eq!((cash.load(), credit.load()), (5, 80));
    /// ```
    #[inline]
    pub fn or_else<T, S: Interrupt>(
        &self,
        first: impl FnOnce() -> Result<T, S>,
        second: impl FnOnce() -> Result<T, S>,
    ) -> Result<T, S> {
        match self.nested(first) {
            Err(stop) if stop.is_retry() => self.nested(second),
            done => done,
        }
    }

    /// [`or_else`](Self::or_else) over any number of branches: the first that does not retry
    /// decides. With no branches, it retries.
    ///
    /// ```
    /// # use tvar::{TVar, atomically, check};
    /// let busy = [true, false, false].map(TVar::new);
    /// let chosen = atomically(|tx| {
    ///     tx.first_of(busy.iter().enumerate().map(|(index, busy)| {
    ///         move || check(!busy.replace(tx, true)).map(|()| index)
    ///     }))
    /// });
    /// assert_eq!(chosen.wait(), 1);
    /// ```
    pub fn first_of<T, S: Interrupt>(
        &self,
        branches: impl IntoIterator<Item = impl FnOnce() -> Result<T, S>>,
    ) -> Result<T, S> {
        for branch in branches {
            match self.nested(branch) {
                Err(stop) if stop.is_retry() => {}
                done => return done,
            }
        }
        retry()
    }

    /// Runs `block`, and undoes its writes and hooks if it gives any `Err` or panics.
    ///
    /// Its reads are kept, since the decision to fail rests on them.
    ///
    /// ```
    /// # use tvar::{Stop, TVar, abort, atomically};
    /// let (tries, stock) = (TVar::new(0), TVar::new(1));
    /// atomically(|tx| {
    ///     tries.modify(tx, |n| *n += 1);
    ///     let sold: Result<(), Stop<&str>> = tx.nested(|| {
    ///         stock.write(tx, -1);
    ///         abort("out of stock")
    ///     });
    ///     Ok(sold.is_ok())
    /// })
    /// .wait();
    /// assert_eq!((tries.load(), stock.load()), (1, 1));
    /// ```
    #[inline]
    pub fn nested<T, S>(&self, block: impl FnOnce() -> Result<T, S>) -> Result<T, S> {
        let mut guard = self.0.open_block();
        let result = block();
        guard.keep_if(result.is_ok());
        result
    }

    /// Runs `hook` once if the transaction commits: on this thread, outside the transaction,
    /// after the hooks added before it, and before the call returns.
    ///
    /// This is the place for side effects, because the closure itself may run again.
    ///
    /// # Panics
    ///
    /// If a hook panics, the commit stands and the other hooks run; then the panic goes on to the
    /// transaction's caller.
    #[inline]
    pub fn after_commit(&self, hook: impl FnOnce() + 'static) {
        self.0.after_commit(hook);
    }

    /// Declares that a later commit has overtaken this attempt. Whatever the closure then returns,
    /// and even if `or_else` catches the `Retry`, the attempt is undone and runs again at once.
    ///
    /// This is for a structure that keeps something outside its variables, such as a value that is
    /// not `Clone`, and finds that a later commit has moved it away. It counts as a conflict.
    ///
    /// # Panics
    ///
    /// When the attempt ends, if it holds priority, since then there is no later commit.
    pub fn restart(&self) -> Retry {
        self.0.overrule(Overrule::Restart);
        Retry
    }

    /// Makes the whole transaction wait, as if it had retried, whatever the closure then returns
    /// and even if `or_else` catches the `Retry`. `irrevocably` cannot wait, and ignores this.
    ///
    /// This is for back-pressure, which must delay a transaction without changing what it decides.
    #[doc(hidden)]
    pub fn postpone(&self) -> Retry {
        self.0.overrule(Overrule::Wait);
        Retry
    }

    /// Runs `step`, whose reads are validated as usual but do not wake the transaction.
    ///
    /// This is for a step whose result cannot change what the transaction does, such as adding to
    /// a total. If the step writes a variable, later reads of it see only that write; use
    /// [`TVar::version`](crate::TVar::version) to watch it again.
    #[inline]
    pub fn unwatched<R>(&self, step: impl FnOnce() -> R) -> R {
        self.0.unwatched(step)
    }

    #[inline(always)]
    pub(super) fn for_this_thread() -> Self {
        Tx(Context::current())
    }

    #[inline(always)]
    pub(crate) fn context(&self) -> &Context {
        &self.0
    }
}

impl fmt::Debug for Tx {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tx").finish_non_exhaustive()
    }
}
