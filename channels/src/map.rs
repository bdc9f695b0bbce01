//! A hash map with a variable for each value.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use tvar_stm::{TVar, Tx};

use crate::trie::Trie;

/// A hash map in which transactions on different keys seldom conflict.
///
/// The map grows and shrinks a few entries at a time, so no operation pauses to rehash. Each map
/// hashes with its own random key, as [`HashMap`](std::collections::HashMap) does, so clients
/// cannot choose keys that collide. Clones of a `TMap` are handles to the same map.
///
/// Methods that take a value out return a reference, which is valid until the attempt ends: the
/// map must keep the value in case the transaction is undone.
///
/// ```
/// use tvar_channels::TMap;
/// use tvar_stm::{Retry, atomically};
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
/// a small map, and fewer as it grows. [`len`](Self::len), [`is_empty`](Self::is_empty) and
/// iteration depend on every key.
pub struct TMap<K, V> {
    trie: Trie<K, TVar<V>>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TMap<K, V> {
    /// Creates an empty map.
    pub fn new() -> Self {
        Self { trie: Trie::new() }
    }

    /// Returns the number of keys, without visiting them.
    pub fn len(&self, tx: &Tx) -> usize {
        self.trie.len(tx)
    }

    /// Returns whether the map has no keys.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.len(tx) == 0
    }

    /// Removes every key. The transaction does not visit them; they are dropped after the commit.
    pub fn clear(&self, tx: &Tx) {
        self.trie.clear(tx);
    }

    /// Visits the keys and their values in an arbitrary order.
    ///
    /// Other transactions never affect what it yields. If this transaction adds or removes a key
    /// meanwhile, that key may or may not be visited; every other key is visited once.
    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = (&'t K, &'t V)> + use<'t, K, V> {
        self.trie.iter(tx).map(|entry| (&entry.key, entry.payload.read(tx)))
    }

    /// Visits the keys, like [`iter`](Self::iter) but without depending on their values.
    pub fn keys<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t K> + use<'t, K, V> {
        self.trie.iter(tx).map(|entry| &entry.key)
    }

    /// Visits the values, like [`iter`](Self::iter).
    pub fn values<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t V> + use<'t, K, V> {
        self.iter(tx).map(|(_, value)| value)
    }

    /// Removes the keys for which `keep` returns false.
    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&K, &V) -> bool) {
        self.trie.retain(tx, |entry| keep(&entry.key, entry.payload.read(tx)));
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
        self.trie.find(tx, key).entry().map(|entry| (&entry.key, entry.payload.read(tx)))
    }

    /// Returns whether `key` is present, without depending on its value.
    pub fn contains_key<Q>(&self, tx: &Tx, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.trie.find(tx, key).entry().is_some()
    }

    /// Sets the value of `key`, without reading the old one. A key that is already there is kept.
    pub fn insert(&self, tx: &Tx, key: K, value: V) {
        let place = self.trie.find(tx, &key);
        match place.entry() {
            Some(entry) => entry.payload.write(tx, value),
            None => place.insert(key, TVar::new(value)),
        }
    }

    /// Like [`insert`](Self::insert), and returns the old value.
    pub fn replace<'t>(&self, tx: &'t Tx, key: K, value: V) -> Option<&'t V> {
        let place = self.trie.find(tx, &key);
        if let Some(entry) = place.entry() {
            return Some(entry.payload.replace(tx, value));
        }
        place.insert(key, TVar::new(value));
        None
    }

    /// Removes `key`, if it is there.
    pub fn remove<Q>(&self, tx: &Tx, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.trie.find(tx, key).remove();
    }

    /// Removes `key` and returns its value.
    pub fn take<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.trie.find(tx, key).remove().map(|entry| entry.payload.read(tx))
    }

    /// Changes the value of `key` in place, as [`TVar::modify`] does. Returns `None` if it is absent.
    pub fn modify<Q, R>(&self, tx: &Tx, key: &Q, f: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
        V: Clone,
    {
        self.trie.find(tx, key).entry().map(|entry| entry.payload.modify(tx, f))
    }

    /// Changes the value of `key` in place, first inserting `V::default()` if it is absent.
    ///
    /// ```
    /// # use tvar_channels::TMap;
    /// # use tvar_stm::atomically;
    /// let visits = TMap::<&str, u64>::new();
    /// atomically(|tx| Ok(visits.modify_or_default(tx, "/", |count| *count += 1))).wait();
    /// assert_eq!(atomically(|tx| Ok(visits.get(tx, "/").copied())).wait(), Some(1));
    /// ```
    pub fn modify_or_default<R>(&self, tx: &Tx, key: K, f: impl FnOnce(&mut V) -> R) -> R
    where
        V: Clone + Default,
    {
        self.variable_or_insert_with(tx, key, V::default, |value| value.modify(tx, f))
    }

    /// Returns the value of `key`, first inserting `default()` if it is absent.
    pub fn get_or_insert_with<'t>(&self, tx: &'t Tx, key: K, default: impl FnOnce() -> V) -> &'t V {
        self.variable_or_insert_with(tx, key, default, |value| value.read(tx))
    }

    fn variable_or_insert_with<R>(
        &self,
        tx: &Tx,
        key: K,
        default: impl FnOnce() -> V,
        then: impl FnOnce(&TVar<V>) -> R,
    ) -> R {
        if let Some(entry) = self.trie.find(tx, &key).entry() {
            return then(&entry.payload);
        }
        let value = TVar::new(default());
        // `default` may have changed the map, so search again.
        let place = self.trie.find(tx, &key);
        if let Some(entry) = place.entry() {
            return then(&entry.payload);
        }
        place.insert(key, value.clone());
        then(&value)
    }
}

impl<K, V> Clone for TMap<K, V> {
    fn clone(&self) -> Self {
        Self { trie: self.trie.clone() }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for TMap<K, V> {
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
        Self { trie: pairs.into_iter().map(|(key, value)| (key, TVar::new(value))).collect() }
    }
}

impl<K, V> fmt::Debug for TMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMap").finish_non_exhaustive()
    }
}
