//! A hash map with a variable for each value.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use tvar_stm::Tx;
use tvar_stm::embedded::{Origin, Ref};

use crate::entry::Entry;
use crate::step::undo_on_panic;
use crate::table::{Cursor, Place, Table};

/// A hash map in which transactions on different keys seldom conflict.
///
/// The map grows and shrinks by parts, and never hashes or moves a key again. Each map
/// hashes with its own random key, as [`HashMap`](std::collections::HashMap) does, so clients
/// cannot choose keys that collide. Clones of a `TMap` are handles to the same map.
///
/// Methods that take a value out return a reference, which is valid until the attempt ends: the
/// map must keep the value in case the transaction is undone.
///
/// ```
/// use tvar::{Retry, TMap, atomically};
///
/// let replies = TMap::<String, u32>::new();
/// std::thread::scope(|threads| {
///     threads.spawn(|| {
///         atomically(|tx| Ok(replies.insert(tx, "answer".to_owned(), 42))).wait()
///     });
///     // Waits until the key is there, then takes it.
///     let reply = atomically(|tx| replies.take(tx, "answer").copied().ok_or(Retry)).wait();
///     assert_eq!(reply, 42);
/// });
/// ```
///
/// # Conflicts and waking
///
/// Changing the value of a key disturbs only those who read that value. Adding or removing a key
/// also disturbs those who looked up one of the few keys stored beside it: about one key in 64 in
/// a small map, and fewer as it grows. Now and then it resizes a part of the map, which disturbs
/// all who looked there. [`len`](Self::len), [`is_empty`](Self::is_empty) and iteration conflict
/// with every addition and removal. A step that returns nothing does not wake its own transaction.
pub struct TMap<K, V> {
    table: Table<Entry<K, V>>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TMap<K, V> {
    /// Creates an empty map.
    #[track_caller]
    pub fn new() -> Self {
        Self { table: Table::new(Origin::here()) }
    }

    /// Returns the number of keys, without visiting them.
    pub fn len(&self, tx: &Tx) -> usize {
        self.table.len(tx)
    }

    /// Returns whether the map has no keys.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.table.is_empty(tx)
    }

    /// Removes every key. The transaction does not visit them; they are dropped after the commit.
    pub fn clear(&self, tx: &Tx) {
        self.table.clear(tx);
    }

    /// Visits the keys and their values in an arbitrary order.
    ///
    /// Other transactions never affect what it yields. If this transaction adds or removes a key
    /// meanwhile, that key may or may not be visited; every other key is visited once.
    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = (&'t K, &'t V)> + use<'t, K, V> {
        self.table.iter(tx).map(Entry::pair)
    }

    /// Visits the keys, like [`iter`](Self::iter) but without depending on their values.
    pub fn keys<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t K> + use<'t, K, V> {
        self.table.iter(tx).map(Entry::key)
    }

    /// Visits the values, like [`iter`](Self::iter).
    pub fn values<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t V> + use<'t, K, V> {
        self.iter(tx).map(|(_, value)| value)
    }

    /// Gives the next page of a walk that may span many transactions, and the cursor for the page
    /// after it, or `None` if it was the last.
    ///
    /// A key that is in the map from the first page to the last is given exactly once, however the
    /// map grows or shrinks. One that is added or removed meanwhile is given once or not at all.
    /// Each page is one snapshot, but the walk as a whole is not. A page has at least `count` keys
    /// unless it is the last, and seldom more than 20 beyond that.
    ///
    /// ```
    /// use tvar::{Cursor, TMap, atomically};
    ///
    /// let sizes: TMap<u32, u64> = (0..1000).map(|file| (file, 2)).collect();
    /// let (mut total, mut cursor) = (0, Some(Cursor::START));
    /// while let Some(from) = cursor {
    ///     let (sum, next) = atomically(|tx| {
    ///         let (page, next) = sizes.scan(tx, from, 100);
    ///         Ok((page.into_iter().map(|(_, size)| size).sum::<u64>(), next))
    ///     })
    ///     .wait();
    ///     (total, cursor) = (total + sum, next);
    /// }
    /// assert_eq!(total, 2000);
    /// ```
    pub fn scan<'t>(
        &self,
        tx: &'t Tx,
        from: Cursor,
        count: usize,
    ) -> (Vec<(&'t K, &'t V)>, Option<Cursor>) {
        self.table.scan(tx, from, count, Entry::pair)
    }

    /// Like [`scan`](Self::scan), but gives the keys without depending on their values.
    pub fn scan_keys<'t>(
        &self,
        tx: &'t Tx,
        from: Cursor,
        count: usize,
    ) -> (Vec<&'t K>, Option<Cursor>) {
        self.table.scan(tx, from, count, Entry::key)
    }

    /// Removes the keys for which `keep` returns false.
    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&K, &V) -> bool) {
        let keep = |entry: Ref<'_, _>| keep(Entry::key(entry), Entry::value(entry));
        self.table.retain(tx, keep, |entry| Entry::wake_readers(&entry));
    }
}

