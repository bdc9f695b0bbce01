//! A first-in, first-out queue whose producers and consumers stay out of each other's way.
//!
//! Items have consecutive positions, from `head` up to `tail`. Consumers write `head` and
//! producers write `tail`. Each side looks at the other's position without tracking it: the other
//! side can only add items or room, so what is seen stays true. Only a side that finds no item or
//! no room tracks the read. `push_front` takes room away, and therefore writes both variables.

mod cells;
mod chain;
mod ring;
mod waits;

use crate::waiting::{Signal, check_capacity, read_watched};
use ring::{Link, Ring};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, TVar, Tx};

/// A first-in, first-out queue, bounded or not, for any number of producers and consumers.
///
/// Pushes and pops take O(1) time, and do not conflict with each other unless the queue is nearly
/// empty or nearly full. Memory follows the length, not the bound. Clones share one queue.
/// For items that are not `Clone`, or to learn that the other side has gone, use
/// [`channel`](crate::channel()).
///
/// # Fairness
///
/// An item wakes one waiting consumer and a free place wakes one waiting producer, oldest first.
/// Nothing is reserved: a transaction that has not waited may get there first, but only a few times
/// in a row. For strict order, use a [`Line`](crate::Line).
///
/// # Examples
///
/// ```
/// use tvar::{TQueue, atomically};
///
/// let (todo, doing) = (TQueue::new(), TQueue::bounded(8));
/// atomically(|tx| todo.push(tx, "paint")).wait();
///
/// // Waits for both an item and room. The item is never in both queues, or in neither.
/// atomically(|tx| doing.push(tx, todo.pop(tx)?)).wait();
/// assert_eq!(atomically(|tx| Ok(doing.drain(tx))).wait(), ["paint"]);
/// ```
pub struct TQueue<T> {
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    capacity: Option<usize>,
    /// Producers wait in turn on this.
    head: TVar<Head>,
    /// Consumers wait in turn on this.
    tail: TVar<Tail>,
    /// Raised by a push that may have taken the last place. Without it, `tail` is watched.
    filled: Option<Signal>,
    /// Raised by a pop that may have taken the last item. Without it, `head` is watched.
    emptied: Option<Signal>,
    /// The ring that holds the head's item, or whose successor starts with it.
    front: TVar<Link<T>>,
    /// The last ring.
    back: TVar<Link<T>>,
    home: Ring<T>,
}

#[derive(Clone, Copy)]
struct Head {
    position: i64,
    /// Positions below this are known to hold items, all in the first ring.
    limit: i64,
}

#[derive(Clone, Copy)]
struct Tail {
    position: i64,
    /// Positions below this are known to fit both the capacity and the last ring.
    limit: i64,
    /// The last ring holds no item before this position.
    ring_start: i64,
}

