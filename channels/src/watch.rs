//! A variable with a sending side, whose receivers remember what they have seen.

use crate::ClosedError;
use crate::waiting::check_outside_transaction;
use futures_core::{FusedStream, Stream};
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::task::{Context, Poll, ready};
use tvar_stm::embedded::Origin;
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, atomically, check, in_transaction};

/// Creates a channel that holds only its latest value, starting with `initial`.
///
/// Both ends can be cloned. Each receiver remembers which value it has seen, and counts `initial`
/// as seen. When the last sender is dropped the channel closes, and the value stays readable.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let (level, watcher) = tvar::watch_channel("info");
/// level.send("debug");
/// level.send("trace");
/// drop(level);
///
/// assert_eq!(watcher.has_changed(), Ok(true));
/// assert_eq!(watcher.changed().await, Ok("trace"));
/// assert_eq!(watcher.changed().await, Err(tvar::ClosedError));
/// # }
/// ```
#[track_caller]
pub fn watch_channel<T: Send + Sync + 'static>(initial: T) -> (WatchSender<T>, WatchReceiver<T>) {
    let origin = Origin::here();
    let shared = Arc::new(Shared {
        value: origin.var(initial),
        sends: origin.var(FIRST),
        closed: origin.var(false),
        senders: 1.into(),
        receivers: 0.into(),
        deserted: origin.var(()),
        origin,
    });
    (WatchSender(shared.clone()), WatchReceiver::new(&shared, FIRST))
}

/// What a receiver has seen if it has seen nothing, and the number of the initial value.
const NOTHING: u64 = 0;
const FIRST: u64 = 1;

struct Shared<T> {
    value: TVar<T>,
    /// Numbers the values.
    sends: TVar<u64>,
    closed: TVar<bool>,
    senders: AtomicUsize,
    receivers: AtomicUsize,
    /// Written after `receivers` has fallen to 0.
    deserted: TVar<()>,
    origin: Origin,
}

/// The sending end of a [`watch_channel`]. Dropping the last one closes the channel.
pub struct WatchSender<T>(Arc<Shared<T>>);

impl<T: Send + Sync + 'static> WatchSender<T> {
    /// Replaces the value, whether or not there are receivers. An equal value counts as a change.
    #[track_caller]
    pub fn send(&self, value: T)
    where
        T: Clone,
    {
        check_outside_transaction("send", "send_tx(tx, value)");
        atomically(|tx| Ok(self.send_tx(tx, value.clone()))).wait()
    }

    /// [`send`](Self::send) as a step of a transaction.
    pub fn send_tx(&self, tx: &Tx, value: T) {
        self.0.value.write(tx, value);
        tx.unwatched(|| self.0.sends.modify(tx, |sends| *sends += 1));
    }

    /// Returns the value.
    pub fn read<'t>(&self, tx: &'t Tx) -> &'t T {
        self.0.value.read(tx)
    }

    /// Adds a receiver that has seen the present value.
    #[track_caller]
    pub fn subscribe(&self) -> WatchReceiver<T> {
        check_outside_transaction("subscribe", "subscribe_tx(tx)");
        WatchReceiver::new(&self.0, self.0.sends.load())
    }

    /// [`subscribe`](Self::subscribe) as a step of a transaction.
    pub fn subscribe_tx(&self, tx: &Tx) -> WatchReceiver<T> {
        let receiver = WatchReceiver::new(&self.0, *tx.unwatched(|| self.0.sends.committed(tx)));
        tx.unwatched(|| receiver.mark_seen(tx));
        receiver
    }

    /// Waits until there is no receiver. More can be added afterwards.
    #[track_caller]
    pub fn closed(&self) -> impl Future<Output = ()> {
        atomically(|tx| {
            self.0.deserted.version(tx);
            check(self.receiver_count() == 0)
        })
    }

    /// Returns the number of senders at this moment.
    pub fn sender_count(&self) -> usize {
        self.0.senders.load(Acquire)
    }

    /// Returns the number of receivers at this moment.
    pub fn receiver_count(&self) -> usize {
        self.0.receivers.load(Acquire)
    }
}

impl<T> Clone for WatchSender<T> {
    fn clone(&self) -> Self {
        self.0.senders.fetch_add(1, Relaxed);
        WatchSender(self.0.clone())
    }
}

impl<T> Drop for WatchSender<T> {
    fn drop(&mut self) {
        if self.0.senders.fetch_sub(1, AcqRel) == 1 {
            let (closed, sends) = (self.0.closed.clone(), self.0.sends.clone());
            // A send that has yet to commit on another thread must not come after the closing.
            let close = move |tx: &Tx| Ok((closed.write(tx, true), sends.modify(tx, |_| ())));
            after_attempt(move || _ = atomically(close).wait());
        }
    }
}

/// The receiving end of a [`watch_channel`]. A clone starts from what this one has seen.
///
/// Inside a closure, the steps of that transaction do not count for a clone, as they may be undone.
pub struct WatchReceiver<T> {
    shared: Arc<Shared<T>>,
    /// The number of the last value that it has seen.
    seen: TVar<u64>,
    /// `seen` as of the last commit, for a `clone` inside a closure, which has no `tx` to read with.
    last_seen: Arc<AtomicU64>,
}

