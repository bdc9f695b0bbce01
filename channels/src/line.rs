//! First come, first served, for any transaction.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use tvar_stm::embedded::Origin;
use tvar_stm::{Atomically, Poller, Retry, Stop, TVar, TryAtomically, Tx};
use tvar_stm::{after_attempt, atomically, check, in_transaction, try_atomically};

/// Runs transactions one at a time, in the order in which they came.
///
/// Only the oldest caller runs its closure, and waits for what that has read. The others wait
/// behind it without running theirs. So nobody in the line is overtaken, and a write wakes one of
/// them at most, whatever they read. Transactions outside the line are not held back.
///
/// A caller takes its place when its future is first polled. It leaves when its transaction has
/// ended, hooks included, or when the future is dropped. Clones share one line.
///
/// # Deadlocks
///
/// Everybody waits for the oldest caller. So run what it waits for, such as the release of a
/// resource, outside the line, and drop a future that you no longer poll.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// use futures::FutureExt;
/// use tvar::{Line, TVar, Tx, check};
///
/// let (line, stock) = (Line::new(), &TVar::new(5));
/// let order = |amount: u32| {
///     line.atomically(move |tx: &Tx| {
///         check(*stock.read(tx) >= amount)?;
///         Ok(stock.modify(tx, |stock| *stock -= amount))
///     })
/// };
/// let (mut large, mut small) = (order(10), order(1));
/// assert!((&mut large).now_or_never().is_none());
/// assert!((&mut small).now_or_never().is_none()); // it would fit, but came later
///
/// stock.store(11);
/// tokio::join!(small, large);
/// assert_eq!(stock.load(), 0);
/// # }
/// ```
#[derive(Clone)]
pub struct Line(Arc<Shared>);

struct Shared {
    /// Everybody in the line by ticket, with the turn of each who has yet to get it.
    places: Mutex<BTreeMap<u64, Option<TVar<bool>>>>,
    origin: Origin,
}

impl Line {
    /// Creates an empty line.
    #[track_caller]
    pub fn new() -> Self {
        Line(Arc::new(Shared { places: Mutex::default(), origin: Origin::here() }))
    }

    /// [`atomically`], once all earlier callers have left the line.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future commits nothing, and gives up its place.
    #[track_caller]
    pub fn atomically<T, F>(&self, transaction: F) -> InLine<Atomically<F>>
    where
        F: Fn(&Tx) -> Result<T, Retry>,
    {
        InLine::new(self, atomically(transaction))
    }

    /// [`try_atomically`], once all earlier callers have left the line.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future commits nothing, and gives up its place.
    #[track_caller]
    pub fn try_atomically<T, E, F>(&self, transaction: F) -> InLine<TryAtomically<F>>
    where
        F: Fn(&Tx) -> Result<T, Stop<E>>,
    {
        InLine::new(self, try_atomically(transaction))
    }

    /// Returns the number of callers in the line at this moment, the oldest included.
    pub fn len(&self) -> usize {
        self.places().len()
    }

    /// Returns whether nobody is in the line at this moment.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[track_caller]
    pub(crate) fn join(&self) -> Place {
        assert!(
            !in_transaction(),
            "a `Line` was joined inside a transaction: run the outer one in the line instead"
        );
        let mut places = self.places();
        let last = places.last_key_value().map(|(&ticket, _)| ticket);
        let ticket = last.map_or(0, |last| last + 1);
        let turn = last.map(|_| self.0.origin.var(false));
        places.insert(ticket, turn.clone());
        Place { line: self.clone(), ticket, turn }
    }

    fn places(&self) -> MutexGuard<'_, BTreeMap<u64, Option<TVar<bool>>>> {
        self.0.places.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Leaves the line when dropped.
pub(crate) struct Place {
    line: Line,
    ticket: u64,
    /// Becomes true when all before it have left. `None` once that is known.
    turn: Option<TVar<bool>>,
}

impl Place {
    #[track_caller]
    pub fn poll_turn(
        &mut self,
        poller: &mut Poller,
        cx: &mut Context<'_>,
        is_needless: impl Fn(&Tx) -> bool,
    ) -> Poll<()> {
        let Some(turn) = &self.turn else { return Poll::Ready(()) };
        poller.poll(cx, |tx| check(*turn.read(tx) || is_needless(tx))).map(|()| self.turn = None)
    }

    #[track_caller]
    fn wait_for_turn(&self) {
        if let Some(turn) = &self.turn {
            atomically(|tx| check(*turn.read(tx))).wait();
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut places = self.line.places();
        let _own_turn = places.remove(&self.ticket);
        let next_turn = places.first_entry().and_then(|mut first| first.get_mut().take());
        drop(places);
        if let Some(turn) = next_turn {
            after_attempt(move || turn.store(true));
        }
    }
}

/// A transaction in a [`Line`]. `.await` it, or `wait` for it. It is `Send` if the closure is.
#[must_use = "a transaction does nothing until it is `.await`ed or `.wait()`ed for"]
pub struct InLine<T> {
    transaction: T,
    /// Until it joins.
    line: Option<Line>,
    /// From then until it ends.
    place: Option<Place>,
    /// Waits for the turn.
    poller: Poller,
}

impl<T> InLine<T> {
    #[track_caller]
    fn new(line: &Line, transaction: T) -> Self {
        InLine { transaction, line: Some(line.clone()), place: None, poller: Poller::new() }
    }

    /// The caller holds the place while the transaction runs, so that a panic gives it up.
    #[track_caller]
    fn take_place(&mut self) -> Place {
        match self.line.take() {
            Some(line) => line.join(),
            None => (self.place.take())
                .expect("a finished transaction was polled again: make a new one instead"),
        }
    }
}

impl<T, F: Fn(&Tx) -> Result<T, Retry>> InLine<Atomically<F>> {
    /// Runs the transaction on this thread, and blocks the thread while it has to wait.
    ///
    /// # Panics
    ///
    /// Inside another transaction's closure.
    #[track_caller]
    pub fn wait(mut self) -> T {
        let place = self.take_place();
        place.wait_for_turn();
        self.transaction.wait()
    }
}

impl<T, E, F: Fn(&Tx) -> Result<T, Stop<E>>> InLine<TryAtomically<F>> {
    /// Runs the transaction on this thread, and blocks the thread while it has to wait.
    ///
    /// # Panics
    ///
    /// Inside another transaction's closure.
    #[track_caller]
    pub fn wait(mut self) -> Result<T, E> {
        let place = self.take_place();
        place.wait_for_turn();
        self.transaction.wait()
    }
}

impl<T: Future + Unpin> Future for InLine<T> {
    type Output = T::Output;

    #[track_caller]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T::Output> {
        let mut place = self.take_place();
        let result = match place.poll_turn(&mut self.poller, cx, |_| false) {
            Poll::Ready(()) => Pin::new(&mut self.transaction).poll(cx),
            Poll::Pending => Poll::Pending,
        };
        self.place = result.is_pending().then_some(place);
        result
    }
}

impl Default for Line {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Line").field("len", &self.len()).finish()
    }
}

impl<T: fmt::Debug> fmt::Debug for InLine<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("InLine").field(&self.transaction).finish()
    }
}
