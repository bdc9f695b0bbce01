//! A first-in, first-out queue whose producers and consumers stay out of each other's way.
//!
//! Items have consecutive positions, from `head` up to `tail`. Consumers write `head` and
//! producers write `tail`. Each side looks at the other's position without tracking it: the other
//! side can only add items or room, so what is seen stays true. Only a side that finds no item or
//! no room tracks the read. `push_front` takes room away, and therefore writes both variables.
//!
//! Items live in a chain of rings. Producers go round the last ring for as long as it has a free
//! slot, so a short queue of steady length writes no pointer and allocates nothing. The links
//! change only together with the position of the side that follows them, and need no tracking either.

mod cells;
mod ring;

use crate::waiting::{ONLY_LINE, check_capacity, find_in_turn};
use ring::{Link, Ring, Successor};
use std::sync::Arc;
use std::{fmt, iter};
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
pub struct TQueue<T> {
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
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
        let head = TVar::new(Head { position: 0, limit: 0 });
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
        let tail = self.wait_for_room(tx)?;
        Ok(self.append(tx, tail, make()))
    }

    /// Adds an item at the back, or hands it back if the queue is full.
    pub fn try_push(&self, tx: &Tx, value: T) -> Result<(), T> {
        let Some(tail) = self.tail_unless_full(tx) else { return Err(value) };
        Ok(self.append(tx, tail, value))
    }

    /// Adds an item at the front, to be popped next, waiting while the queue is full.
    ///
    /// Unlike [`push`](Self::push), this conflicts with both producers and consumers.
    pub fn push_front(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        Ok(self.prepend(tx, self.wait_for_room(tx)?, value))
    }

    /// Adds an item at the front, or hands it back if the queue is full.
    pub fn try_push_front(&self, tx: &Tx, value: T) -> Result<(), T> {
        let Some(tail) = self.tail_unless_full(tx) else { return Err(value) };
        Ok(self.prepend(tx, tail, value))
    }

    /// Removes the first item, waiting while the queue is empty.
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
        iter::from_fn(|| self.try_pop(tx)).collect()
    }

    /// Removes all items. On an empty queue this writes nothing.
    pub fn clear(&self, tx: &Tx) {
        while let Some(head) = self.head_unless_empty(tx) {
            self.take(tx, head, |_| ());
        }
    }

    /// Returns the number of items. This conflicts with every push and pop, which
    /// [`is_empty`](Self::is_empty) and [`is_full`](Self::is_full) do not.
    pub fn len(&self, tx: &Tx) -> usize {
        (self.shared.tail.read(tx).position - self.shared.head.read(tx).position) as usize
    }

    /// Returns whether a pop would wait.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.head_unless_empty(tx).is_none()
    }

    /// Returns whether a push would wait.
    pub fn is_full(&self, tx: &Tx) -> bool {
        self.tail_unless_full(tx).is_none()
    }

    fn bound(&self) -> i64 {
        self.shared.capacity.and_then(|capacity| capacity.try_into().ok()).unwrap_or(i64::MAX)
    }

    #[inline(always)]
    fn head_unless_empty<'t>(&self, tx: &'t Tx) -> Option<&'t Head> {
        let Shared { head, tail, .. } = &*self.shared;
        let head = head.read(tx);
        let has_item = head.position < head.limit
            || head.position < tail.read_untracked(tx).position
            || head.position < tail.read(tx).position;
        has_item.then_some(head)
    }

    #[inline(always)]
    fn tail_unless_full<'t>(&self, tx: &'t Tx) -> Option<&'t Tail> {
        let Shared { head, tail, .. } = &*self.shared;
        let tail = tail.read(tx);
        let has_room = tail.position < tail.limit
            || tail.position - head.read_untracked(tx).position < self.bound()
            || tail.position - head.read(tx).position < self.bound();
        has_room.then_some(tail)
    }

    #[inline(always)]
    fn wait_for_item<'t>(&self, tx: &'t Tx) -> Result<&'t Head, Retry> {
        find_in_turn(&self.shared.tail, tx, ONLY_LINE, || self.head_unless_empty(tx))
    }

    #[inline(always)]
    fn wait_for_room<'t>(&self, tx: &'t Tx) -> Result<&'t Tail, Retry> {
        find_in_turn(&self.shared.head, tx, ONLY_LINE, || self.tail_unless_full(tx))
    }

    fn ring<'a>(&'a self, link: &'a Link<T>) -> &'a Ring<T> {
        link.as_deref().unwrap_or(&self.shared.home)
    }

    #[inline(always)]
    fn append(&self, tx: &Tx, &(mut tail): &Tail, value: T) {
        let shared = &*self.shared;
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
        let freed_up_to =
            if last.is_reusable() { head.max(tail.ring_start) } else { tail.ring_start };
        let mut ring_end = freed_up_to + last.len();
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

    fn prepend(&self, tx: &Tx, &(mut tail): &Tail, value: T) {
        let shared = &*self.shared;
        let head = shared.head.read(tx).position;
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
        shared.head.write(tx, Head { position: head - 1, limit: head });
        shared.tail.write(tx, Tail { limit: tail.position, ..tail });
        shared.head.end_turn(tx, ONLY_LINE, || self.is_full(tx));
    }

    /// The link to the ring with the item at `head`, and the ring before it if that is used up.
    fn locate<'a, 't: 'a>(&'a self, tx: &'t Tx, head: i64) -> (&'t Link<T>, Option<&'a Ring<T>>) {
        let link = self.shared.front.read_untracked(tx);
        let first = self.ring(link);
        match first.next.read_untracked(tx) {
            Some(next) if next.start == head => (&next.ring, Some(first)),
            _ => (link, None),
        }
    }

    fn first<'t>(&self, tx: &'t Tx, head: &Head) -> &'t T {
        match self.locate(tx, head.position).0 {
            Some(ring) => ring.get(tx, head.position),
            None => self.shared.home.get_from_variable(tx, head.position),
        }
    }

    /// Runs `view` before any write, so that a panic in it leaves the queue as it was.
    #[inline(always)]
    fn take<R>(
        &self,
        tx: &Tx,
        &Head { position, mut limit }: &Head,
        view: impl FnOnce(&T) -> R,
    ) -> R {
        let shared = &*self.shared;
        let (link, used_up) = match position < limit {
            true => (shared.front.read_untracked(tx), None),
            false => self.locate(tx, position),
        };
        let ring = self.ring(link);
        let result = view(ring.get(tx, position));
        ring.release(tx, position);
        if let Some(used_up) = used_up {
            used_up.next.write(tx, None);
            shared.front.write(tx, link.clone());
        }
        if position + 1 >= limit {
            limit = shared.tail.read_untracked(tx).position;
            if position + 1 < limit {
                limit = ring.next.read_untracked(tx).as_ref().map_or(limit, |next| next.start);
            } else if link.is_some() {
                self.return_home(tx);
            }
        }
        shared.head.write(tx, Head { position: position + 1, limit });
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
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TQueue").field("capacity", &self.capacity()).finish_non_exhaustive()
    }
}
