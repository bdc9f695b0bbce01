//! A channel for one value.

use super::{Parcel, Receiver, SendError, Sender, TryRecvError, channel};
use crate::ClosedError;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use tvar_stm::{Poller, Retry, Tx};

/// Creates a channel for one value, such as the answer to a request.
///
/// The value need only be `Send`. The receiver is a future, which fails if the sender is dropped
/// unused.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let (sender, answer) = tvar::oneshot_channel();
/// tokio::spawn(async move { sender.send(42) });
/// assert_eq!(answer.await, Ok(42));
/// # }
/// ```
#[track_caller]
pub fn oneshot_channel<T: Send + 'static>() -> (OneshotSender<T>, OneshotReceiver<T>) {
    let (sender, receiver) = channel(1);
    (OneshotSender(sender), OneshotReceiver { receiver, poller: Poller::new() })
}

/// The sending end of a [`oneshot_channel`].
// Sending closes the channel in the same commit, so an open one always has room.
pub struct OneshotSender<T>(Sender<T>);

impl<T: Send + 'static> OneshotSender<T> {
    /// Sends the value. Hands it back if the channel is [closed](Self::is_closed).
    #[track_caller]
    pub fn send(self, value: T) -> Result<(), SendError<T>> {
        self.0.send_and_close(value)
    }

    /// [`send`](Self::send) as a step of a transaction, for a value that the closure makes or
    /// clones. Only one send succeeds.
    #[must_use = "the value comes back if the channel is closed, and is lost unless it is handled"]
    pub fn send_tx(&self, tx: &Tx, value: T) -> Result<(), SendError<T>> {
        let sent = self.0.send_tx(tx, value).expect("an open oneshot has room");
        sent.map(|()| _ = self.0.close_tx(tx))
    }

    /// Returns whether a value has been sent, or the receiver has closed or been dropped.
    #[track_caller]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// [`is_closed`](Self::is_closed) as a step of a transaction.
    pub fn is_closed_tx(&self, tx: &Tx) -> bool {
        self.0.is_closed_tx(tx)
    }

    /// Waits until the channel is [closed](Self::is_closed).
    #[track_caller]
    pub fn closed(&self) -> impl Future<Output = ()> {
        self.0.closed()
    }
}

/// The receiving end of a [`oneshot_channel`], and a future of its value.
///
/// # Cancel safety
///
/// Awaiting `&mut receiver` can be cancelled and repeated without losing the value. Once the value
/// has been received, it fails with [`ClosedError`].
pub struct OneshotReceiver<T> {
    receiver: Receiver<T>,
    poller: Poller,
}

impl<T: Send + 'static> OneshotReceiver<T> {
    /// Like awaiting it, but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_recv(self) -> Result<T, ClosedError> {
        self.receiver.blocking_recv().ok_or(ClosedError)
    }

    /// Receives the value, if it has been sent.
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.receiver.try_recv()
    }

    /// Receives the value as a step of a transaction, as [`Receiver::recv_tx`] does.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn recv_tx(&self, tx: &Tx) -> Result<Result<Parcel<T>, ClosedError>, Retry> {
        Ok(self.receiver.recv_tx(tx)?.ok_or(ClosedError))
    }

    /// Refuses a value that has not been sent yet. Returns whether the channel was open.
    #[track_caller]
    pub fn close(&self) -> bool {
        self.receiver.close()
    }

    /// [`close`](Self::close) as a step of a transaction.
    pub fn close_tx(&self, tx: &Tx) -> bool {
        self.receiver.close_tx(tx)
    }
}

impl<T: Send + 'static> Future for OneshotReceiver<T> {
    type Output = Result<T, ClosedError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let OneshotReceiver { receiver, poller } = self.get_mut();
        receiver.poll_recv(poller, cx).map(|value| value.ok_or(ClosedError))
    }
}

impl<T> fmt::Debug for OneshotSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OneshotSender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for OneshotReceiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OneshotReceiver").finish_non_exhaustive()
    }
}
