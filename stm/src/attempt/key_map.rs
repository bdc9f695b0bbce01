//! A hash map keyed by variable. The keys are addresses, which no outsider chooses.

use crate::ring::scatter;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

pub(super) type KeyMap<V> = HashMap<usize, V, BuildHasherDefault<KeyHasher>>;

/// Empties `map`, and gives its memory back if it has grown large.
pub(super) fn reset<V>(map: &mut KeyMap<V>) {
    if map.capacity() > 2048 { *map = KeyMap::default() } else { map.clear() }
}

#[derive(Default)]
pub(super) struct KeyHasher(u64);

impl Hasher for KeyHasher {
    #[inline]
    fn write_usize(&mut self, key: usize) {
        let hash = scatter(key);
        // The table picks a bucket by the low bits, where a product is weakest.
        self.0 = hash ^ (hash >> 32);
    }

    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are `usize`");
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
