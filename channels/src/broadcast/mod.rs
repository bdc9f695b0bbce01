//! A channel that gives every message to every subscriber.

mod log;

use crate::waiting::{ONLY_LINE, check_capacity};
use log::Log;
use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically};

/// The publishing end of a broadcast channel: every [`Subscriber`] receives every message.
///
/// A message is kept until all subscribers have received it, and not at all if there are none.
/// Clones publish to one channel, and dropping the last one closes it.
///
/// # Fairness
///
/// A message wakes each subscriber once. A free place wakes one waiting publisher, oldest first.
///
/// # Examples
///
/// ```
/// use tvar_channels::{BroadcastError, TChan};
/// use tvar_stm::atomically;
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
struct Publisher<T> {
    shared: Arc<Shared<T>>,
    when_full: WhenFull,
}

#[derive(Clone, Copy, Debug)]
enum WhenFull {
    Never,
    Wait(usize),
    Evict(usize),
}

struct Shared<T> {
    log: Log<T>,
    closed: TVar<bool>,
    /// Numbers the subscribers, each of which has a line of its own to wait in.
    lines: AtomicU64,
}

impl<T: Send + Sync + 'static> TChan<T> {
    /// Creates a channel that keeps any number of messages for a slow subscriber.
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
        Self::with(WhenFull::Wait(check_capacity(capacity)))
    }

    /// Creates a channel that keeps at most the newest `capacity` messages, and tells a slow
    /// subscriber [how many it has missed](BroadcastError::Lagged). Publishers never wait.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn lossy(capacity: usize) -> Self {
        Self::with(WhenFull::Evict(check_capacity(capacity)))
    }

    fn with(when_full: WhenFull) -> Self {
        let shared = Shared { log: Log::new(), closed: TVar::new(false), lines: 0.into() };
        TChan { publisher: Arc::new(Publisher { shared: Arc::new(shared), when_full }) }
    }

    /// Sends a message to all subscribers, waiting while a [bounded](Self::bounded) channel is
    /// full.
    pub fn publish(&self, tx: &Tx, message: T) -> Result<(), Retry> {
        self.log().first.wait_in_turn(tx, ONLY_LINE, || !self.is_full(tx))?;
        Ok(self.append(tx, message))
    }

    /// Sends a message to all subscribers, or hands it back if a [bounded](Self::bounded) channel
    /// is full.
    pub fn try_publish(&self, tx: &Tx, message: T) -> Result<(), T> {
        if self.is_full(tx) { Err(message) } else { Ok(self.append(tx, message)) }
    }

    /// Adds a subscriber that receives the messages published from now on.
    pub fn subscribe(&self, tx: &Tx) -> Subscriber<T> {
        Subscriber::new(tx, &self.publisher.shared, *self.log().next.read(tx))
    }

    /// Returns the number of subscribers.
    pub fn subscriber_count(&self, tx: &Tx) -> usize {
        *self.log().subscribers.read(tx)
    }

    /// Returns whether `publish` would wait.
    pub fn is_full(&self, tx: &Tx) -> bool {
        matches!(self.publisher.when_full, WhenFull::Wait(limit) if self.log().is_full(tx, limit))
    }

    fn append(&self, tx: &Tx, message: T) {
        let log = self.log();
        if self.subscriber_count(tx) == 0 {
            return;
        }
        if matches!(self.publisher.when_full, WhenFull::Evict(limit) if log.is_full(tx, limit)) {
            log.evict(tx);
        }
        log.append(tx, message);
        log.first.end_turn(tx, ONLY_LINE, || self.is_full(tx));
    }

    fn log(&self) -> &Log<T> {
        &self.publisher.shared.log
    }
}

impl<T> Drop for Publisher<T> {
    fn drop(&mut self) {
        let closed = self.shared.closed.clone();
        after_attempt(move || closed.store(true));
    }
}

/// A position in a [`TChan`]. Dropping it unsubscribes.
///
/// Subscribers that receive the same message at the same time conflict with each other.
///
/// # Panics
///
/// A subscriber exists only if the step that made it commits. The methods of one that is carried
/// out of an undone block or attempt panic.
pub struct Subscriber<T> {
    shared: Arc<Shared<T>>,
    /// The number of the message to receive next, or `None` if subscribing did not commit.
    position: TVar<Option<u64>>,
    line: u64,
    /// [`Subscriber::unsubscribe`], whose bounds `Drop` cannot ask for.
    unsubscribe: fn(&Self),
}