/// Rings have lengths that are powers of two, so the mask is right for negative positions too.
fn slot_at<S>(slots: &[S], position: i64) -> &S {
    &slots[position as usize & (slots.len() - 1)]
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Creates an empty queue with no bound.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_items(None, Vec::new())
    }

    /// Creates an empty queue that holds at most `capacity` items.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        Self::with_items(Some(check_capacity(capacity)), Vec::new())
    }

    /// The items must fit.
    #[track_caller]
    pub(crate) fn with_items(capacity: Option<usize>, items: Vec<T>) -> Self {
        Self::with_origin(&Origin::here(), capacity, items)
    }

    pub(crate) fn with_origin(origin: &Origin, capacity: Option<usize>, items: Vec<T>) -> Self {
        let position = items.len() as i64;
        let (first, last) = Ring::chain(items);
        // In a queue of one, every push fills it and every pop empties it.
        let signal = |wanted: bool| (wanted && capacity != Some(1)).then(|| Signal::new(origin));
        // Allocated in this order, the two hot variables tend to get cache lines of their own.
        let head = origin.var(Head { position: 0, limit: 0 });
        let (filled, emptied) = (signal(capacity.is_some()), signal(true));
        let (front, back, home) = (origin.var(first), origin.var(last.ring), Ring::home(origin));
        let tail = origin.var(Tail { position, limit: position, ring_start: last.start });
        let shared = Shared { capacity, head, tail, filled, emptied, front, back, home };
        TQueue { shared: Arc::new(shared) }
    }

    /// Adds an item at the back, waiting while the queue is full.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn push(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        Ok(self.append(tx, self.wait_for_room(tx)?, value))
    }

    /// Adds an item at the back, or hands it back if the queue is full.
    #[must_use = "the value comes back if there is no room, and is lost unless it is handled"]
    pub fn try_push(&self, tx: &Tx, value: T) -> Result<(), T> {
        let Some(tail) = self.tail_unless_full(tx) else { return Err(value) };
        Ok(self.append(tx, tail, value))
    }

    /// Adds an item at the front, to be popped next, waiting while the queue is full.
    ///
    /// Unlike [`push`](Self::push), this conflicts with both producers and consumers.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn push_front(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        Ok(self.prepend(tx, self.wait_for_room(tx)?, value))
    }

    /// Adds an item at the front, or hands it back if the queue is full.
    #[must_use = "the value comes back if there is no room, and is lost unless it is handled"]
    pub fn try_push_front(&self, tx: &Tx, value: T) -> Result<(), T> {
        let Some(tail) = self.tail_unless_full(tx) else { return Err(value) };
        Ok(self.prepend(tx, tail, value))
    }

    /// Removes the first item, waiting while the queue is empty.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn pop(&self, tx: &Tx) -> Result<T, Retry>
    where
        T: Clone,
    {
        Ok(self.take(tx, self.wait_for_item(tx)?, T::clone))
    }

    /// Removes the first item, if there is one.
    pub fn try_pop(&self, tx: &Tx) -> Option<T>
    where
        T: Clone,
    {
        Some(self.take(tx, self.head_unless_empty(tx)?, T::clone))
    }

    /// Returns the first item without removing it, waiting while the queue is empty.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<&'t T, Retry> {
        Ok(self.first(tx, self.wait_for_item(tx)?))
    }

    /// Returns the first item without removing it, if there is one.
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        Some(self.first(tx, self.head_unless_empty(tx)?))
    }

    /// Removes all items and returns them in order. On an empty queue this writes nothing.
    pub fn drain(&self, tx: &Tx) -> Vec<T>
    where
        T: Clone,
    {
        // All are cloned first, so that a panic in one leaves the queue as it was.
        let items = self.iter(tx).cloned().collect();
        self.clear(tx);
        items
    }

    /// Removes all items. On an empty queue this writes nothing.
    pub fn clear(&self, tx: &Tx) {
        tx.unwatched(|| {
            while let Some(head) = self.head_unless_empty(tx) {
                self.take(tx, head, |_| ());
            }
        })
    }

    /// Returns the items that the queue holds now, first to last, and leaves them there. This
    /// conflicts with every push and pop.
    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t T> + use<'t, T> {
        self.items(tx, self.positions(tx)).into_iter()
    }

    /// Returns the number of items. This conflicts with every push and pop, which
    /// [`is_empty`](Self::is_empty) and [`is_full`](Self::is_full) do not.
    pub fn len(&self, tx: &Tx) -> usize {
        self.positions(tx).count()
    }

    /// Returns whether a pop would wait.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        !self.has_item(tx)
    }

    /// Returns whether a push would wait.
    pub fn is_full(&self, tx: &Tx) -> bool {
        self.tail_unless_full(tx).is_none()
    }

    fn positions(&self, tx: &Tx) -> Range<i64> {
        read_watched(&self.shared.head, tx).position..read_watched(&self.shared.tail, tx).position
    }
}

impl<T> TQueue<T> {
    /// Returns the most items that the queue can hold, or `None` if it has no bound.
    pub fn capacity(&self) -> Option<usize> {
        self.shared.capacity
    }
}

impl<T> Clone for TQueue<T> {
    fn clone(&self) -> Self {
        TQueue { shared: self.shared.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TQueue<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    /// Creates a queue with no bound that holds the items.
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::with_origin(&Origin::of::<Self>(), None, items.into_iter().collect())
    }
}

impl<T> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TQueue").field("capacity", &self.capacity()).finish_non_exhaustive()
    }
}