impl<K: Hash + Eq + Send + Sync + 'static, V: Send + Sync + 'static> TMap<K, V> {
    /// Returns the value of `key`. To wait for an absent key, use `get(tx, key).ok_or(Retry)`.
    pub fn get<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get_key_value(tx, key).map(|(_, value)| value)
    }

    /// Returns the stored key that equals `key`, and its value.
    pub fn get_key_value<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Option<(&'t K, &'t V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find_value(tx, key).item().map(Entry::pair)
    }

    /// Returns whether `key` is present, without depending on its value.
    pub fn contains_key<Q>(&self, tx: &Tx, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find(tx, key).item().is_some()
    }

    /// Sets the value of `key`, without reading the old one. A key that is already there is kept.
    pub fn insert(&self, tx: &Tx, key: K, value: V) {
        let place = tx.unwatched(|| self.find(tx, &key));
        match place.item() {
            Some(entry) => Entry::variable(entry).write(value),
            None => _ = add(place, key, value),
        }
    }

    /// Like [`insert`](Self::insert), and returns the old value.
    pub fn replace<'t>(&self, tx: &'t Tx, key: K, value: V) -> Option<&'t V> {
        let place = self.find_value(tx, &key);
        if let Some(entry) = place.item() {
            return Some(Entry::variable(entry).replace(value));
        }
        add(place, key, value);
        None
    }

    /// Removes `key`, if it is there.
    pub fn remove<Q>(&self, tx: &Tx, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        tx.unwatched(|| self.find(tx, key)).remove().inspect(Entry::wake_readers);
    }

    /// Removes `key` and returns its value.
    pub fn take<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find_value(tx, key).remove().inspect(Entry::wake_readers).map(Entry::value)
    }

    /// Changes the value of `key` in place, as [`TVar::modify`](tvar_stm::TVar::modify) does. Returns `None` if it is absent.
    pub fn modify<Q, R>(&self, tx: &Tx, key: &Q, f: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.find_value(tx, key).item().map(|entry| Entry::variable(entry).modify(f))
    }

    /// Changes the value of `key` in place, first inserting `V::default()` if it is absent.
    ///
    /// ```
    /// # use tvar::{TMap, atomically};
    /// let visits = TMap::<&str, u64>::new();
    /// atomically(|tx| Ok(visits.modify_or_default(tx, "/", |count| *count += 1))).wait();
    /// assert_eq!(atomically(|tx| Ok(visits.get(tx, "/").copied())).wait(), Some(1));
    /// ```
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

    #[inline]
    fn find<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Place<'t, Entry<K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.table.find(tx, key, |entry| entry.key.borrow() == key)
    }

    /// For a step that goes on to read the value, if there is one.
    #[inline]
    fn find_value<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Place<'t, Entry<K, V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.table.find_to_watch(tx, key, |entry| entry.key.borrow() == key)
    }

    /// Searches again, since the code that made `value` may have changed the map.
    fn add_if_absent<'t>(&self, tx: &'t Tx, key: K, value: V) -> Ref<'t, Entry<K, V>> {
        let place = self.find(tx, &key);
        place.item().unwrap_or_else(|| add(place, key, value))
    }
}

#[inline]
fn add<K, V>(place: Place<'_, Entry<K, V>>, key: K, value: V) -> Ref<'_, Entry<K, V>>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    let entry = Entry::new(place.origin(), key, value);
    place.insert(entry)
}

impl<K, V> Clone for TMap<K, V> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for TMap<K, V> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> FromIterator<(K, V)> for TMap<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Builds a map without running a transaction. Of equal keys, the last one's value is kept.
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self { table: Table::collect(Origin::of::<Self>(), pairs, Entry::new) }
    }
}

impl<K, V> fmt::Debug for TMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMap").finish_non_exhaustive()
    }
}
