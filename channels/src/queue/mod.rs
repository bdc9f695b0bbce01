//! A first-in, first-out queue whose producers and consumers stay out of each other's way.
//!
//! Items have consecutive positions, from `head` up to `tail`. Consumers write `head` and
//! producers write `tail`. Each side looks at the other's position without tracking it: the other
//! side can only add items or room, so what is seen stays true. Only a side that finds no item or
//! no room tracks the read. `push_front` takes room away, and therefore writes both variables.
//!
//! Items live in a chain of rings. Producers go round the last ring for as long as it has a free
//! slot, so a queue of steady length writes no pointer and allocates nothing. The links change
//! only together with the position of the side that follows them, and need no tracking either.

mod ring;

use crate::waiting::{ONLY_LINE, check_capacity};
use ring::{Link, Ring, Successor};
use std::fmt;
use std::sync::Arc;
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
/// Nothing is reserved: a transaction that has not waited may get there first.
///
/// # Examples
///
/// ```
/// use tvar_channels::TQueue;
/// use tvar_stm::atomically;
///
/// let (todo, doing) = (TQueue::new(), TQueue::bounded(8));
/// atomically(|tx| todo.push(tx, "paint")).wait();
///
/// // Waits for both an item and room. The item is never in both queues, or in neither.
/// atomically(|tx| doing.push(tx, todo.pop(tx)?)).wait();
/// assert_eq!(atomically(|tx| Ok(doing.drain(tx))).wait(), ["paint"]);
/// ```
pub struct TQueue<T: Send + Sync + 'static> {
    shared: Arc<Shared<T>>,
}

struct Shared<T: Send + Sync + 'static> {
    capacity: Option<usize>,
    /// Producers wait in turn on this.
    head: TVar<Head>,
    /// Consumers wait in turn on this.
    tail: TVar<Tail>,
    /// The ring that holds the head's item, or whose successor starts with it.
    front: TVar<Link<T>>,
    /// The last ring.
    back: TVar<Link<T>>,
    home: Ring<T>,
}

#[derive(Clone, Copy)]
struct Head {
    position: i64,
    /// The tail has reached at least this, which saves looking at the producers' cache line.
    known_tail: i64,
}

#[derive(Clone, Copy)]
struct Tail {
    position: i64,
    /// Positions below this are known to fit both the capacity and the last ring.
    limit: i64,
    /// The last ring holds no item before this position.
    ring_start: i64,
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Creates an empty queue with no bound.
    pub fn new() -> Self {
        Self::with_bound(None)
    }

