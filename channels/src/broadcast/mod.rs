//! A channel that gives every message to every subscriber.

mod error;
mod log;
mod roster;
mod subscriber;
mod window;

pub use error::BroadcastError;
pub use subscriber::{Subscriber, SubscriberStream};

use crate::waiting::check_capacity;
use log::{Log, WhenFull};
use std::fmt;
use std::sync::Arc;
use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, Tx, after_attempt, atomically};

/// The publishing end of a broadcast channel: every [`Subscriber`] receives every message.
///
/// A message is kept until all subscribers have received it, and not at all if there are none.
/// Subscribers conflict neither with each other nor with publishers.
/// Clones publish to one channel, and dropping the last one closes it.
///
/// # Fairness
///
/// A message wakes each subscriber once. A free place wakes one waiting publisher, oldest first.
///
/// # Examples
///
/// ```
/// use tvar::{BroadcastError, TChan, atomically};
///
/// let prices = TChan::lossy(2);
/// let slow = atomically(|tx| Ok(prices.subscribe(tx))).wait();
/// for price in 1..=5 {
///     atomically(|tx| prices.publish(tx, price)).wait();
/// }
/// drop(prices);
///
/// let next = || atomically(|tx| slow.recv(tx)).wait();
/// assert_eq!(next(), Err(BroadcastError::Lagged(3)));
/// assert_eq!([next(), next(), next()], [Ok(4), Ok(5), Err(BroadcastError::Closed)]);
/// ```
pub struct TChan<T> {
    publisher: Arc<Publisher<T>>,
}

/// Closes the channel when dropped.
struct Publisher<T>(Arc<Log<T>>);

impl<T: Send + Sync + 'static> TChan<T> {
    /// Creates a channel that keeps any number of messages for a slow subscriber.
    #[track_caller]
    pub fn new() -> Self {
        Self::with(WhenFull::Never)
    }

    /// Creates a channel whose publishers wait while a subscriber is `capacity` messages behind.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        Self::with(WhenFull::Wait(check_capacity(capacity) as u64))
    }

    /// Creates a channel that keeps at most the newest `capacity` messages, and tells a slow
    /// subscriber [how many it has missed](BroadcastError::Lagged). Publishers never wait.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn lossy(capacity: usize) -> Self {
        Self::with(WhenFull::Evict(check_capacity(capacity) as u64))
    }

    #[track_caller]
    fn with(when_full: WhenFull) -> Self {
        let log = Log::new(when_full, &Origin::here());
        TChan { publisher: Arc::new(Publisher(Arc::new(log))) }
    }

    /// Sends a message to all subscribers, waiting while a [bounded](Self::bounded) channel is
    /// full.
    #[inline]
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn publish(&self, tx: &Tx, message: T) -> Result<(), Retry> {
        self.log().wait_for_room(tx)?;
        Ok(self.log().append(tx, message))
    }

    /// Sends a message to all subscribers, or hands it back if a [bounded](Self::bounded) channel
    /// is full.
    #[must_use = "the message comes back if there is no room, and is lost unless it is handled"]
    pub fn try_publish(&self, tx: &Tx, message: T) -> Result<(), T> {
        if self.is_full(tx) { Err(message) } else { Ok(self.log().append(tx, message)) }
    }

    /// Adds a subscriber that receives the messages published from now on.
    pub fn subscribe(&self, tx: &Tx) -> Subscriber<T> {
        Subscriber::new(tx, self.log(), self.log().tail.read_unwatched(tx).next)
    }

    /// Returns the number of subscribers.
    pub fn subscriber_count(&self, tx: &Tx) -> usize {
        self.log().roster.count(tx)
    }

    /// Returns the number of handles that publish to this channel at this moment.
    pub fn publisher_count(&self) -> usize {
        Arc::strong_count(&self.publisher)
    }

    /// Returns whether `publish` would wait.
    pub fn is_full(&self, tx: &Tx) -> bool {
        self.log().is_full(tx)
    }

    fn log(&self) -> &Arc<Log<T>> {
        &self.publisher.0
    }
}

impl<T> Drop for Publisher<T> {
    fn drop(&mut self) {
        let tail = self.0.tail.clone();
        let close = move |tx: &Tx| {
            tail.modify(tx, |tail| tail.closed = true);
            Ok(tail.wake_all(tx))
        };
        after_attempt(move || atomically(close).wait());
    }
}

impl<T> Clone for TChan<T> {
    fn clone(&self) -> Self {
        TChan { publisher: self.publisher.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TChan<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for TChan<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let when_full = &self.publisher.0.when_full;
        f.debug_struct("TChan").field("when_full", when_full).finish_non_exhaustive()
    }
}
