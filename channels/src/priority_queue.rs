//! A queue that gives out its most urgent item first.

use std::cmp::Ordering::{Greater, Less};
use std::fmt;

use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, TVar, Tx};

use crate::tree::{End, Place, Tree};
use crate::waiting::{ONLY_LINE, find_in_turn, read_watched};

/// An unbounded queue that gives out the greatest priority first, and is first in, first out
/// within a priority.
///
/// Pushes and pops take O(log n) time. Wrap the priority in [`Reverse`](std::cmp::Reverse) for the least first.
/// Clones share one queue.
///
/// # Fairness
///
/// An item wakes one waiting consumer, oldest first. A transaction that has seen the first item and
/// waits for something else is woken by a push only if that comes before the item.
///
/// # Examples
///
/// ```
/// use tvar::{TPriorityQueue, atomically};
///
/// let jobs = TPriorityQueue::new();
/// for (priority, job) in [(1, "sweep"), (9, "alarm"), (1, "dust")] {
///     atomically(|tx| Ok(jobs.push(tx, priority, job))).wait();
/// }
/// let next = || atomically(|tx| jobs.pop(tx)).wait();
/// assert_eq!([next(), next(), next()], [(9, "alarm"), (1, "sweep"), (1, "dust")]);
/// ```
pub struct TPriorityQueue<P, T> {
    /// In the order in which they would be popped.
    items: Tree<(P, T)>,
    /// How many items have ever been pushed. Consumers wait in turn on this.
    pushed: TVar<u64>,
    /// How many have been removed. Written whenever the first item changes, by a push too.
    popped: TVar<u64>,
}

impl<P: Ord + Send + Sync + 'static, T: Send + Sync + 'static> TPriorityQueue<P, T> {
    /// Creates an empty queue.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_items(Origin::here(), Vec::new())
    }

    fn with_items(origin: Origin, mut items: Vec<(P, T)>) -> Self {
        items.sort_by(|(a, _), (b, _)| b.cmp(a));
        let (pushed, popped) = (origin.var(items.len() as u64), origin.var(0));
        Self { items: Tree::from_sorted(origin, items), pushed, popped }
    }

    /// Adds an item behind all those of the same or a greater priority.
    pub fn push(&self, tx: &Tx, priority: P, value: T) {
        let place = tx.unwatched(|| {
            let place =
                self.items.find(tx, |(other, _)| if *other < priority { Greater } else { Less });
            if place.is_before_all() {
                self.popped.write(tx, self.popped.get(tx));
            }
            self.pushed.modify(tx, |pushed| *pushed += 1);
            place
        });
        place.insert((priority, value));
    }

    /// Removes the first item and returns it with its priority, waiting while the queue is empty.
    pub fn pop(&self, tx: &Tx) -> Result<(P, T), Retry>
    where
        P: Clone,
        T: Clone,
    {
        let first = || Some(self.first(tx)).filter(|first| first.item().is_some());
        self.pop_at(tx, find_in_turn(&self.pushed, tx, ONLY_LINE, first)?).ok_or(Retry)
    }

    /// Removes the first item and returns it with its priority, if there is one.
    pub fn try_pop(&self, tx: &Tx) -> Option<(P, T)>
    where
        P: Clone,
        T: Clone,
    {
        self.pop_at(tx, self.first(tx))
    }

    #[inline]
    fn pop_at(&self, tx: &Tx, first: Place<'_, (P, T)>) -> Option<(P, T)>
    where
        P: Clone,
        T: Clone,
    {
        // Before any change, so that a panic leaves none.
        let item = first.item()?.get().clone();
        first.remove();
        self.popped.modify(tx, |popped| *popped += 1);
        self.pushed.end_turn(tx, ONLY_LINE, || self.is_empty(tx));
        Some(item)
    }

    #[inline]
    fn first<'t>(&self, tx: &'t Tx) -> Place<'t, (P, T)> {
        let find = || self.items.end(tx, End::First);
        // `popped` tells of changes to the committed first item, not to the ones after it.
        if self.popped.is_written(tx) {
            return find();
        }
        self.popped.read(tx);
        tx.unwatched(find)
    }

    /// Returns the first item without removing it, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<(&'t P, &'t T), Retry> {
        find_in_turn(&self.pushed, tx, ONLY_LINE, || self.try_peek(tx))
    }

    /// Returns the first item without removing it, if there is one.
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<(&'t P, &'t T)> {
        let (priority, value) = self.first(tx).item()?.get();
        Some((priority, value))
    }

    /// Visits the items, with their priorities, in the order in which they would be popped.
    ///
    /// The items are those of the moment of the call, whatever this transaction does next. So the
    /// call itself takes O(n) time.
    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = (&'t P, &'t T)> + use<'t, P, T> {
        self.items.to_vec(tx).into_iter().map(|(priority, value)| (priority, value))
    }

    /// Returns the number of items.
    pub fn len(&self, tx: &Tx) -> usize {
        (read_watched(&self.pushed, tx) - read_watched(&self.popped, tx)) as usize
    }

    /// Returns whether a pop would wait.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.first(tx).item().is_none()
    }

    /// Removes all items.
    pub fn clear(&self, tx: &Tx) {
        tx.unwatched(|| {
            if !self.is_empty(tx) {
                self.items.clear(tx);
                self.popped.write(tx, self.pushed.get(tx));
            }
        });
    }
}

impl<P, T> FromIterator<(P, T)> for TPriorityQueue<P, T>
where
    P: Ord + Send + Sync + 'static,
    T: Send + Sync + 'static,
{
    /// Builds a queue without running a transaction, as if the items were pushed in turn.
    fn from_iter<I: IntoIterator<Item = (P, T)>>(items: I) -> Self {
        Self::with_items(Origin::of::<Self>(), Vec::from_iter(items))
    }
}

impl<P, T> Clone for TPriorityQueue<P, T> {
    fn clone(&self) -> Self {
        TPriorityQueue {
            items: self.items.clone(),
            pushed: self.pushed.clone(),
            popped: self.popped.clone(),
        }
    }
}

impl<P: Ord + Send + Sync + 'static, T: Send + Sync + 'static> Default for TPriorityQueue<P, T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<P, T> fmt::Debug for TPriorityQueue<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TPriorityQueue").finish_non_exhaustive()
    }
}
