//! serde for the collections. These formats are in users' files, so they never change.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::num::NonZeroUsize;

use serde::de::{Error, MapAccess, Visitor};
use serde::ser::{SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use tvar_stm::{name_by_type, read_once};

use crate::{TCounter, TDeque, TMVar, TMap, TOrdMap, TPriorityQueue, TPromise, TQueue, TSet};

// Compact formats need a length before the items, and the iterators do not know theirs.

fn serialize_seq<S: Serializer>(
    serializer: S,
    len: usize,
    mut items: impl Iterator<Item: Serialize>,
) -> Result<S::Ok, S::Error> {
    let mut seq = serializer.serialize_seq(Some(len))?;
    items.try_for_each(|item| seq.serialize_element(&item))?;
    seq.end()
}

fn serialize_map<S: Serializer>(
    serializer: S,
    len: usize,
    mut entries: impl Iterator<Item = (impl Serialize, impl Serialize)>,
) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(Some(len))?;
    entries.try_for_each(|(key, value)| map.serialize_entry(&key, &value))?;
    map.end()
}

/// As a map, in no particular order.
impl<K, V> Serialize for TMap<K, V>
where
    K: Serialize + Send + Sync + 'static,
    V: Serialize + Send + Sync + 'static,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| serialize_map(serializer, self.len(tx), self.iter(tx)))
    }
}

/// Of a repeated key, the last value is kept.
impl<'de, K, V> Deserialize<'de> for TMap<K, V>
where
    K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
    V: Deserialize<'de> + Send + Sync + 'static,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Entries(PhantomData)).map(Self::from_iter)
    }
}

/// Reads a map's entries in the order of the input. A `HashMap` would shuffle them, and a
/// simulation could then not be replayed.
struct Entries<K, V>(PhantomData<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for Entries<K, V> {
    type Value = Vec<(K, V)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// As a map, in order of keys.
impl<K, V> Serialize for TOrdMap<K, V>
where
    K: Serialize + Ord + Send + Sync + 'static,
    V: Serialize + Send + Sync + 'static,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| serialize_map(serializer, self.len(tx), self.iter(tx)))
    }
}

/// Of a repeated key, the last value is kept.
impl<'de, K, V> Deserialize<'de> for TOrdMap<K, V>
where
    K: Deserialize<'de> + Ord + Send + Sync + 'static,
    V: Deserialize<'de> + Send + Sync + 'static,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BTreeMap::deserialize(deserializer).map(Self::from_iter)
    }
}

/// As a sequence, in no particular order.
impl<T: Serialize + Send + Sync + 'static> Serialize for TSet<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| serialize_seq(serializer, self.len(tx), self.iter(tx)))
    }
}

impl<'de, T: Deserialize<'de> + Hash + Eq + Send + Sync + 'static> Deserialize<'de> for TSet<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}

/// As a sequence, from front to back.
impl<T: Serialize + Send + Sync + 'static> Serialize for TDeque<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| serialize_seq(serializer, self.len(tx), self.iter(tx)))
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TDeque<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}

/// As a sequence of pairs of a priority and a value, in the order in which they would be popped.
impl<P, T> Serialize for TPriorityQueue<P, T>
where
    P: Serialize + Ord + Send + Sync + 'static,
    T: Serialize + Send + Sync + 'static,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| serialize_seq(serializer, self.len(tx), self.iter(tx)))
    }
}

impl<'de, P, T> Deserialize<'de> for TPriorityQueue<P, T>
where
    P: Deserialize<'de> + Ord + Send + Sync + 'static,
    T: Deserialize<'de> + Send + Sync + 'static,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::<(P, T)>::deserialize(deserializer).map(Self::from_iter)
    }
}

/// As a pair: the capacity, which is `None` without a bound, and a sequence from front to back.
impl<T: Serialize + Send + Sync + 'static> Serialize for TQueue<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| (self.capacity(), Vec::from_iter(self.iter(tx))).serialize(serializer))
    }
}

/// A capacity of 0, or one that the items exceed, is an error.
impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TQueue<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (capacity, items) = <(Option<NonZeroUsize>, Vec<T>)>::deserialize(deserializer)?;
        match capacity.map(NonZeroUsize::get) {
            Some(capacity) if items.len() > capacity => Err(D::Error::custom(format_args!(
                "{} items in a queue with a capacity of {capacity}",
                items.len()
            ))),
            capacity => Ok(restored(|| Self::with_items(capacity, items))),
        }
    }
}

/// As an `i64`.
impl Serialize for TCounter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| self.get(tx)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for TCounter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        i64::deserialize(deserializer).map(|value| restored(|| Self::new(value)))
    }
}

/// As a sequence of no value or one. As an `Option`, a full `TMVar<()>` would come back from JSON
/// empty.
impl<T: Serialize + Send + Sync + 'static> Serialize for TMVar<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| self.try_peek(tx).as_slice().serialize(serializer))
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TMVar<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = at_most_one(deserializer)?;
        Ok(restored(|| value.map_or_else(Self::empty, Self::new)))
    }
}

/// As a sequence of no value or one, like a [`TMVar`].
impl<T: Serialize + Send + Sync + 'static> Serialize for TPromise<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| self.try_get(tx).as_slice().serialize(serializer))
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TPromise<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = at_most_one::<T, D>(deserializer)?;
        Ok(restored(|| value.map_or_else(Self::new, Self::from)))
    }
}

/// No line of the user's makes it, so the report shows its type, as for a collected one.
fn restored<T>(make: impl FnOnce() -> T) -> T {
    name_by_type::<T, _>(make)
}

fn at_most_one<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    let mut values = Vec::deserialize(deserializer)?;
    match values.len() {
        0 | 1 => Ok(values.pop()),
        len => Err(D::Error::invalid_length(len, &"no value or one")),
    }
}
