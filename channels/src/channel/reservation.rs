//! Room in a channel that is set aside before the value exists.

use super::handover::Offer;
use super::{Channel, SendError, Sender, TrySendError};
use crate::waiting::check_outside_transaction;
use std::fmt;
use std::sync::Arc;
use tvar_stm::{Retry, after_attempt, atomically};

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
    /// Frees the place, unless it has been used. It has the bounds that `Drop` cannot ask for.
    free: Option<fn(Arc<Channel<T>>)>,
}

impl<T: Send + 'static> Sender<T> {
    /// Waits for room and sets it aside, so that a later send need not wait. Fails if the channel
    /// is closed.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has set nothing aside.
    #[track_caller]
    pub fn reserve(&self) -> impl Future<Output = Result<Reservation<T>, SendError<()>>> {
        let is_open = atomically(|tx| self.channel.order.reserve(tx));
        async move { is_open.await.then(|| self.reservation()).ok_or(SendError(())) }
    }

    /// Like [`reserve`](Self::reserve), but fails instead of waiting.
    #[track_caller]
    pub fn try_reserve(&self) -> Result<Reservation<T>, TrySendError<()>> {
        check_outside_transaction("try_reserve", "send_tx(tx, value)");
        match atomically(|tx| Ok(self.channel.order.reserve(tx))).wait() {
            Ok(true) => Ok(self.reservation()),
            Ok(false) => Err(TrySendError::Closed(())),
            Err(Retry) => Err(TrySendError::Full(())),
        }
    }

    fn reservation(&self) -> Reservation<T> {
        Reservation { sender: self.clone(), free: Some(free_place) }
    }
}

impl<T: Send + 'static> Reservation<T> {
    /// Sends a value without waiting for room. Hands it back if the channel has closed meanwhile.
    #[track_caller]
    pub fn send(mut self, value: T) -> Result<(), SendError<T>> {
        check_outside_transaction("Reservation::send", "Sender::send_tx(tx, value)");
        // A closed channel has no more use for the place.
        self.free = None;
        let offer = Offer::new(&self.sender.channel, value);
        let sent = atomically(|tx| Ok(offer.send_reserved(tx))).wait();
        if sent { Ok(()) } else { Err(SendError(offer.take_back())) }
    }
}

fn free_place<T: 'static>(channel: Arc<Channel<T>>) {
    after_attempt(move || atomically(|tx| Ok(channel.order.unreserve(tx))).wait());
}

impl<T> Drop for Reservation<T> {
    fn drop(&mut self) {
        if let Some(free) = self.free {
            free(self.sender.channel.clone());
        }
    }
}

impl<T> fmt::Debug for Reservation<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").field("sender", &self.sender).finish_non_exhaustive()
    }
}
