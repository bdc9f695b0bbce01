//! The sending end of a channel.

use super::handover::Offer;
use super::store::{Stored, Ticket};
use super::{Channel, Parcel, SendError, SendFuture, SendManyFuture, SenderSink, TrySendError};
use crate::waiting::check_outside_transaction;
use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Arc, Weak};
use tvar_stm::{Retry, Tx, atomically};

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
    #[track_caller]
    pub fn send(&self, value: T) -> SendFuture<'_, T> {
        SendFuture::new(self, value)
    }

    /// Like [`send`](Self::send), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_send(&self, value: T) -> Result<(), SendError<T>> {
        check_outside_transaction("blocking_send", "send_tx(tx, value)");
        let offer = Offer::new(&self.channel, value);
        let sent = atomically(|tx| offer.send(tx)).wait();
        if sent { Ok(()) } else { Err(SendError(offer.take_back())) }
    }

    /// Like `blocking_send`, and closes the channel in the same commit.
    #[track_caller]
    pub(super) fn send_and_close(&self, value: T) -> Result<(), SendError<T>> {
        check_outside_transaction("send", "send_tx(tx, value)");
        let offer = Offer::new(&self.channel, value);
        let sent = atomically(|tx| Ok(offer.send(tx)? && self.close_tx(tx))).wait();
        if sent { Ok(()) } else { Err(SendError(offer.take_back())) }
    }

    /// Sends a value if the channel is open and has room, and hands it back otherwise.
    #[track_caller]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        check_outside_transaction("try_send", "send_tx(tx, value)");
        let offer = Offer::new(&self.channel, value);
        match atomically(|tx| Ok(offer.send(tx))).wait() {
            Ok(true) => Ok(()),
            Ok(false) => Err(TrySendError::Closed(offer.take_back())),
            Err(Retry) => Err(TrySendError::Full(offer.take_back())),
        }
    }

    /// Sends values in order, many to a transaction, as room allows. If the channel closes, hands
    /// back those that were not sent. Other senders' values may come in between.
    ///
    /// # Cancel safety
    ///
    /// Some of the values may have been sent. [`SendManyFuture::into_inner`] gives back the rest.
    #[track_caller]
    pub fn send_many(&self, values: impl IntoIterator<Item = T>) -> SendManyFuture<'_, T> {
        SendManyFuture::new(self, values)
    }

    /// Like [`send_many`](Self::send_many), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_send_many(
        &self,
        values: impl IntoIterator<Item = T>,
    ) -> Result<(), SendError<Vec<T>>> {
        check_outside_transaction("blocking_send_many", "send_tx(tx, value)");
        self.send_many(values).block()
    }

    /// Sends a value as a step of a transaction, waiting for room.
    ///
    /// The value is one that the closure makes or clones, and is dropped with an attempt that does
    /// not commit. For any other, use [`send_parcel`](Self::send_parcel).
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn send_tx(&self, tx: &Tx, value: T) -> Result<Result<(), SendError<T>>, Retry> {
        let mut unsent = Some(value);
        let mut value = || Stored::Plain(unsent.take().expect("it is taken once"));
        self.channel.order.send(tx, || self.store_unless_undone(tx, value()))?;
        Ok(unsent.map_or(Ok(()), |value| Err(SendError(value))))
    }

    /// Sends a parcel's value as a step of a transaction, waiting for room.
    ///
    /// The value stays in the parcel if the channel is closed, or if the step does not commit.
    ///
    /// # Panics
    ///
    /// If the parcel [is empty](Parcel::is_empty).
    #[track_caller]
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn send_parcel(
        &self,
        tx: &Tx,
        parcel: &Parcel<T>,
    ) -> Result<Result<(), SendError<()>>, Retry> {
        parcel.expect_value(tx);
        let ticket = || self.store_unless_undone(tx, Stored::Enveloped(parcel.surrender(tx)));
        let sent = self.channel.order.send(tx, ticket)?;
        Ok(if sent { Ok(()) } else { Err(SendError(())) })
    }

    /// Turns this sender into a [`Sink`](futures_sink::Sink).
    #[track_caller]
    pub fn into_sink(self) -> SenderSink<T> {
        SenderSink::new(self)
    }

    /// Returns a handle that does not keep the channel open.
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender { channel: Arc::downgrade(&self.channel) }
    }

    fn store_unless_undone(&self, tx: &Tx, value: Stored<T>) -> Ticket {
        let ticket = self.channel.store.insert(value);
        let mut step = Uncommitted { channel: self.channel.clone(), ticket: Some(ticket) };
        tx.after_commit(move || step.commit());
        ticket
    }
}

/// Lives in a hook, and withdraws its value if the hook is dropped without having run.
struct Uncommitted<T> {
    channel: Arc<Channel<T>>,
    ticket: Option<Ticket>,
}

impl<T> Uncommitted<T> {
    fn commit(&mut self) {
        self.ticket = None;
    }
}

impl<T> Drop for Uncommitted<T> {
    fn drop(&mut self) {
        drop(self.ticket.map(|ticket| self.channel.store.withdraw(ticket)));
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
            (self.channel.hang_up)(self.channel.clone());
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

    /// Returns the number of senders at this moment, not counting weak ones.
    pub fn sender_count(&self) -> usize {
        self.channel.upgrade().map_or(0, |channel| channel.senders.load(Acquire))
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
