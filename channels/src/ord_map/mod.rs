//! A map that keeps its keys in order.

mod range;
mod tree;

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Bound::{Excluded, Included};
use std::ops::RangeBounds;
use std::sync::Arc;

use tvar_stm::{TVar, Tx};

use self::range::Range;
use self::tree::{End, Entry, Node};
use crate::TCounter;

/// A map that keeps its keys in order, like [`BTreeMap`].
///
/// An operation on one key takes O(log n) time. Clones of a `TOrdMap` are handles to the same map.
/// As with [`TMap`](crate::TMap), methods that take a value out return a reference, which is valid
/// until the attempt ends.
///
/// ```
/// use tvar_channels::TOrdMap;
/// use tvar_stm::{Retry, atomically};
///
/// let offers: TOrdMap<u32, &str> = [(103, "cy"), (99, "al"), (101, "bo")].into_iter().collect();
///
/// let affordable = atomically(|tx| Ok(offers.range(tx, ..=101).count())).wait();
/// assert_eq!(affordable, 2);
///
/// // Waits for an offer, then takes the cheapest.
/// let seller = atomically(|tx| Ok(*offers.pop_first(tx).ok_or(Retry)?.1)).wait();
/// assert_eq!(seller, "al");
/// ```
///
/// # Conflicts and waking
///
/// Changing the value of a key disturbs only those who read that value. Adding or removing a key
/// disturbs those who looked among the dozen or so keys around it, and now and then a wider
/// neighbourhood, when the tree is rebalanced. A range depends only on the part that was iterated.
/// If order does not matter, `TMap` is faster, and spreads consecutive keys apart.
pub struct TOrdMap<K, V> {
    root: TVar<Node<K, V>>,
    len: TCounter,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TOrdMap<K, V> {
    /// Creates an empty map.
    pub fn new() -> Self {
        Self { root: TVar::new(Node::from_sorted(Vec::new())), len: TCounter::new(0) }
    }

    /// Returns the number of keys, without visiting them.
    pub fn len(&self, tx: &Tx) -> usize {
        self.len.get(tx) as usize
    }

    /// Returns whether the map has no keys.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.root.read(tx).is_empty()
    }

    /// Removes every key. The transaction does not visit them; they are dropped after the commit.
    pub fn clear(&self, tx: &Tx) {
        self.root.write(tx, Node::from_sorted(Vec::new()));
        self.len.set(tx, 0);
    }

