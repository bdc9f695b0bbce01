//! Room in a channel that is set aside before the value exists.

use super::handover::Offer;
use super::{SendError, Sender, TrySendError};
use crate::waiting::check_outside_transaction;
use std::fmt;
use tvar_stm::{Retry, Tx, after_attempt, atomically};

/// A place in a channel, from [`Sender::reserve`]. Dropping it frees the place.
///
/// It counts against the channel's capacity, but not in its length or order. Like a sender, it keeps
/// the channel open.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let (sender, receiver) = tvar::channel(1);
/// let place = sender.reserve().await.unwrap();
/// assert!(sender.try_send("no room").is_err());
///
/// place.send("made only once there was room").unwrap();
/// assert_eq!(receiver.len(), 1);
/// # }
/// ```
#[must_use = "the place is freed as soon as this is dropped"]
pub struct Reservation<T> {
    sender: Sender<T>,
    is_used: bool,
}

impl<T: Send + 'static> Sender<T> {
    /// Waits for room and sets it aside, so that a later send need not wait. Fails if the channel
    /// is closed.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has set nothing aside.
    pub async fn reserve(&self) -> Result<Reservation<T>, SendError<()>> {
        let is_open = atomically(|tx| self.set_aside(tx)).await;
        is_open.then(|| self.reservation()).ok_or(SendError(()))
    }

    /// Like [`reserve`](Self::reserve), but fails instead of waiting.
    #[track_caller]
    pub fn try_reserve(&self) -> Result<Reservation<T>, TrySendError<()>> {
        check_outside_transaction("try_reserve", "send_tx(tx, value)");
        match atomically(|tx| Ok(self.set_aside(tx))).wait() {
            Ok(true) => Ok(self.reservation()),
            Ok(false) => Err(TrySendError::Closed(())),
            Err(Retry) => Err(TrySendError::Full(())),
        }
    }

    fn set_aside(&self, tx: &Tx) -> Result<bool, Retry> {
        let order = &self.channel.order;
        order.unless_closed(tx, || order.tickets.reserve(tx))
    }

    fn reservation(&self) -> Reservation<T> {
        Reservation { sender: self.clone(), is_used: false }
    }
}

impl<T: Send + 'static> Reservation<T> {
    /// Sends a value without waiting for room. Hands it back if the channel has closed meanwhile.
    #[track_caller]
    pub fn send(mut self, value: T) -> Result<(), SendError<T>> {
        check_outside_transaction("Reservation::send", "Sender::send_tx(tx, value)");
        // A closed channel has no more use for the place.
        self.is_used = true;
        let offer = Offer::new(&self.sender.channel, value);
        let sent = atomically(|tx| offer.send_reserved(tx)).wait();
        if sent { Ok(()) } else { Err(SendError(offer.take_back())) }
    }
}

impl<T> Drop for Reservation<T> {
    fn drop(&mut self) {
        if !self.is_used {
            let tickets = self.sender.channel.order.tickets.clone();
            after_attempt(move || atomically(|tx| Ok(tickets.unreserve(tx))).wait());
        }
    }
}

impl<T> fmt::Debug for Reservation<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").field("sender", &self.sender).finish_non_exhaustive()
    }
}
