//! The receiving end of a channel.

use super::handover::Receipt;
use super::{Channel, Parcel, TryRecvError};
use crate::waiting::check_outside_transaction;
use futures_core::{FusedStream, Stream};
use std::fmt;
use std::future::poll_fn;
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
    #[track_caller]
    pub fn recv(&self) -> impl Future<Output = Option<T>> {
        let mut poller = Poller::new();
        poll_fn(move |cx| self.poll_recv(&mut poller, cx))
    }

    #[inline]
    pub(super) fn poll_recv(&self, poller: &mut Poller, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let receipt = Receipt::new(&self.channel);
        match poller.poll(cx, |tx| receipt.note(self.channel.order.recv(tx))) {
            Poll::Ready(()) => Poll::Ready(receipt.into_values().next()),
            Poll::Pending => receipt.cancel(),
        }
    }

    /// Like [`recv`](Self::recv), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_recv(&self) -> Option<T> {
        check_outside_transaction("blocking_recv", "recv_tx(tx)");
        let receipt = Receipt::new(&self.channel);
        atomically(|tx| receipt.note(self.channel.order.recv(tx))).wait();
        receipt.into_values().next()
    }

    /// Receives the next value, if there is one.
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        check_outside_transaction("try_recv", "recv_tx(tx)");
        let receipt = Receipt::new(&self.channel);
        match atomically(|tx| Ok(receipt.note(self.channel.order.recv(tx)))).wait() {
            Ok(()) => receipt.into_values().next().ok_or(TryRecvError::Closed),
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
    #[track_caller]
    pub fn recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> impl Future<Output = usize> {
        let mut poller = Poller::new();
        poll_fn(move |cx| {
            let receipt = Receipt::new(&self.channel);
            match poller.poll(cx, |tx| receipt.note(self.channel.order.recv_many(tx, limit))) {
                Poll::Ready(()) => Poll::Ready(append(buffer, receipt.into_values())),
                Poll::Pending => receipt.cancel(),
            }
        })
    }

    /// Like [`recv_many`](Self::recv_many), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> usize {
        check_outside_transaction("blocking_recv_many", "recv_tx(tx)");
        let receipt = Receipt::new(&self.channel);
        atomically(|tx| receipt.note(self.channel.order.recv_many(tx, limit))).wait();
        append(buffer, receipt.into_values())
    }

    /// Receives the next value as a step of a transaction, waiting until there is one. Gives
    /// `None` once the channel is closed and empty.
    ///
    /// Inside the transaction, the [`Parcel`] can be inspected or sent on. Return it from the
    /// closure to take the value out after the commit.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    #[track_caller]
    pub fn recv_tx(&self, tx: &Tx) -> Result<Option<Parcel<T>>, Retry> {
        let Some(ticket) = self.channel.order.recv(tx)? else { return Ok(None) };
        let channel = self.channel.clone();
        tx.after_commit(move || drop(channel.store.deliver(ticket)));
        Ok(Some(Parcel::received(tx, self.channel.store.share(ticket))))
    }

    /// Shows the next value to `view` and leaves it in the channel, waiting until there is one.
    /// Gives `None` once the channel is closed and empty.
    ///
    /// As with [`Parcel::inspect`], the transaction runs again if another receiver gets the value
    /// first, and a receiver that gets it meanwhile waits for `view` to return.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn peek_tx<R>(&self, tx: &Tx, view: impl FnOnce(&T) -> R) -> Result<Option<R>, Retry>
    where
        T: Sync,
    {
        let Some(ticket) = self.channel.order.peek(tx)? else { return Ok(None) };
        self.channel.store.share(ticket).inspect(view).map(Some).ok_or_else(|| tx.restart())
    }

    /// Turns this receiver into a [`Stream`].
    #[track_caller]
    pub fn into_stream(self) -> ReceiverStream<T> {
        ReceiverStream { receiver: self, poller: Poller::new(), ended: false }
    }
}

/// Returns the number of values.
fn append<T>(buffer: &mut Vec<T>, values: impl Iterator<Item = T>) -> usize {
    let before = buffer.len();
    buffer.extend(values);
    buffer.len() - before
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
        let value = ready!(receiver.poll_recv(poller, cx));
        *ended = value.is_none();
        Poll::Ready(value)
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