    /// Returns the least key and its value.
    pub fn first_key_value<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.root.read(tx).run_from(tx, End::First, |_| false).first().map(|entry| entry.read(tx))
    }

    /// Returns the greatest key and its value.
    pub fn last_key_value<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.root.read(tx).run_from(tx, End::Last, |_| false).last().map(|entry| entry.read(tx))
    }

    /// Removes the least key, and returns it with its value. To wait for one, add `.ok_or(Retry)`.
    pub fn pop_first<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        Node::pop(&self.root, tx, End::First).map(|entry| self.count_removed(tx, entry))
    }

    /// Removes the greatest key, and returns it with its value.
    pub fn pop_last<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        Node::pop(&self.root, tx, End::Last).map(|entry| self.count_removed(tx, entry))
    }

    fn count_removed<'t>(&self, tx: &'t Tx, entry: &'t Entry<K, V>) -> (&'t K, &'t V) {
        self.len.add(tx, -1);
        entry.read(tx)
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TOrdMap<K, V> {
    /// Returns the value of `key`. To wait for an absent key, use `get(tx, key).ok_or(Retry)`.
    pub fn get<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
    {
        self.find(tx, key).map(|entry| entry.value.read(tx))
    }

    /// Returns the stored key that equals `key`, and its value.
    pub fn get_key_value<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<(&'t K, &'t V)>
    where
        K: Borrow<Q>,
    {
        self.find(tx, key).map(|entry| entry.read(tx))
    }

    /// Returns whether `key` is present, without depending on its value.
    pub fn contains_key<Q: Ord + ?Sized>(&self, tx: &Tx, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.find(tx, key).is_some()
    }

    /// Sets the value of `key`, without reading the old one. A key that is already there is kept.
    pub fn insert(&self, tx: &Tx, key: K, value: V) {
        match self.find(tx, &key) {
            Some(entry) => entry.value.write(tx, value),
            None => self.insert_absent(tx, key, TVar::new(value)),
        }
    }

    /// Like [`insert`](Self::insert), and returns the old value.
    pub fn replace<'t>(&self, tx: &'t Tx, key: K, value: V) -> Option<&'t V> {
        if let Some(entry) = self.find(tx, &key) {
            return Some(entry.value.replace(tx, value));
        }
        self.insert_absent(tx, key, TVar::new(value));
        None
    }

    /// Removes `key`, if it is there.
    pub fn remove<Q: Ord + ?Sized>(&self, tx: &Tx, key: &Q)
    where
        K: Borrow<Q>,
    {
        self.take(tx, key);
    }

    /// Removes `key` and returns its value.
    pub fn take<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
    {
        let entry = Node::remove(&self.root, tx, |other| other.borrow().cmp(key))?;
        Some(self.count_removed(tx, entry).1)
    }

    /// Changes the value of `key` in place, as [`TVar::modify`] does. Returns `None` if it is absent.
    pub fn modify<Q, R>(&self, tx: &Tx, key: &Q, f: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        V: Clone,
    {
        self.find(tx, key).map(|entry| entry.value.modify(tx, f))
    }

    /// Changes the value of `key` in place, first inserting `V::default()` if it is absent.
    pub fn modify_or_default<R>(&self, tx: &Tx, key: K, f: impl FnOnce(&mut V) -> R) -> R
    where
        V: Clone + Default,
    {
        self.variable_or_insert_with(tx, key, V::default).modify(tx, f)
    }

    /// Returns the value of `key`, first inserting `default()` if it is absent.
    pub fn get_or_insert_with<'t>(&self, tx: &'t Tx, key: K, default: impl FnOnce() -> V) -> &'t V {
        self.variable_or_insert_with(tx, key, default).read(tx)
    }

    /// Visits the keys in `range` and their values, in ascending order.
    ///
    /// Other transactions never affect what it yields. If this transaction adds or removes a key
    /// meanwhile, that key may or may not be visited; every other key is visited once.
    ///
    /// # Panics
    ///
    /// If the range starts after it ends.
    #[track_caller]
    pub fn range<'t, Q, R>(
        &'t self,
        tx: &'t Tx,
        range: R,
    ) -> impl DoubleEndedIterator<Item = (&'t K, &'t V)> + use<'t, K, V, Q, R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        if let (Included(start) | Excluded(start), Included(end) | Excluded(end)) =
            (range.start_bound(), range.end_bound())
        {
            assert!(start <= end, "the range starts after it ends: swap the bounds, and use `rev`");
        }
        Range::new(&self.root, tx, range).map(|entry| entry.read(tx))
    }

    /// Visits all the keys and their values, like [`range`](Self::range).
    pub fn iter<'t>(&'t self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = (&'t K, &'t V)> {
        self.range::<K, _>(tx, ..)
    }

    /// Visits the keys in ascending order, without depending on their values.
    pub fn keys<'t>(&'t self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = &'t K> {
        Range::<K, V, K, _>::new(&self.root, tx, ..).map(|entry| &entry.key)
    }

    /// Visits the values in the order of their keys.
    pub fn values<'t>(&'t self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = &'t V> {
        self.iter(tx).map(|(_, value)| value)
    }

    /// Removes the keys for which `keep` returns false, visiting them in ascending order.
    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&K, &V) -> bool) {
        for (key, value) in self.iter(tx) {
            if !keep(key, value) {
                self.remove(tx, key);
            }
        }
    }

    fn find<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<&'t Entry<K, V>>
    where
        K: Borrow<Q>,
    {
        self.root.read(tx).find(tx, |other| other.borrow().cmp(key))
    }

    fn insert_absent(&self, tx: &Tx, key: K, value: TVar<V>) {
        Node::insert(&self.root, tx, key, value);
        self.len.add(tx, 1);
    }

    fn variable_or_insert_with(&self, tx: &Tx, key: K, default: impl FnOnce() -> V) -> TVar<V> {
        if let Some(entry) = self.find(tx, &key) {
            return entry.value.clone();
        }
        let value = TVar::new(default());
        // `default` may have inserted the key itself.
        if let Some(entry) = self.find(tx, &key) {
            return entry.value.clone();
        }
        self.insert_absent(tx, key, value.clone());
        value
    }
}

impl<K, V> Clone for TOrdMap<K, V> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), len: self.len.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for TOrdMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> FromIterator<(K, V)> for TOrdMap<K, V>
where
    K: Ord + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Builds a map without running a transaction. Of equal keys, the last one's value is kept.
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let sorted: BTreeMap<K, V> = pairs.into_iter().collect();
        let len = TCounter::new(sorted.len() as i64);
        let entries =
            sorted.into_iter().map(|(key, value)| Arc::new(Entry { key, value: TVar::new(value) }));
        Self { root: TVar::new(Node::from_sorted(entries.collect())), len }
    }
}

impl<K, V> fmt::Debug for TOrdMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TOrdMap").finish_non_exhaustive()
    }
}
