//! A count of permits, and a guard that gives them back.

use crate::line::Place;
use crate::waiting::check_outside_transaction;
use crate::{ClosedError, Line};
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use tvar_stm::embedded::{Amount, Origin};
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, atomically};

/// A count of permits that transactions take and give back.
///
/// [`acquire`](Self::acquire) and [`release`](Self::release) change the count and nothing else.
/// The methods named `permit` return a guard, which gives the permits back when it is dropped,
/// also by a panic or by cancelling its task. Clones share one count.
///
/// # Fairness
///
/// A release wakes the oldest waiter for whom there is now enough, and that one wakes the next.
/// Nothing is reserved, so a steady flow of small requests can keep a large one waiting, unless the
/// semaphore is [`fair`](Self::fair).
///
/// # Closing
///
/// After [`close`](Self::close) no permits are handed out. The methods that end in `_or_closed`
/// then fail and the `try_` ones refuse. The others cannot fail, so they wait for ever and log a
/// warning.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// use tvar::{Line, TQueue, TSemaphore, atomically};
///
/// let (workers, jobs, idle) = (TSemaphore::new(1), TQueue::new(), Line::new());
/// atomically(|tx| jobs.push(tx, "resize")).await;
///
/// // No permit is held while waiting for a job, and no job while waiting for a permit.
/// // In the line, only one of any number of idle tasks looks for the two.
/// let (permit, job) = idle.atomically(|tx| Ok((workers.permit_tx(tx, 1)?, jobs.pop(tx)?))).await;
/// assert_eq!(job, "resize");
/// assert!(workers.try_permit(1).is_none());
/// drop(permit);
/// assert!(workers.try_permit(1).is_some());
/// # }
/// ```
#[derive(Clone)]
pub struct TSemaphore {
    available: Amount,
    /// Closing wakes all who wait on `available`, so they need not wait on this too.
    closed: TVar<bool>,
    /// Orders the callers of `permit`, if the semaphore is fair.
    line: Option<Line>,
}

impl TSemaphore {
    /// Creates a semaphore with this many permits, which may be 0.
    #[track_caller]
    pub fn new(permits: usize) -> Self {
        Self::with(permits, None)
    }

    /// Creates a semaphore whose callers are served strictly in order, so a large request holds up
    /// the small ones behind it and is never starved by them.
    ///
    /// That goes for [`permit`](Self::permit) and the other methods that take no `tx`. A step of a
    /// larger transaction cannot hold a place, and takes permits whenever there are enough; to
    /// order such transactions, run them in a [`Line`].
    #[track_caller]
    pub fn fair(permits: usize) -> Self {
        Self::with(permits, Some(Line::new()))
    }

    #[track_caller]
    fn with(permits: usize, line: Option<Line>) -> Self {
        let origin = Origin::here();
        let (available, closed) = (Amount::new(&origin, permits), origin.var(false));
        TSemaphore { available, closed, line }
    }

    /// Returns the number of permits that have not been taken.
    pub fn available(&self, tx: &Tx) -> usize {
        self.available.get(tx)
    }

