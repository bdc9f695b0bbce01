//! A hash set.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use tvar_stm::Tx;
use tvar_stm::embedded::{Origin, Ref};

use crate::table::{Cursor, Place, Table};

/// A hash set in which transactions on different values seldom conflict.
///
/// It grows, conflicts and wakes as the keys of a [`TMap`](crate::TMap) do. Clones of a `TSet` are
/// handles to the same set.
///
/// ```
/// use tvar::{TSet, atomically, check};
///
/// let busy = TSet::new();
/// // Waits until both files are free, then claims both.
/// atomically(|tx| check(busy.insert(tx, "a.txt") && busy.insert(tx, "b.txt"))).wait();
/// assert!(atomically(|tx| Ok(busy.remove(tx, "a.txt"))).wait());
/// ```
pub struct TSet<T> {
    table: Table<T>,
}

impl<T: Send + Sync + 'static> TSet<T> {
    /// Creates an empty set.
    #[track_caller]
    pub fn new() -> Self {
        Self { table: Table::new(Origin::here()) }
    }

    /// Returns the number of values, without visiting them.
    pub fn len(&self, tx: &Tx) -> usize {
        self.table.len(tx)
    }

    /// Returns whether the set has no values.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.table.is_empty(tx)
    }

    /// Removes every value. The transaction does not visit them; they are dropped after the commit.
    pub fn clear(&self, tx: &Tx) {
        self.table.clear(tx);
    }

    /// Visits the values in an arbitrary order, like [`TMap::keys`](crate::TMap::keys).
    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t T> + use<'t, T> {
        self.table.iter(tx).map(Ref::get)
    }

    /// Gives the next page of a walk that may span many transactions, like
    /// [`TMap::scan`](crate::TMap::scan).
    pub fn scan<'t>(&self, tx: &'t Tx, from: Cursor, count: usize) -> (Vec<&'t T>, Option<Cursor>) {
        self.table.scan(tx, from, count, Ref::get)
    }

    /// Removes the values for which `keep` returns false.
    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&T) -> bool) {
        self.table.retain(tx, |value| keep(&value), drop);
    }
}

impl<T: Hash + Eq + Send + Sync + 'static> TSet<T> {
    /// Returns whether `value` is present.
    pub fn contains<Q>(&self, tx: &Tx, value: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get(tx, value).is_some()
    }

    /// Returns the stored value that equals `value`.
    pub fn get<'t, Q>(&self, tx: &'t Tx, value: &Q) -> Option<&'t T>
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(tx, value).item().map(Ref::get)
    }

    /// Adds `value` and returns true, or writes nothing and returns false if it is already there.
    pub fn insert(&self, tx: &Tx, value: T) -> bool {
        let place = self.find(tx, &value);
        let is_new = place.item().is_none();
        if is_new {
            place.insert(value);
        }
        is_new
    }

    /// Removes `value`, and returns whether it was there.
    pub fn remove<Q>(&self, tx: &Tx, value: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(tx, value).remove().is_some()
    }

    #[inline]
    fn find<'t, Q>(&self, tx: &'t Tx, value: &Q) -> Place<'t, T>
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.table.find(tx, value, |other| other.borrow() == value)
    }
}

impl<T> Clone for TSet<T> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TSet<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Hash + Eq + Send + Sync + 'static> FromIterator<T> for TSet<T> {
    /// Builds a set without running a transaction.
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let pairs = values.into_iter().map(|value| (value, ()));
        Self { table: Table::collect(Origin::of::<Self>(), pairs, |_, value, ()| value) }
    }
}

impl<T> fmt::Debug for TSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TSet").finish_non_exhaustive()
    }
}
