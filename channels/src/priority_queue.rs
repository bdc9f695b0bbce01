//! A queue that gives out its most urgent item first.

use crate::TOrdMap;
use crate::waiting::{ONLY_LINE, find_in_turn};
use std::cmp::Reverse;
use std::fmt;
use tvar_stm::{Retry, TVar, Tx};

/// An unbounded queue that gives out the greatest priority first, and is first in, first out
/// within a priority.
///
/// Pushes and pops take O(log n) time. Wrap the priority in [`Reverse`] for the least first.
/// Clones share one queue.
///
/// # Fairness
///
/// An item wakes one waiting consumer, oldest first.
///
/// # Examples
///
/// ```
/// use tvar_channels::TPriorityQueue;
/// use tvar_stm::atomically;
///
/// let jobs = TPriorityQueue::new();
/// for (priority, job) in [(1, "sweep"), (9, "alarm"), (1, "dust")] {
///     atomically(|tx| Ok(jobs.push(tx, priority, job))).wait();
/// }
/// let next = || atomically(|tx| jobs.pop(tx)).wait();
/// assert_eq!([next(), next(), next()], [(9, "alarm"), (1, "sweep"), (1, "dust")]);
/// ```
pub struct TPriorityQueue<P, T> {
    /// Keyed by priority, then by order of arrival.
    items: TOrdMap<(Reverse<P>, u64), T>,
    /// How many items have ever been pushed. Consumers wait in turn on this.
    pushed: TVar<u64>,
}

impl<P: Ord + Send + Sync + 'static, T: Send + Sync + 'static> TPriorityQueue<P, T> {
    /// Creates an empty queue.
    pub fn new() -> Self {
        TPriorityQueue { items: TOrdMap::new(), pushed: TVar::new(0) }
    }

    /// Adds an item behind all those of the same or a greater priority.
    pub fn push(&self, tx: &Tx, priority: P, value: T) {
        let arrival = *self.pushed.read(tx);
        self.items.insert(tx, (Reverse(priority), arrival), value);
        self.pushed.write(tx, arrival + 1);
    }

    /// Removes the first item and returns it with its priority, waiting while the queue is empty.
    pub fn pop(&self, tx: &Tx) -> Result<(P, T), Retry>
    where
        P: Clone,
        T: Clone,
    {
        self.pushed.wait_in_turn(tx, ONLY_LINE, || !self.is_empty(tx))?;
        self.try_pop(tx).ok_or(Retry)
    }

    /// Removes the first item and returns it with its priority, if there is one.
    pub fn try_pop(&self, tx: &Tx) -> Option<(P, T)>
    where
        P: Clone,
        T: Clone,
    {
        let ((Reverse(priority), _), value) = self.items.pop_first(tx)?;
        self.pushed.end_turn(tx, ONLY_LINE, || self.is_empty(tx));
        Some((priority.clone(), value.clone()))
    }

    /// Returns the first item without removing it, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<(&'t P, &'t T), Retry> {
        find_in_turn(&self.pushed, tx, ONLY_LINE, || self.try_peek(tx))
    }

    /// Returns the first item without removing it, if there is one.
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<(&'t P, &'t T)> {
        self.items.first_key_value(tx).map(|((Reverse(priority), _), value)| (priority, value))
    }

    /// Returns the number of items.
    pub fn len(&self, tx: &Tx) -> usize {
        self.items.len(tx)
    }

    /// Returns whether a pop would wait.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.items.is_empty(tx)
    }

    /// Removes all items.
    pub fn clear(&self, tx: &Tx) {
        self.items.clear(tx);
    }
}

impl<P, T> Clone for TPriorityQueue<P, T> {
    fn clone(&self) -> Self {
        TPriorityQueue { items: self.items.clone(), pushed: self.pushed.clone() }
    }
}

impl<P: Ord + Send + Sync + 'static, T: Send + Sync + 'static> Default for TPriorityQueue<P, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P, T> fmt::Debug for TPriorityQueue<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TPriorityQueue").finish_non_exhaustive()
    }
}
