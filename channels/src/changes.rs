//! A variable's values as a stream.

use crate::waiting::check_outside_transaction;
use futures_core::Stream;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tvar_stm::{Poller, TVar, atomically, check};

/// A [`Stream`] that yields a variable's latest value whenever it has been written.
///
/// Values that are replaced before the stream is polled are skipped, so a slow reader holds up no
/// writer and keeps nothing alive. Any committed write counts, also of an equal value. The stream
/// never ends; for one that does, use a [`watch_channel`](crate::watch_channel).
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// use futures::StreamExt;
/// use tvar::{Changes, TVar};
///
/// let level = TVar::new("info");
/// let mut changes = Changes::new(&level);
/// assert_eq!(changes.next().await, Some("info"));
///
/// level.store("debug");
/// level.store("trace");
/// assert_eq!(changes.next().await, Some("trace"));
/// # }
/// ```
#[must_use = "a stream does nothing unless it is polled"]
pub struct Changes<T> {
    var: TVar<T>,
    /// The version that was yielded last.
    seen: Option<u64>,
    poller: Poller,
}

impl<T: Clone + Send + Sync + 'static> Changes<T> {
    /// Creates a stream that yields the present value first.
    #[track_caller]
    pub fn new(var: &TVar<T>) -> Self {
        Changes { var: var.clone(), seen: None, poller: Poller::new() }
    }

    /// Creates a stream that yields nothing until the variable is written again.
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure.
    #[track_caller]
    pub fn from_now(var: &TVar<T>) -> Self {
        check_outside_transaction("Changes::from_now", "Changes::new");
        Changes { seen: Some(atomically(|tx| Ok(var.version(tx))).wait()), ..Self::new(var) }
    }
}

impl<T: Clone + Send + Sync + 'static> Stream for Changes<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Changes { var, seen, poller } = self.get_mut();
        let (version, value) = ready!(poller.poll(cx, |tx| {
            let version = Some(var.version(tx));
            check(version != *seen).map(|()| (version, var.get(tx)))
        }));
        *seen = version;
        Poll::Ready(Some(value))
    }
}

// The values live in the variable, not in the stream.
impl<T> Unpin for Changes<T> {}

impl<T> fmt::Debug for Changes<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").finish_non_exhaustive()
    }
}
