//! A map that keeps its keys in order.

mod range;

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Bound::{Excluded, Included};
use std::ops::RangeBounds;

use tvar_stm::Tx;
use tvar_stm::embedded::{Origin, Ref};

use self::range::Range;
use crate::TCounter;
use crate::entry::Entry;
use crate::step::undo_on_panic;
use crate::tree::{End, Place, Tree};

/// A map that keeps its keys in order, like [`BTreeMap`].
///
/// An operation on one key takes O(log n) time. Clones of a `TOrdMap` are handles to the same map.
/// As with [`TMap`](crate::TMap), methods that take a value out return a reference, which is valid
/// until the attempt ends.
///
/// ```
/// use tvar::{Retry, TOrdMap, atomically};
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
/// disturbs those who looked among the twenty or so keys around it, and now and then a wider
/// neighbourhood, when the tree is rebalanced. A range depends only on the part that was iterated.
/// A step that returns nothing does not wake its own transaction.
/// If order does not matter, `TMap` is faster, and spreads consecutive keys apart.
pub struct TOrdMap<K, V> {
    tree: Tree<Entry<K, V>>,
    len: TCounter,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TOrdMap<K, V> {
    /// Creates an empty map.
    #[track_caller]
    pub fn new() -> Self {
        Self::from_sorted(Origin::here(), Vec::new())
    }

    fn from_sorted(origin: Origin, entries: Vec<Entry<K, V>>) -> Self {
        let len = TCounter::with_origin(origin.clone(), entries.len() as i64);
        Self { tree: Tree::from_sorted(origin, entries), len }
    }

    /// Returns the number of keys, without visiting them.
    pub fn len(&self, tx: &Tx) -> usize {
        self.len.get(tx) as usize
    }

    /// Returns whether the map has no keys.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.tree.is_empty(tx)
    }

    /// Removes every key. The transaction does not visit them; they are dropped after the commit.
    pub fn clear(&self, tx: &Tx) {
        if !tx.unwatched(|| self.is_empty(tx)) {
            self.tree.clear(tx);
            self.len.set(tx, 0);
        }
    }

