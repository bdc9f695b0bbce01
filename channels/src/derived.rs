//! A value that is computed from several variables, as a stream.

use futures_core::Stream;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tvar_stm::{Poller, Retry, Tx, check};

/// A [`Stream`] of a transaction's result: first the present one, then each that differs from the
/// one before.
///
/// The closure runs again when something that it read is written. Each result comes from one
/// snapshot, so it never mixes old and new. Results that are overtaken before the stream is polled
/// are skipped, and a [`Retry`] yields nothing. The stream never ends.
///
/// # Panics
///
/// When it is polled for a second item, if the closure reads nothing and so can never change.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// use futures::{FutureExt, StreamExt};
/// use tvar::{Derived, TVar};
///
/// let (used, limit) = (TVar::new(10), TVar::new(100));
/// let mut overloaded = Derived::new(|tx| Ok(used.read(tx) > limit.read(tx)));
/// assert_eq!(overloaded.next().await, Some(false));
///
/// used.store(50);
/// assert_eq!(overloaded.next().now_or_never(), None); // still false
/// limit.store(20);
/// assert_eq!(overloaded.next().await, Some(true));
/// # }
/// ```
#[must_use = "a stream does nothing unless it is polled"]
pub struct Derived<T, F> {
    compute: F,
    last: Option<T>,
    poller: Poller,
}

impl<T: Clone + PartialEq, F: Fn(&Tx) -> Result<T, Retry>> Derived<T, F> {
    /// Creates a stream of the results of `compute`.
    pub fn new(compute: F) -> Self {
        Derived { compute, last: None, poller: Poller::new() }
    }
}

impl<T: Clone + PartialEq, F: Fn(&Tx) -> Result<T, Retry>> Stream for Derived<T, F> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Derived { compute, last, poller } = self.get_mut();
        let (value, copy) = ready!(poller.poll(cx, |tx| {
            let value = compute(tx)?;
            check(last.as_ref() != Some(&value)).map(|()| (value.clone(), value))
        }));
        *last = Some(copy);
        Poll::Ready(Some(value))
    }
}

// Neither the closure nor the value is ever pinned.
impl<T, F> Unpin for Derived<T, F> {}

impl<T, F> fmt::Debug for Derived<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Derived").finish_non_exhaustive()
    }
}
