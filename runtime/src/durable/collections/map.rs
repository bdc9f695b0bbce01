//! Durable maps, with a row for each key.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::ops::RangeBounds;
use std::sync::Arc;

use tvar_channels::{TMap, TOrdMap};
use tvar_stm::{Stop, Tx};

use super::table::Table;
use crate::durable::codec::Data;
use crate::durable::error::Error;

/// A durable [`TMap`], from [`Schema::map`](crate::durable::Schema::map). It conflicts and wakes as
/// that does. Clones share one map.
///
/// ```
/// use tvar::durable::{Error, Map, Store};
///
/// /// Adds `amount` once for each `id`, however often it is called.
/// async fn deposit(
///     store: &Store,
///     (balances, deposits): &(Map<String, u64>, Map<u64, ()>),
///     (id, name, amount): (u64, &str, u64),
/// ) -> Result<(), Error> {
///     store
///         .atomically(|tx| {
///             if deposits.replace(tx, id, ())?.is_none() {
///                 balances.modify_or_default(tx, name.into(), |balance| *balance += amount)?;
///             }
///             Ok(())
///         })
///         .await
/// }
/// ```
pub struct Map<K: Data + Hash + Eq, V: Data> {
    pub(crate) table: Arc<Table<TMap<K, V>>>,
}

/// A durable [`TOrdMap`], from [`Schema::ord_map`](crate::durable::Schema::ord_map). It conflicts
/// and wakes as that does, and its order is `K`'s, not the database's. Clones share one map.
pub struct OrdMap<K: Data + Ord, V: Data> {
    pub(crate) table: Arc<Table<TOrdMap<K, V>>>,
}

/// What both maps have. `$key` is what each asks of a key, and `$iterator` what it iterates with.
macro_rules! map_methods {
    ($map:ident, $iterator:ident, $($key:tt)+) => {
        impl<K: Data + $($key)+, V: Data> $map<K, V> {
            /// The number of keys.
            pub fn len(&self, tx: &Tx) -> usize {
                self.table.entries(tx).len(tx)
            }

            /// Whether there are no keys.
            pub fn is_empty(&self, tx: &Tx) -> bool {
                self.table.entries(tx).is_empty(tx)
            }

            /// The value of `key`. To wait for an absent key, use `get(tx, key).ok_or(Retry)`.
            pub fn get<'t, Q: $($key)+ + ?Sized>(&self, tx: &'t Tx, key: &Q) -> Option<&'t V>
            where
                K: Borrow<Q>,
            {
                self.table.entries(tx).get(tx, key)
            }

            /// Whether `key` is present, without depending on its value.
            pub fn contains_key<Q: $($key)+ + ?Sized>(&self, tx: &Tx, key: &Q) -> bool
            where
                K: Borrow<Q>,
            {
                self.table.entries(tx).contains_key(tx, key)
            }

            /// Visits the keys and their values.
            pub fn iter<'t>(&self, tx: &'t Tx) -> impl $iterator<Item = (&'t K, &'t V)> + use<'t, K, V> {
                self.table.entries(tx).iter(tx)
            }

            /// Visits the keys, without depending on their values.
            pub fn keys<'t>(&self, tx: &'t Tx) -> impl $iterator<Item = &'t K> + use<'t, K, V> {
                self.table.entries(tx).keys(tx)
            }

            /// Visits the values.
            pub fn values<'t>(&self, tx: &'t Tx) -> impl $iterator<Item = &'t V> + use<'t, K, V> {
                self.table.entries(tx).values(tx)
            }

            /// Sets the value of `key`. A key that is already there is kept.
            pub fn insert<E: From<Error>>(&self, tx: &Tx, key: K, value: V) -> Result<(), Stop<E>> {
                self.replace(tx, key, value).map(drop)
            }

            /// Like [`insert`](Self::insert), and gives the old value.
            pub fn replace<'t, E: From<Error>>(&self, tx: &'t Tx, key: K, value: V) -> Result<Option<&'t V>, Stop<E>> {
                // Equal keys may differ in their JSON, and the row is under the first one's.
                let old = self.table.entries(tx).get_key_value(tx, &key);
                self.table.set(tx, old.map_or(key, |(key, _)| key.clone()), Some(value))?;
                Ok(old.map(|(_, value)| value))
            }

            /// Removes `key`, if it is there.
            pub fn remove<Q: $($key)+ + ?Sized, E: From<Error>>(&self, tx: &Tx, key: &Q) -> Result<(), Stop<E>>
            where
                K: Borrow<Q>,
            {
                self.take(tx, key).map(drop)
            }

            /// Removes `key`, and gives its value.
            pub fn take<'t, Q: $($key)+ + ?Sized, E: From<Error>>(&self, tx: &'t Tx, key: &Q) -> Result<Option<&'t V>, Stop<E>>
            where
                K: Borrow<Q>,
            {
                let entry = self.table.entries(tx).get_key_value(tx, key);
                Ok(self.table.remove(tx, entry)?.map(|(_, value)| value))
            }

            /// Changes a clone of the value of `key`, and writes it. Gives `None` if it is absent.
            pub fn modify<Q: $($key)+ + ?Sized, R, E: From<Error>>(
                &self,
                tx: &Tx,
                key: &Q,
                change: impl FnOnce(&mut V) -> R,
            ) -> Result<Option<R>, Stop<E>>
            where
                K: Borrow<Q>,
            {
                let Some((key, value)) = self.table.entries(tx).get_key_value(tx, key) else {
                    return Ok(None);
                };
                let mut value = value.clone();
                let result = change(&mut value);
                self.table.set(tx, key.clone(), Some(value)).map(|()| Some(result))
            }

            /// Like [`modify`](Self::modify), starting from `V::default()` if `key` is absent.
            pub fn modify_or_default<R, E: From<Error>>(
                &self,
                tx: &Tx,
                key: K,
                change: impl FnOnce(&mut V) -> R,
            ) -> Result<R, Stop<E>>
            where
                V: Default,
            {
                let mut value = self.get(tx, &key).cloned().unwrap_or_default();
                let result = change(&mut value);
                self.insert(tx, key, value).map(|()| result)
            }

            /// Removes the keys for which `keep` gives false. Each is a write, and counts towards
            /// [`MAX_TRANSACTION_BYTES`](crate::durable::MAX_TRANSACTION_BYTES).
            pub fn retain<E: From<Error>>(&self, tx: &Tx, mut keep: impl FnMut(&K, &V) -> bool) -> Result<(), Stop<E>> {
                let unwanted: Vec<_> = self.iter(tx).filter(|(key, value)| !keep(key, value)).collect();
                tx.nested(|| unwanted.into_iter().try_for_each(|(key, _)| self.table.set(tx, key.clone(), None)))
            }

            /// Removes every key, as [`retain`](Self::retain) would.
            pub fn clear<E: From<Error>>(&self, tx: &Tx) -> Result<(), Stop<E>> {
                self.retain(tx, |_, _| false)
            }
        }

        impl<K: Data + $($key)+, V: Data> Clone for $map<K, V> {
            fn clone(&self) -> Self {
                Self { table: Arc::clone(&self.table) }
            }
        }

        impl<K: Data + $($key)+, V: Data> fmt::Debug for $map<K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({})", stringify!($map), self.table)
            }
        }
    };
}