    /// Returns the least key and its value.
    pub fn first_key_value<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.tree.end(tx, End::First).item().map(Entry::pair)
    }

    /// Returns the greatest key and its value.
    pub fn last_key_value<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.tree.end(tx, End::Last).item().map(Entry::pair)
    }

    /// Removes the least key, and returns it with its value. To wait for one, add `.ok_or(Retry)`.
    pub fn pop_first<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.remove_at(self.tree.end(tx, End::First)).map(Entry::pair)
    }

    /// Removes the greatest key, and returns it with its value.
    pub fn pop_last<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.remove_at(self.tree.end(tx, End::Last)).map(Entry::pair)
    }

    #[inline]
    fn add_at<'t>(&self, place: Place<'t, Entry<K, V>>, key: K, value: V) -> Ref<'t, Entry<K, V>> {
        let entry = Entry::new(place.origin(), key, value);
        let entry = place.insert(entry);
        self.len.add(entry.tx(), 1);
        entry
    }

    #[inline]
    fn remove_at<'t>(&self, place: Place<'t, Entry<K, V>>) -> Option<Ref<'t, Entry<K, V>>> {
        place.remove().inspect(Entry::wake_readers).inspect(|entry| self.len.add(entry.tx(), -1))
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TOrdMap<K, V> {
    /// Returns the value of `key`. To wait for an absent key, use `get(tx, key).ok_or(Retry)`.
    pub fn get<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
    {
        self.find_value(tx, key).item().map(Entry::value)
    }

    /// Returns the stored key that equals `key`, and its value.
    pub fn get_key_value<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<(&'t K, &'t V)>
    where
        K: Borrow<Q>,
    {
        self.find_value(tx, key).item().map(Entry::pair)
    }

    /// Returns whether `key` is present, without depending on its value.
    pub fn contains_key<Q: Ord + ?Sized>(&self, tx: &Tx, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.find(tx, key).item().is_some()
    }

    /// Sets the value of `key`, without reading the old one. A key that is already there is kept.
    pub fn insert(&self, tx: &Tx, key: K, value: V) {
        let place = tx.unwatched(|| self.find(tx, &key));
        match place.item() {
            Some(entry) => Entry::variable(entry).write(value),
            None => _ = self.add_at(place, key, value),
        }
    }

    /// Like [`insert`](Self::insert), and returns the old value.
    pub fn replace<'t>(&self, tx: &'t Tx, key: K, value: V) -> Option<&'t V> {
        let place = self.find_value(tx, &key);
        if let Some(entry) = place.item() {
            return Some(Entry::variable(entry).replace(value));
        }
        self.add_at(place, key, value);
        None
    }

    /// Removes `key`, if it is there.
    pub fn remove<Q: Ord + ?Sized>(&self, tx: &Tx, key: &Q)
    where
        K: Borrow<Q>,
    {
        self.remove_at(tx.unwatched(|| self.find(tx, key)));
    }

    /// Removes `key` and returns its value.
    pub fn take<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
    {
        self.remove_at(self.find_value(tx, key)).map(Entry::value)
    }

    /// Changes the value of `key` in place, as [`TVar::modify`](tvar_stm::TVar::modify) does. Returns `None` if it is absent.
    pub fn modify<Q, R>(&self, tx: &Tx, key: &Q, f: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        V: Clone,
    {
        self.find_value(tx, key).item().map(|entry| Entry::variable(entry).modify(f))
    }

    /// Changes the value of `key` in place, first inserting `V::default()` if it is absent.
    pub fn modify_or_default<R>(&self, tx: &Tx, key: K, f: impl FnOnce(&mut V) -> R) -> R
    where
        V: Clone + Default,
    {
        match self.find_value(tx, &key).item() {
            Some(entry) => Entry::variable(entry).modify(f),
            None => undo_on_panic(tx, || {
                Entry::variable(self.add_if_absent(tx, key, V::default())).modify(f)
            }),
        }
    }

    /// Returns the value of `key`, first inserting `default()` if it is absent.
    pub fn get_or_insert_with<'t>(&self, tx: &'t Tx, key: K, default: impl FnOnce() -> V) -> &'t V {
        let found = self.find_value(tx, &key).item();
        Entry::value(found.unwrap_or_else(|| self.add_if_absent(tx, key, default())))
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
        Range::new(&self.tree, tx, range).map(Entry::pair)
    }

    /// Visits all the keys and their values, like [`range`](Self::range).
    pub fn iter<'t>(&'t self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = (&'t K, &'t V)> {
        self.range::<K, _>(tx, ..)
    }

    /// Visits the keys in ascending order, without depending on their values.
    pub fn keys<'t>(&'t self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = &'t K> {
        Range::<K, V, K, _>::new(&self.tree, tx, ..).map(Entry::key)
    }

    /// Visits the values in the order of their keys.
    pub fn values<'t>(&'t self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = &'t V> {
        self.iter(tx).map(|(_, value)| value)
    }

    /// Removes the keys for which `keep` returns false, visiting them in ascending order.
    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&K, &V) -> bool) {
        undo_on_panic(tx, || {
            for (key, value) in self.iter(tx) {
                if !keep(key, value) {
                    self.remove(tx, key);
                }
            }
        });
    }

    #[inline]
    fn find<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Place<'t, Entry<K, V>>
    where
        K: Borrow<Q>,
    {
        self.tree.find(tx, |entry| entry.key.borrow().cmp(key))
    }

    /// For a step that goes on to read the value, if there is one.
    #[inline]
    fn find_value<'t, Q: Ord + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Place<'t, Entry<K, V>>
    where
        K: Borrow<Q>,
    {
        self.tree.find_to_watch(tx, |entry| entry.key.borrow().cmp(key))
    }

    /// Searches again, since the code that made `value` may have changed the map.
    fn add_if_absent<'t>(&self, tx: &'t Tx, key: K, value: V) -> Ref<'t, Entry<K, V>> {
        let place = self.find(tx, &key);
        place.item().unwrap_or_else(|| self.add_at(place, key, value))
    }
}

impl<K, V> Clone for TOrdMap<K, V> {
    fn clone(&self) -> Self {
        Self { tree: self.tree.clone(), len: self.len.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for TOrdMap<K, V> {
    #[track_caller]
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
        let origin = Origin::of::<Self>();
        let entries = sorted.into_iter().map(|(key, value)| Entry::new(&origin, key, value));
        Self::from_sorted(origin.clone(), entries.collect())
    }
}

impl<K, V> fmt::Debug for TOrdMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TOrdMap").finish_non_exhaustive()
    }
}
