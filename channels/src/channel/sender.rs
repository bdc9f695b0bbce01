//! The sending end of a channel.

use super::envelope::Envelope;
use super::{Channel, Parcel, SendError, SendFuture, SendManyFuture, SenderSink, TrySendError};
use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::{Arc, Weak};
use tvar_stm::{Retry, Tx, after_attempt, atomically};

/// The sending end of a [`channel`](super::channel()). Dropping the last one closes the channel.
pub struct Sender<T> {
    pub(super) channel: Arc<Channel<T>>,
}

impl<T: Send + 'static> Sender<T> {
    /// Sends a value, waiting for room. Hands it back if the channel is closed.
    ///
    /// # Cancel safety
    ///
    /// Until the future completes, nothing is sent, and [`SendFuture::into_inner`] gives the value
    /// back. Dropping the future drops the value.
    pub fn send(&self, value: T) -> SendFuture<'_, T> {
        SendFuture::new(self, value)
    }

    /// Like [`send`](Self::send), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_send(&self, value: T) -> Result<(), SendError<T>> {
        let envelope = Envelope::new(value);
        let sent = atomically(|tx| self.channel.send(tx, || envelope.clone())).wait();
        if sent { Ok(()) } else { Err(SendError(envelope.open())) }
    }

    /// Sends a value if the channel is open and has room, and hands it back otherwise.
    #[track_caller]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        let envelope = Envelope::new(value);
        match atomically(|tx| Ok(self.channel.send(tx, || envelope.clone()))).wait() {
            Ok(true) => Ok(()),
            Ok(false) => Err(TrySendError::Closed(envelope.open())),
            Err(Retry) => Err(TrySendError::Full(envelope.open())),
        }
    }

    /// Sends values in order, many to a transaction, as room allows. If the channel closes, hands
    /// back those that were not sent. Other senders' values may come in between.
    ///
    /// # Cancel safety
    ///
    /// Some of the values may have been sent. [`SendManyFuture::into_inner`] gives back the rest.
    pub fn send_many(&self, values: impl IntoIterator<Item = T>) -> SendManyFuture<'_, T> {
        SendManyFuture::new(self, values)
    }

    /// Like [`send_many`](Self::send_many), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_send_many(
        &self,
        values: impl IntoIterator<Item = T>,
    ) -> Result<(), SendError<Vec<T>>> {
        self.send_many(values).block()
    }

    /// Sends a value as a step of a transaction, waiting for room.
    ///
    /// The value is one that the closure makes or clones, and is dropped with an attempt that does
    /// not commit. For any other, use [`send_parcel`](Self::send_parcel).
    pub fn send_tx(&self, tx: &Tx, value: T) -> Result<Result<(), SendError<T>>, Retry> {
        if self.is_closed_tx(tx) {
            return Ok(Err(SendError(value)));
        }
        self.channel.queue.push_with(tx, || Envelope::new(value)).map(Ok)
    }

    /// Sends a parcel's value as a step of a transaction, waiting for room.
    ///
    /// The value stays in the parcel if the channel is closed, or if the step does not commit.
    ///
    /// # Panics
    ///
    /// If the parcel [is empty](Parcel::is_empty).
    #[track_caller]
    pub fn send_parcel(
        &self,
        tx: &Tx,
        parcel: &Parcel<T>,
    ) -> Result<Result<(), SendError<()>>, Retry> {
        parcel.expect_value(tx);
        let sent = self.channel.send(tx, || parcel.surrender(tx))?;
        Ok(if sent { Ok(()) } else { Err(SendError(())) })
    }

    /// Turns this sender into a [`Sink`](futures_sink::Sink).
    pub fn into_sink(self) -> SenderSink<T> {
        SenderSink::new(self)
    }

    /// Returns a handle that does not keep the channel open.
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender { channel: Arc::downgrade(&self.channel) }
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.channel.senders.fetch_add(1, Relaxed);
        Sender { channel: self.channel.clone() }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        if self.channel.senders.fetch_sub(1, AcqRel) == 1 {
            let closed = self.channel.closed.clone();
            after_attempt(move || {
                if !closed.load() {
                    closed.store(true);
                }
            });
        }
    }
}

/// A [`Sender`] that does not keep its channel open, from [`Sender::downgrade`].
pub struct WeakSender<T> {
    channel: Weak<Channel<T>>,
}

impl<T: Send + 'static> WeakSender<T> {
    /// Returns a sender, unless all senders have been dropped.
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let channel = self.channel.upgrade()?;
        channel.senders.fetch_update(Relaxed, Relaxed, |n| (n > 0).then_some(n + 1)).ok()?;
        Some(Sender { channel })
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        WeakSender { channel: self.channel.clone() }
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}