    /// Creates an empty queue that holds at most `capacity` items.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        Self::with_bound(Some(check_capacity(capacity)))
    }

    fn with_bound(capacity: Option<usize>) -> Self {
        // Allocated in this order, the two hot variables tend to get cache lines of their own.
        let head = TVar::new(Head { position: 0, known_tail: 0 });
        let (front, back, home) = (TVar::new(None), TVar::new(None), Ring::home());
        let tail = TVar::new(Tail { position: 0, limit: 0, ring_start: 0 });
        TQueue { shared: Arc::new(Shared { capacity, head, tail, front, back, home }) }
    }

    /// Adds an item at the back, waiting while the queue is full.
    pub fn push(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        self.push_with(tx, || value)
    }

    /// Like `push`, but makes the item only once there is room for it.
    pub(crate) fn push_with(&self, tx: &Tx, make: impl FnOnce() -> T) -> Result<(), Retry> {
        self.wait_for_room(tx)?;
        Ok(self.append(tx, make()))
    }

    /// Adds an item at the back, or hands it back if the queue is full.
    pub fn try_push(&self, tx: &Tx, value: T) -> Result<(), T> {
        if self.is_full(tx) { Err(value) } else { Ok(self.append(tx, value)) }
    }

    /// Adds an item at the front, to be popped next, waiting while the queue is full.
    ///
    /// Unlike [`push`](Self::push), this conflicts with both producers and consumers.
    pub fn push_front(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        self.wait_for_room(tx)?;
        Ok(self.prepend(tx, value))
    }

    /// Adds an item at the front, or hands it back if the queue is full.
    pub fn try_push_front(&self, tx: &Tx, value: T) -> Result<(), T> {
        if self.is_full(tx) { Err(value) } else { Ok(self.prepend(tx, value)) }
    }

    /// Removes the first item, waiting while the queue is empty.
    pub fn pop(&self, tx: &Tx) -> Result<T, Retry>
    where
        T: Clone,
    {
        self.wait_for_item(tx)?;
        Ok(self.take_first(tx, T::clone))
    }

    /// Removes the first item, if there is one.
    pub fn try_pop(&self, tx: &Tx) -> Option<T>
    where
        T: Clone,
    {
        (!self.is_empty(tx)).then(|| self.take_first(tx, T::clone))
    }

    /// Returns the first item without removing it, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<&'t T, Retry> {
        self.wait_for_item(tx)?;
        Ok(self.first(tx))
    }

    /// Returns the first item without removing it, if there is one.
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        (!self.is_empty(tx)).then(|| self.first(tx))
    }

    /// Removes all items and returns them in order. On an empty queue this writes nothing.
    pub fn drain(&self, tx: &Tx) -> Vec<T>
    where
        T: Clone,
    {
        (0..self.len(tx)).map(|_| self.take_first(tx, T::clone)).collect()
    }

    /// Removes all items. On an empty queue this writes nothing.
    pub fn clear(&self, tx: &Tx) {
        (0..self.len(tx)).for_each(|_| self.take_first(tx, |_| ()));
    }

    /// Returns the number of items. This conflicts with every push and pop, which
    /// [`is_empty`](Self::is_empty) and [`is_full`](Self::is_full) do not.
    pub fn len(&self, tx: &Tx) -> usize {
        (self.shared.tail.read(tx).position - self.shared.head.read(tx).position) as usize
    }

    /// Returns whether a pop would wait.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        let Shared { head, tail, .. } = &*self.shared;
        let head = head.read(tx);
        head.position >= head.known_tail
            && head.position == tail.read_untracked(tx).position
            && head.position == tail.read(tx).position
    }

    /// Returns whether a push would wait.
    pub fn is_full(&self, tx: &Tx) -> bool {
        let Shared { head, tail, .. } = &*self.shared;
        let tail = tail.read(tx);
        tail.position >= tail.limit
            && tail.position - head.read_untracked(tx).position == self.bound()
            && tail.position - head.read(tx).position == self.bound()
    }

    /// Returns the most items that the queue can hold, or `None` if it has no bound.
    pub fn capacity(&self) -> Option<usize> {
        self.shared.capacity
    }

    fn bound(&self) -> i64 {
        self.shared.capacity.and_then(|capacity| capacity.try_into().ok()).unwrap_or(i64::MAX)
    }

    fn wait_for_item(&self, tx: &Tx) -> Result<(), Retry> {
        self.shared.tail.wait_in_turn(tx, ONLY_LINE, || !self.is_empty(tx))
    }

    fn wait_for_room(&self, tx: &Tx) -> Result<(), Retry> {
        self.shared.head.wait_in_turn(tx, ONLY_LINE, || !self.is_full(tx))
    }

    fn ring<'a>(&'a self, link: &'a Link<T>) -> &'a Ring<T> {
        link.as_deref().unwrap_or(&self.shared.home)
    }

    // The methods below rely on `is_empty` or `is_full` having tracked their side's position.

    fn append(&self, tx: &Tx, value: T) {
        let shared = &*self.shared;
        let mut tail = *shared.tail.read_untracked(tx);
        if tail.position >= tail.limit {
            self.extend_limit(tx, &mut tail);
        }
        self.ring(shared.back.read_untracked(tx)).set(tx, tail.position, value);
        tail.position += 1;
        shared.tail.write(tx, tail);
        shared.head.end_turn(tx, ONLY_LINE, || self.is_full(tx));
    }

    /// Counts the room that consumers have made, and adds a ring if the last one has none.
    fn extend_limit(&self, tx: &Tx, tail: &mut Tail) {
        let shared = &*self.shared;
        let head = shared.head.read_untracked(tx).position;
        let last = self.ring(shared.back.read_untracked(tx));
        let mut ring_end = head.max(tail.ring_start) + last.len();
        if ring_end <= tail.position {
            let added = Ring::extra(&self.shared, tail.position - head, None);
            tail.ring_start = tail.position;
            ring_end = tail.position + added.len();
            last.next
                .write(tx, Some(Successor { start: tail.position, ring: Some(added.clone()) }));
            shared.back.write(tx, Some(added));
        }
        tail.limit = ring_end.min(head.saturating_add(self.bound()));
    }

    fn prepend(&self, tx: &Tx, value: T) {
        let shared = &*self.shared;
        let head = shared.head.read(tx).position;
        let mut tail = *shared.tail.read_untracked(tx);
        let link = shared.front.read_untracked(tx);
        let first = self.ring(link);
        let next = first.next.read_untracked(tx).as_ref();
        if next.map_or(tail.position, |next| next.start) - head < first.len() {
            first.set(tx, head - 1, value);
            if next.is_none() {
                tail.ring_start = tail.ring_start.min(head - 1);
            }
        } else {
            let next = Successor { start: head, ring: link.clone() };
            let added = Ring::extra(&self.shared, tail.position - head, Some(next));
            added.set(tx, head - 1, value);
            shared.front.write(tx, Some(added));
        }
        shared.head.write(tx, Head { position: head - 1, known_tail: tail.position });
        shared.tail.write(tx, Tail { limit: tail.position, ..tail });
        shared.head.end_turn(tx, ONLY_LINE, || self.is_full(tx));
    }

    /// The link to the ring with the item at `head`, and the ring before it if that is used up.
    fn locate<'a>(&'a self, tx: &'a Tx, head: i64) -> (&'a Link<T>, Option<&'a Ring<T>>) {
        let link = self.shared.front.read_untracked(tx);
        let first = self.ring(link);
        match first.next.read_untracked(tx) {
            Some(next) if next.start == head => (&next.ring, Some(first)),
            _ => (link, None),
        }
    }

    fn first<'t>(&self, tx: &'t Tx) -> &'t T {
        let head = self.shared.head.read_untracked(tx).position;
        self.ring(self.locate(tx, head).0).get(tx, head)
    }

    /// Runs `view` before any write, so that a panic in it leaves the queue as it was.
    fn take_first<R>(&self, tx: &Tx, view: impl FnOnce(&T) -> R) -> R {
        let shared = &*self.shared;
        let mut head = *shared.head.read_untracked(tx);
        let (link, used_up) = self.locate(tx, head.position);
        let ring = self.ring(link);
        let result = view(ring.get(tx, head.position));
        ring.release(tx, head.position);
        if let Some(used_up) = used_up {
            used_up.next.write(tx, None);
            shared.front.write(tx, link.clone());
        }
        head.position += 1;
        if head.position >= head.known_tail {
            head.known_tail = shared.tail.read_untracked(tx).position;
            if head.position == head.known_tail && link.is_some() {
                self.return_home(tx);
            }
        }
        shared.head.write(tx, head);
        shared.tail.end_turn(tx, ONLY_LINE, || self.is_empty(tx));
        result
    }

    /// Lets go of the last extra ring of a queue that has run empty.
    #[cold]
    fn return_home(&self, tx: &Tx) {
        let shared = &*self.shared;
        let position = shared.tail.read(tx).position;
        shared.tail.write(tx, Tail { position, limit: position, ring_start: position });
        shared.front.write(tx, None);
        shared.back.write(tx, None);
    }
}

impl<T: Send + Sync + 'static> Clone for TQueue<T> {
    fn clone(&self) -> Self {
        TQueue { shared: self.shared.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TQueue").field("capacity", &self.capacity()).finish_non_exhaustive()
    }
}
