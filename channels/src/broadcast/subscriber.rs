//! The receiving end of a broadcast.

use super::BroadcastError;
use super::log::Log;
use super::roster::Cursor;
use crate::panics::FirstPanic;
use crate::waiting::{check_outside_transaction, find_in_turn, read_progress, read_watched};
use futures_core::{FusedStream, Stream};
use std::cell::Cell;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tvar_stm::{Poller, Retry, Tx, after_attempt, atomically};

/// A position in a [`TChan`](super::TChan). Dropping it unsubscribes.
///
/// # Panics
///
/// A subscriber exists only if the step that made it commits. The methods of one that is carried
/// out of an undone block or attempt panic.
pub struct Subscriber<T> {
    log: Arc<Log<T>>,
    cursor: Cursor,
    /// [`Subscriber::unsubscribe`], whose bounds `Drop` cannot ask for.
    unsubscribe: fn(&Self),
}

impl<T: Send + Sync + 'static> Subscriber<T> {
    pub(super) fn new(tx: &Tx, log: &Arc<Log<T>>, position: u64) -> Self {
        let cursor = log.roster.join(tx, position);
        Subscriber { log: log.clone(), cursor, unsubscribe: Self::unsubscribe }
    }

    fn unsubscribe(&self) {
        let (log, cursor) = (self.log.clone(), self.cursor.clone());
        after_attempt(move || {
            let (mut panic, has_more) = (FirstPanic::default(), Cell::new(true));
            let backlog_end = log.tail.load().next;
            let leave = |tx: &Tx| Ok(has_more.set(log.leave(tx, &cursor, backlog_end)));
            while has_more.take() {
                panic.catch(|| atomically(leave).wait());
            }
            atomically(|tx| Ok(log.shrink(tx))).wait();
            panic.resume();
        });
    }

    /// Receives the next message, waiting until there is one or the channel is closed.
    #[inline(always)]
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    #[track_caller]
    pub fn recv(&self, tx: &Tx) -> Result<Result<T, BroadcastError>, Retry>
    where
        T: Clone,
    {
        let (log, line) = (&*self.log, self.cursor.line);
        let (position, next) = find_in_turn(&log.tail, tx, line, || self.ends_unless_waiting(tx))?;
        let position = committed(position);
        let oldest = log.oldest_kept(next);
        let received = if position == next {
            return Ok(Err(BroadcastError::Closed));
        } else if position < oldest {
            log.tail.version(tx);
            self.cursor.position.write(tx, Some(oldest));
            Err(BroadcastError::Lagged(oldest - position))
        } else {
            Ok(self.log.receive(tx, &self.cursor, position..next))
        };
        log.tail.end_turn(tx, line, || received.is_ok() && position + 1 == next);
        Ok(received)
    }

    /// Like [`recv`](Self::recv), but gives `None` instead of waiting.
    #[track_caller]
    pub fn try_recv(&self, tx: &Tx) -> Option<Result<T, BroadcastError>>
    where
        T: Clone,
    {
        self.ends_unless_waiting(tx)?;
        self.recv(tx).ok()
    }

    /// [`recv`](Self::recv) as a transaction of its own.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has received nothing.
    #[track_caller]
    pub fn recv_async(&self) -> impl Future<Output = Result<T, BroadcastError>>
    where
        T: Clone,
    {
        atomically(|tx| self.recv(tx))
    }

    /// Like [`recv_async`](Self::recv_async), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_recv(&self) -> Result<T, BroadcastError>
    where
        T: Clone,
    {
        check_outside_transaction("blocking_recv", "recv(tx)");
        atomically(|tx| self.recv(tx)).wait()
    }

    /// Turns this subscriber into a [`Stream`].
    #[track_caller]
    pub fn into_stream(self) -> SubscriberStream<T> {
        SubscriberStream { subscriber: self, poller: Poller::new(), ended: false }
    }

    /// Adds a subscriber at this one's position. From then on the two are independent.
    ///
    /// It takes time in proportion to [`len`](Self::len).
    #[track_caller]
    pub fn fork(&self, tx: &Tx) -> Self {
        let position = self.position(tx);
        let fork = Subscriber::new(tx, &self.log, position);
        self.log.retain_from(tx, position);
        fork
    }

    /// Returns the number of messages that this subscriber can still receive.
    #[track_caller]
    pub fn len(&self, tx: &Tx) -> usize {
        let next = read_watched(&self.log.tail, tx).next;
        self.log.kept(self.position(tx), next).count()
    }

    /// Returns whether this subscriber has received everything.
    #[track_caller]
    pub fn is_empty(&self, tx: &Tx) -> bool {
        let (position, tail) = (self.position(tx), &self.log.tail);
        position == read_progress(tail, tx).next && position == tail.read(tx).next
    }

    /// Its position and the number of the next message to be published, unless a receive would wait.
    #[inline(always)]
    fn ends_unless_waiting(&self, tx: &Tx) -> Option<(Option<u64>, u64)> {
        let tail = &self.log.tail;
        let (position, next) = (*self.cursor.position.read(tx), read_progress(tail, tx).next);
        (position != Some(next) || tail.read(tx).closed).then_some((position, next))
    }

    #[inline(always)]
    #[track_caller]
    fn position(&self, tx: &Tx) -> u64 {
        committed(*self.cursor.position.read(tx))
    }
}

#[inline]
#[track_caller]
fn committed(position: Option<u64>) -> u64 {
    position.expect("this subscriber was made in a step that did not commit: subscribe again")
}

impl<T> Drop for Subscriber<T> {
    fn drop(&mut self) {
        (self.unsubscribe)(self);
    }
}

/// A [`Subscriber`] as a [`Stream`], from [`Subscriber::into_stream`].
///
/// It ends when the channel is closed and everything is received, so its only error is
/// [`Lagged`](BroadcastError::Lagged).
#[must_use = "a stream does nothing unless it is polled"]
pub struct SubscriberStream<T> {
    subscriber: Subscriber<T>,
    poller: Poller,
    ended: bool,
}

impl<T> SubscriberStream<T> {
    /// Returns the subscriber.
    pub fn into_inner(self) -> Subscriber<T> {
        self.subscriber
    }
}

impl<T: Clone + Send + Sync + 'static> Stream for SubscriberStream<T> {
    type Item = Result<T, BroadcastError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let SubscriberStream { subscriber, poller, ended } = self.get_mut();
        let received = ready!(poller.poll(cx, |tx| subscriber.recv(tx)));
        *ended = matches!(received, Err(BroadcastError::Closed));
        Poll::Ready((!*ended).then_some(received))
    }
}

impl<T: Clone + Send + Sync + 'static> FusedStream for SubscriberStream<T> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T> fmt::Debug for Subscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscriber").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SubscriberStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SubscriberStream").finish_non_exhaustive()
    }
}