map_methods!(Map, Iterator, Hash + Eq);
map_methods!(OrdMap, DoubleEndedIterator, Ord);

impl<K: Data + Ord, V: Data> OrdMap<K, V> {
    /// The least key and its value.
    pub fn first_key_value<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.table.entries(tx).first_key_value(tx)
    }

    /// The greatest key and its value.
    pub fn last_key_value<'t>(&self, tx: &'t Tx) -> Option<(&'t K, &'t V)> {
        self.table.entries(tx).last_key_value(tx)
    }

    /// Removes the least key, and gives it with its value. To wait for one, add `.ok_or(Retry)?`.
    pub fn pop_first<'t, E: From<Error>>(
        &self,
        tx: &'t Tx,
    ) -> Result<Option<(&'t K, &'t V)>, Stop<E>> {
        self.table.remove(tx, self.first_key_value(tx))
    }

    /// Removes the greatest key, and gives it with its value.
    pub fn pop_last<'t, E: From<Error>>(
        &self,
        tx: &'t Tx,
    ) -> Result<Option<(&'t K, &'t V)>, Stop<E>> {
        self.table.remove(tx, self.last_key_value(tx))
    }

    /// Visits the keys in `range` and their values, in ascending order.
    ///
    /// # Panics
    ///
    /// If the range starts after it ends.
    #[track_caller]
    pub fn range<'t, Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &self,
        tx: &'t Tx,
        range: R,
    ) -> impl DoubleEndedIterator<Item = (&'t K, &'t V)> + use<'t, K, V, Q, R>
    where
        K: Borrow<Q>,
    {
        self.table.entries(tx).range(tx, range)
    }
}
