//! The receiving end of a channel.

use super::envelope::{Envelope, open_into};
use super::{Channel, Parcel, TryRecvError};
use futures_core::{FusedStream, Stream};
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::task::{Context, Poll, ready};
use tvar_stm::{Poller, Retry, Tx, atomically};

/// The receiving end of a [`channel`](super::channel()).
///
/// Dropping the last one closes the channel and drops the values in it.
pub struct Receiver<T> {
    pub(super) channel: Arc<Channel<T>>,
}

impl<T: Send + 'static> Receiver<T> {
    /// Waits for the next value. Gives `None` once the channel is closed and empty.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has received nothing.
    pub async fn recv(&self) -> Option<T> {
        atomically(|tx| self.channel.recv(tx)).await.map(Envelope::open)
    }

    /// Like [`recv`](Self::recv), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_recv(&self) -> Option<T> {
        atomically(|tx| self.channel.recv(tx)).wait().map(Envelope::open)
    }

    /// Receives the next value, if there is one.
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        match atomically(|tx| Ok(self.channel.recv(tx))).wait() {
            Ok(Some(envelope)) => Ok(envelope.open()),
            Ok(None) => Err(TryRecvError::Closed),
            Err(Retry) => Err(TryRecvError::Empty),
        }
    }

    /// Waits for a value, then appends up to `limit` consecutive ones to `buffer`.
    ///
    /// Returns their number, which is 0 only if the channel is closed and empty, or `limit` is 0.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has received nothing.
    pub async fn recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> usize {
        open_into(buffer, atomically(|tx| self.channel.recv_many(tx, limit)).await)
    }

    /// Like [`recv_many`](Self::recv_many), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> usize {
        open_into(buffer, atomically(|tx| self.channel.recv_many(tx, limit)).wait())
    }

    /// Receives the next value as a step of a transaction, waiting until there is one. Gives
    /// `None` once the channel is closed and empty.
    ///
    /// Inside the transaction, the [`Parcel`] can be inspected or sent on. Return it from the
    /// closure to take the value out after the commit.
    pub fn recv_tx(&self, tx: &Tx) -> Result<Option<Parcel<T>>, Retry> {
        Ok(self.channel.recv(tx)?.map(|envelope| Parcel::received(tx, envelope)))
    }

    /// Turns this receiver into a [`Stream`].
    pub fn into_stream(self) -> ReceiverStream<T> {
        ReceiverStream { receiver: self, poller: Poller::new(), ended: false }
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        self.channel.receivers.fetch_add(1, Relaxed);
        Receiver { channel: self.channel.clone() }
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        if self.channel.receivers.fetch_sub(1, AcqRel) == 1 {
            (self.channel.abandon)(self.channel.clone());
        }
    }
}

/// A [`Receiver`] as a [`Stream`], from [`Receiver::into_stream`].
///
/// A stream that has returned `Pending` keeps its place in the line of receivers until it is
/// polled again or dropped. If it is woken for a value and then neglected, the other receivers are
/// not woken until the next value arrives.
pub struct ReceiverStream<T> {
    receiver: Receiver<T>,
    poller: Poller,
    ended: bool,
}

impl<T: Send + 'static> ReceiverStream<T> {
    /// Leaves the line and returns the receiver.
    pub fn into_inner(self) -> Receiver<T> {
        self.receiver
    }
}

impl<T: Send + 'static> Stream for ReceiverStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let ReceiverStream { receiver, poller, ended } = self.get_mut();
        let envelope = ready!(poller.poll(cx, |tx| receiver.channel.recv(tx)));
        *ended = envelope.is_none();
        Poll::Ready(envelope.map(Envelope::open))
    }
}

impl<T: Send + 'static> FusedStream for ReceiverStream<T> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T> fmt::Debug for ReceiverStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReceiverStream").field("receiver", &self.receiver).finish_non_exhaustive()
    }
}