impl<T: Send + Sync + 'static> Subscriber<T> {
    fn new(tx: &Tx, shared: &Arc<Shared<T>>, number: u64) -> Self {
        shared.log.join(tx, number);
        let position = TVar::new(None);
        position.write(tx, Some(number));
        Subscriber {
            shared: shared.clone(),
            position,
            line: shared.lines.fetch_add(1, Relaxed),
            unsubscribe: Self::unsubscribe,
        }
    }

    fn unsubscribe(&self) {
        let (shared, position) = (self.shared.clone(), self.position.clone());
        after_attempt(move || {
            let leave = |tx: &Tx, number| {
                // An attempt on another thread may have used this subscriber and not committed yet.
                position.write(tx, None);
                shared.log.leave(tx, number);
            };
            atomically(|tx| Ok(position.read(tx).map(|number| leave(tx, number)))).wait();
        });
    }

    /// Receives the next message, waiting until there is one or the channel is closed.
    #[track_caller]
    pub fn recv(&self, tx: &Tx) -> Result<Result<T, BroadcastError>, Retry>
    where
        T: Clone,
    {
        let Shared { log, closed, .. } = &*self.shared;
        let position = committed(self.position.read_untracked(tx));
        if log.next.wait_in_turn(tx, self.line, || !self.is_empty(tx)).is_err() {
            return if *closed.read(tx) { Ok(Err(BroadcastError::Closed)) } else { Err(Retry) };
        }
        let first = *log.first.read(tx);
        if position < first {
            self.position.write(tx, Some(first));
            return Ok(Err(BroadcastError::Lagged(first - position)));
        }
        let message = log.message(tx, position).expect("the subscriber is behind").clone();
        log.advance(tx, position, 1);
        self.position.write(tx, Some(position + 1));
        log.next.end_turn(tx, self.line, || self.is_empty(tx));
        Ok(Ok(message))
    }

    /// Like [`recv`](Self::recv), but gives `None` instead of waiting.
    #[track_caller]
    pub fn try_recv(&self, tx: &Tx) -> Option<Result<T, BroadcastError>>
    where
        T: Clone,
    {
        if self.is_empty(tx) && !self.shared.closed.read(tx) { None } else { self.recv(tx).ok() }
    }

    /// Adds a subscriber at this one's position. From then on the two are independent.
    #[track_caller]
    pub fn fork(&self, tx: &Tx) -> Self {
        Subscriber::new(tx, &self.shared, committed(self.position.read(tx)))
    }

    /// Returns the number of messages that this subscriber can still receive.
    #[track_caller]
    pub fn len(&self, tx: &Tx) -> usize {
        let Log { first, next, .. } = &self.shared.log;
        (next.read(tx) - committed(self.position.read(tx)).max(*first.read(tx))) as usize
    }

    /// Returns whether this subscriber has received everything.
    #[track_caller]
    pub fn is_empty(&self, tx: &Tx) -> bool {
        let (position, next) = (committed(self.position.read(tx)), &self.shared.log.next);
        position == *next.read_untracked(tx) && position == *next.read(tx)
    }
}

#[track_caller]
fn committed(position: &Option<u64>) -> u64 {
    position.expect("this subscriber was made in a step that did not commit: subscribe again")
}

impl<T> Drop for Subscriber<T> {
    fn drop(&mut self) {
        (self.unsubscribe)(self);
    }
}

/// Why a [`Subscriber`] received no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BroadcastError {
    /// A [lossy](TChan::lossy) channel has dropped this many messages that the subscriber had not
    /// received. The next receive gives the oldest one that is left.
    Lagged(u64),
    /// Every [`TChan`] handle has been dropped, and the subscriber has received everything.
    Closed,
}

impl fmt::Display for BroadcastError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            BroadcastError::Lagged(missed) => write!(f, "the subscriber lagged by {missed}"),
            BroadcastError::Closed => f.write_str("the broadcast has ended"),
        }
    }
}

impl Error for BroadcastError {}

impl<T> Clone for TChan<T> {
    fn clone(&self) -> Self {
        TChan { publisher: self.publisher.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TChan<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for TChan<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let when_full = &self.publisher.when_full;
        f.debug_struct("TChan").field("when_full", when_full).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Subscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscriber").finish_non_exhaustive()
    }
}
