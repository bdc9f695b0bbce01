//! A value that is computed from several variables, as a stream.

use futures_core::Stream;
use std::cell::Cell;
use std::fmt;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use tvar_stm::{Poller, Retry, Tx, check};

/// A [`Stream`] of a transaction's result: first the present one, then each that differs from the
/// one before.
///
/// The closure runs again when something that it read is written. Each result comes from one
/// snapshot, so it never mixes old and new. Results that are overtaken before the stream is polled
/// are skipped, and a [`Retry`] yields nothing. The stream never ends.
///
/// A result that differs from itself, as one with a NaN does, is yielded again only after a write.
///
/// The closure should only read. Its writes are undone with such a result, and with one that equals
/// the last, so to take items from a queue use [`atomically`](tvar_stm::atomically) in a loop.
///
/// # Panics
///
/// When it has to wait, if the closure reads nothing and so can never change.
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
    /// While `last` differs from itself, only a wake-up tells that there may be a new result.
    awaits_wake: bool,
    relay: Arc<Relay>,
}

/// Passes the poller's wake-ups on to the task, and remembers that there was one.
#[derive(Default)]
struct Relay(Mutex<Option<Waker>>);

impl Relay {
    /// Directs the next wake-up to `task`. Returns whether there was one since the last call.
    fn register(&self, task: &Waker) -> bool {
        let task = Some(task.clone());
        let before = mem::replace(&mut *self.lock(), task);
        before.is_none()
    }

    fn lock(&self) -> MutexGuard<'_, Option<Waker>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        let task = self.lock().take();
        task.into_iter().for_each(Waker::wake);
    }
}

impl<T: Clone + PartialEq, F: Fn(&Tx) -> Result<T, Retry>> Derived<T, F> {
    /// Creates a stream of the results of `compute`.
    #[track_caller]
    pub fn new(compute: F) -> Self {
        let (poller, relay) = (Poller::new(), Arc::default());
        Derived { compute, last: None, poller, awaits_wake: false, relay }
    }
}

impl<T: Clone + PartialEq, F: Fn(&Tx) -> Result<T, Retry>> Stream for Derived<T, F> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Derived { compute, last, poller, awaits_wake, relay } = self.get_mut();
        let was_woken = relay.register(cx.waker());
        if *awaits_wake && !was_woken {
            return Poll::Pending;
        }
        *awaits_wake = false;
        let (waker, result) = (Waker::from(relay.clone()), Cell::new(None));
        let polled = poller.poll(&mut Context::from_waker(&waker), |tx| {
            result.set(None);
            let value = compute(tx)?;
            check(last.as_ref() != Some(&value))?;
            let is_comparable = value.eq(&value);
            result.set(Some((value.clone(), value, is_comparable)));
            // Otherwise it parks now, so that no write after this snapshot is missed.
            check(is_comparable)
        });
        let (value, copy) = match (polled, result.take()) {
            (Poll::Ready(()), Some((value, copy, _))) => (value, copy),
            (Poll::Pending, Some((value, copy, false))) => {
                *awaits_wake = true;
                (value, copy)
            }
            _ => return Poll::Pending,
        };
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