impl<T> WatchReceiver<T> {
    fn new(shared: &Arc<Shared<T>>, seen: u64) -> Self {
        shared.receivers.fetch_add(1, Relaxed);
        let last_seen = Arc::new(seen.into());
        WatchReceiver { shared: shared.clone(), seen: shared.origin.var(seen), last_seen }
    }
}

impl<T: Send + Sync + 'static> WatchReceiver<T> {
    /// Returns the value, without counting it as seen.
    pub fn read<'t>(&self, tx: &'t Tx) -> &'t T {
        self.shared.value.read(tx)
    }

    /// Returns a clone of the value, without counting it as seen.
    #[track_caller]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        check_outside_transaction("load", "read(tx)");
        self.shared.value.load()
    }

    /// Returns whether there is a value that it has not seen. Fails if there is none and the
    /// channel is closed.
    #[track_caller]
    pub fn has_changed(&self) -> Result<bool, ClosedError> {
        check_outside_transaction("has_changed", "has_changed_tx(tx)");
        atomically(|tx| Ok(self.has_changed_tx(tx))).wait()
    }

    /// [`has_changed`](Self::has_changed) as a step of a transaction.
    pub fn has_changed_tx(&self, tx: &Tx) -> Result<bool, ClosedError> {
        let (sends, seen) = (&self.shared.sends, *self.seen.read(tx));
        // A value stays unseen, whatever is sent after it.
        if *sends.read_untracked(tx) > seen || *sends.read(tx) > seen {
            return Ok(true);
        }
        // Closing writes `sends` too.
        if *self.shared.closed.read_untracked(tx) { Err(ClosedError) } else { Ok(false) }
    }

    /// Waits for a value that it has not seen, and returns a clone. Fails if there is none and the
    /// channel is closed.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has seen nothing.
    #[track_caller]
    pub fn changed(&self) -> impl Future<Output = Result<T, ClosedError>>
    where
        T: Clone,
    {
        atomically(|tx| Ok(self.changed_tx(tx)?.cloned()))
    }

    /// [`changed`](Self::changed) as a step of a transaction.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn changed_tx<'t>(&self, tx: &'t Tx) -> Result<Result<&'t T, ClosedError>, Retry> {
        match self.has_changed_tx(tx) {
            Ok(changed) => check(changed).map(|()| Ok(self.mark_seen(tx))),
            Err(closed) => Ok(Err(closed)),
        }
    }

    /// Waits until the value is `wanted`, which it may be already, and returns a clone. That counts
    /// as seeing it. Fails if the channel closes with another value.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has seen nothing.
    #[track_caller]
    pub fn wait_for(
        &self,
        wanted: impl Fn(&T) -> bool,
    ) -> impl Future<Output = Result<T, ClosedError>>
    where
        T: Clone,
    {
        atomically(move |tx| match wanted(self.read(tx)) {
            true => Ok(Ok(self.mark_seen(tx).clone())),
            false => check(*self.shared.closed.read(tx)).map(|()| Err(ClosedError)),
        })
    }

    /// Returns the value, and counts it as seen.
    pub fn mark_seen<'t>(&self, tx: &'t Tx) -> &'t T {
        self.set_seen(tx, *self.shared.sends.read(tx));
        self.read(tx)
    }

    /// Counts the value as not seen.
    pub fn mark_unseen(&self, tx: &Tx) {
        self.set_seen(tx, NOTHING);
    }

    /// Turns this receiver into a [`Stream`] of the present value and then of what
    /// [`changed`](Self::changed) gives. It ends when the channel closes.
    #[track_caller]
    pub fn into_stream(self) -> WatchStream<T> {
        WatchStream { receiver: self, poller: Poller::new(), started: false, ended: false }
    }

    fn set_seen(&self, tx: &Tx, seen: u64) {
        if *self.seen.read_unwatched(tx) != seen {
            self.seen.write(tx, seen);
            let last_seen = self.last_seen.clone();
            tx.after_commit(move || last_seen.store(seen, Relaxed));
        }
    }
}

impl<T> Clone for WatchReceiver<T> {
    fn clone(&self) -> Self {
        let seen = if in_transaction() { self.last_seen.load(Relaxed) } else { self.seen.load() };
        WatchReceiver::new(&self.shared, seen)
    }
}

impl<T> Drop for WatchReceiver<T> {
    fn drop(&mut self) {
        if self.shared.receivers.fetch_sub(1, AcqRel) == 1 {
            let deserted = self.shared.deserted.clone();
            after_attempt(move || deserted.store(()));
        }
    }
}

/// A [`WatchReceiver`] as a [`Stream`], from [`WatchReceiver::into_stream`].
#[must_use = "a stream does nothing unless it is polled"]
pub struct WatchStream<T> {
    receiver: WatchReceiver<T>,
    poller: Poller,
    started: bool,
    ended: bool,
}

impl<T: Clone + Send + Sync + 'static> Stream for WatchStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let WatchStream { receiver, poller, started, ended } = self.get_mut();
        let value = ready!(poller.poll(cx, |tx| match *started {
            true => Ok(receiver.changed_tx(tx)?.ok().cloned()),
            false => Ok(Some(receiver.mark_seen(tx).clone())),
        }));
        (*started, *ended) = (true, value.is_none());
        Poll::Ready(value)
    }
}

impl<T: Clone + Send + Sync + 'static> FusedStream for WatchStream<T> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T> fmt::Debug for WatchSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchSender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for WatchReceiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchReceiver").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for WatchStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchStream").finish_non_exhaustive()
    }
}
