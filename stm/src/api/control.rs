//! How a transaction's closure stops early.

use std::convert::Infallible;
use std::error::Error;
use std::fmt;

/// "Wait until something I read changes": undoes the attempt and parks the task.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Retry;

/// Why the closure of [`try_atomically`](crate::try_atomically) stopped early.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stop<E> {
    /// Undo the attempt and wait until something that it read changes.
    Retry,
    /// Undo the attempt and return this error.
    Abort(E),
}

impl<E> Stop<E> {
    /// Converts the error of an abort, and leaves a wait a wait.
    ///
    /// Use it to call a helper that aborts with another type. Converting the whole `Stop`, as `?`
    /// does into `anyhow::Error` or `Box<dyn Error>`, would turn a wait into a failure.
    ///
    /// ```
    /// use tvar::Stop;
    ///
    /// assert_eq!(Stop::Abort("full").map_abort(String::from), Stop::Abort("full".to_owned()));
    /// assert_eq!(Stop::<&str>::Retry.map_abort(String::from), Stop::Retry);
    /// ```
    pub fn map_abort<F>(self, convert: impl FnOnce(E) -> F) -> Stop<F> {
        match self {
            Stop::Retry => Stop::Retry,
            Stop::Abort(error) => Stop::Abort(convert(error)),
        }
    }
}

impl<E> From<Retry> for Stop<E> {
    fn from(_: Retry) -> Self {
        Stop::Retry
    }
}

impl fmt::Display for Retry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the transaction has to wait")
    }
}

impl<E: fmt::Display> fmt::Display for Stop<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Stop::Retry => Retry.fmt(f),
            Stop::Abort(error) => write!(f, "the transaction was aborted: {error}"),
        }
    }
}

// `Retry` is no `Error` on purpose: `?` would turn a wait into a `Box<dyn Error>` unnoticed.
impl<E: Error> Error for Stop<E> {}

/// Goes on if `ok`, and otherwise waits.
///
/// ```
/// # use tvar::{TVar, atomically, check};
/// let stock = TVar::new(3);
/// atomically(|tx| {
///     check(*stock.read(tx) > 0)?;
///     Ok(stock.modify(tx, |n| *n -= 1))
/// })
/// .wait();
/// assert_eq!(stock.load(), 2);
/// ```
#[inline]
#[must_use = "add `?`, or the transaction goes on although the condition is false"]
pub fn check(ok: bool) -> Result<(), Retry> {
    if ok { Ok(()) } else { Err(Retry) }
}

/// Waits until something that this attempt has read changes.
#[inline]
#[must_use = "return this, or the transaction does not wait"]
pub fn retry<T, S: From<Retry>>() -> Result<T, S> {
    Err(Retry.into())
}

/// Undoes the transaction and makes [`try_atomically`](crate::try_atomically) return `error`.
#[inline]
#[must_use = "return this, or the transaction is not aborted"]
pub fn abort<T, E>(error: E) -> Result<T, Stop<E>> {
    Err(Stop::Abort(error))
}

/// Lets `?` abort a transaction with an ordinary error.
pub trait OrAbort<T, E> {
    /// Turns an `Err` into an abort, which undoes the transaction and makes
    /// [`try_atomically`](crate::try_atomically) return the error.
    ///
    /// Do not write `Ok(helper(tx))` instead: that commits what a failed helper has written. A helper
    /// that may also wait returns `Result<T, Stop<E>>`, and needs only `?`. So does a step such as
    /// `pop`, whose wait this would turn into a failure.
    ///
    /// ```
    /// use tvar::{OrAbort, TVar, try_atomically};
    ///
    /// let (tries, port) = (TVar::new(0), TVar::new(80_u16));
    /// let set_port = try_atomically(|tx| {
    ///     tries.modify(tx, |n| *n += 1);
    ///     Ok(port.write(tx, "http".parse().or_abort()?))
    /// });
    /// assert!(set_port.wait().is_err());
    /// assert_eq!((tries.load(), port.load()), (0, 80));
    /// ```
    fn or_abort(self) -> Result<T, Stop<E>>;
}

impl<T, E> OrAbort<T, E> for Result<T, E> {
    #[inline]
    fn or_abort(self) -> Result<T, Stop<E>> {
        self.map_err(Stop::Abort)
    }
}

/// [`Retry`] or [`Stop`]: what a block in a transaction can end with. It is sealed.
pub trait Interrupt: From<Retry> + sealed::IntoAbort {
    /// Whether this is a request to wait rather than an abort.
    fn is_retry(&self) -> bool;
}

pub(crate) mod sealed {
    pub trait IntoAbort {
        type Error;
        fn into_abort(self) -> Option<Self::Error>;
    }
}

impl Interrupt for Retry {
    #[inline]
    fn is_retry(&self) -> bool {
        true
    }
}

impl sealed::IntoAbort for Retry {
    type Error = Infallible;

    #[inline]
    fn into_abort(self) -> Option<Infallible> {
        None
    }
}

impl<E> Interrupt for Stop<E> {
    #[inline]
    fn is_retry(&self) -> bool {
        matches!(self, Stop::Retry)
    }
}

impl<E> sealed::IntoAbort for Stop<E> {
    type Error = E;

    #[inline]
    fn into_abort(self) -> Option<E> {
        match self {
            Stop::Retry => None,
            Stop::Abort(error) => Some(error),
        }
    }
}