    /// Takes permits, waiting until there are enough.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn acquire(&self, tx: &Tx, permits: usize) -> Result<(), Retry> {
        self.acquire_or_closed(tx, permits)?.map_err(|ClosedError| {
            tx.warn_if_parked("a transaction waits for the permits of a semaphore that is closed");
            Retry
        })
    }

    /// Like [`acquire`](Self::acquire), but fails if the semaphore is closed.
    #[inline(always)]
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn acquire_or_closed(
        &self,
        tx: &Tx,
        permits: usize,
    ) -> Result<Result<(), ClosedError>, Retry> {
        let TSemaphore { available, closed, .. } = self;
        if *closed.read_unwatched(tx) {
            closed.version(tx);
            return Ok(Err(ClosedError));
        }
        available.take(tx, permits).map(Ok)
    }

    /// Takes permits if there are enough, and returns whether it did.
    #[must_use = "no permit was taken if this is false"]
    pub fn try_acquire(&self, tx: &Tx, permits: usize) -> bool {
        self.acquire_or_closed(tx, permits) == Ok(Ok(()))
    }

    /// Adds permits, whether or not they were taken before.
    ///
    /// # Panics
    ///
    /// If the count would exceed `usize::MAX`.
    #[inline]
    #[track_caller]
    pub fn release(&self, tx: &Tx, permits: usize) {
        release(&self.available, tx, permits);
    }

    /// Waits for permits and returns their guard.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has taken nothing.
    #[track_caller]
    pub fn permit(&self, permits: usize) -> impl Future<Output = Permit> {
        let mut request = Request::new(self, permits);
        poll_fn(move |cx| match ready!(request.poll(cx)) {
            Ok(permit) => Poll::Ready(permit),
            // It cannot fail, so it waits for ever, with a warning.
            Err(ClosedError) => request.poller.poll(cx, |tx| self.permit_tx(tx, permits)),
        })
    }

    /// Like [`permit`](Self::permit), but fails if the semaphore is closed, or once it closes.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has taken nothing.
    #[track_caller]
    pub fn permit_or_closed(
        &self,
        permits: usize,
    ) -> impl Future<Output = Result<Permit, ClosedError>> {
        let mut request = Request::new(self, permits);
        poll_fn(move |cx| request.poll(cx))
    }

    /// Like [`permit`](Self::permit), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_permit(&self, permits: usize) -> Permit {
        check_outside_transaction("blocking_permit", "permit_tx(tx, permits)");
        if let Some(line) = self.line_for(permits)
            && let Ok(permit) = line.atomically(|tx| self.permit_or_closed_tx(tx, permits)).wait()
        {
            return permit;
        }
        atomically(|tx| self.acquire(tx, permits)).wait();
        self.guard(Held::Settled(permits))
    }

    /// Like [`permit`](Self::permit), but gives `None` instead of waiting.
    #[track_caller]
    pub fn try_permit(&self, permits: usize) -> Option<Permit> {
        check_outside_transaction("try_permit", "permit_tx(tx, permits).ok()");
        let taken = self.line_for(permits).is_none_or(Line::is_empty)
            && atomically(|tx| Ok(self.try_acquire(tx, permits))).wait();
        taken.then(|| self.guard(Held::Settled(permits)))
    }

    /// [`permit`](Self::permit) as a step of a transaction. If the step does not commit, the guard
    /// holds nothing.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn permit_tx(&self, tx: &Tx, permits: usize) -> Result<Permit, Retry> {
        self.acquire(tx, permits).map(|()| self.guard_tx(tx, permits))
    }

    /// [`permit_or_closed`](Self::permit_or_closed) as a step of a transaction.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn permit_or_closed_tx(
        &self,
        tx: &Tx,
        permits: usize,
    ) -> Result<Result<Permit, ClosedError>, Retry> {
        Ok(self.acquire_or_closed(tx, permits)?.map(|()| self.guard_tx(tx, permits)))
    }

    /// Closes the semaphore for good, and wakes all who wait. Returns whether it was open.
    #[track_caller]
    pub fn close(&self) -> bool {
        check_outside_transaction("close", "close_tx(tx)");
        atomically(|tx| Ok(self.close_tx(tx))).wait()
    }

    /// [`close`](Self::close) as a step of a transaction.
    pub fn close_tx(&self, tx: &Tx) -> bool {
        let was_open = !self.is_closed_tx(tx);
        if was_open {
            self.closed.write(tx, true);
            self.available.wake_all(tx);
        }
        was_open
    }

    /// Returns whether the semaphore is closed.
    #[track_caller]
    pub fn is_closed(&self) -> bool {
        check_outside_transaction("is_closed", "is_closed_tx(tx)");
        self.closed.load()
    }

    /// [`is_closed`](Self::is_closed) as a step of a transaction.
    pub fn is_closed_tx(&self, tx: &Tx) -> bool {
        *self.closed.read(tx)
    }

    /// A request for nothing overtakes nobody.
    fn line_for(&self, permits: usize) -> Option<&Line> {
        self.line.as_ref().filter(|_| permits > 0)
    }

    fn guard_tx(&self, tx: &Tx, permits: usize) -> Permit {
        let held = TVar::new(0);
        held.write(tx, permits);
        self.guard(Held::IfCommitted(held))
    }

    fn guard(&self, held: Held) -> Permit {
        Permit(Some((self.available.clone(), held)))
    }
}

#[inline(always)]
#[track_caller]
fn release(available: &Amount, tx: &Tx, permits: usize) {
    let is_added = permits == 0 || available.add(tx, permits);
    assert!(is_added, "the count of permits overflowed: start with fewer");
}

impl fmt::Debug for TSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TSemaphore").finish_non_exhaustive()
    }
}

/// A wait for permits, in the line if the semaphore is fair.
struct Request<'s> {
    semaphore: &'s TSemaphore,
    permits: usize,
    poller: Poller,
    place: Option<Place>,
}

impl<'s> Request<'s> {
    #[inline]
    #[track_caller]
    fn new(semaphore: &'s TSemaphore, permits: usize) -> Self {
        Request { semaphore, permits, poller: Poller::new(), place: None }
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Permit, ClosedError>> {
        let Request { semaphore, permits, poller, place } = self;
        if let Some(line) = semaphore.line_for(*permits) {
            ready!(
                place
                    .get_or_insert_with(|| line.join())
                    .poll_turn(poller, cx, |tx| semaphore.is_closed_tx(tx))
            );
        }
        let taken = ready!(poller.poll(cx, |tx| semaphore.acquire_or_closed(tx, *permits)));
        // The guard comes first, as leaving the line runs a waker, which may panic.
        let permit = taken.map(|()| semaphore.guard(Held::Settled(*permits)));
        *place = None;
        Poll::Ready(permit)
    }
}

/// Permits of a [`TSemaphore`], given back when this is dropped.
///
/// Inside a closure, that happens when the attempt ends, in a transaction of its own.
#[must_use = "the permits are given back as soon as this is dropped"]
pub struct Permit(Option<(Amount, Held)>);

enum Held {
    Settled(usize),
    /// Stays 0 unless the step that took the permits commits.
    IfCommitted(TVar<usize>),
}

impl Permit {
    /// Keeps the permits taken, for good or until a [`TSemaphore::release`].
    pub fn forget(mut self) {
        self.0 = None;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let Some((available, held)) = self.0.take() else { return };
        after_attempt(move || {
            let permits = match held {
                Held::Settled(permits) => permits,
                Held::IfCommitted(permits) => permits.load(),
            };
            atomically(|tx| Ok(release(&available, tx, permits))).wait();
        });
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").finish_non_exhaustive()
    }
}
