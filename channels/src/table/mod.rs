//! The hash table under [`TMap`](crate::TMap) and [`TSet`](crate::TSet).
//!
//! A bucket is a variable that lists a few items with their hashes, so an insertion or a removal
//! writes one bucket, and a search that finds nothing has still read the one that matters.
//! [`node`] finds the bucket, and [`resize`] keeps the buckets neither crowded nor sparse.

mod node;
mod resize;
mod walk;

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::ptr;

use tvar_stm::Tx;
use tvar_stm::embedded::{Items, Origin, Ref, Root, Variable};
use tvar_stm::seam::RandomState;

use self::node::{Level, Node};
pub use self::walk::Cursor;
use crate::TCounter;

pub(crate) struct Table<E> {
    hasher: RandomState,
    shared: Root<Shared<E>>,
}

struct Shared<E> {
    top: Variable<Node<E>>,
    len: TCounter,
    origin: Origin,
}

impl<E: Send + Sync + 'static> Table<E> {
    pub fn new(origin: Origin) -> Self {
        Self::holding(origin, RandomState::new(), Vec::new())
    }

    /// Makes an item of each distinct key. Of equal keys, the last one's value is kept.
    pub fn collect<K: Hash + Eq, V>(
        origin: Origin,
        pairs: impl IntoIterator<Item = (K, V)>,
        item: impl Fn(&Origin, K, V) -> E,
    ) -> Self {
        let hasher = RandomState::new();
        let mut distinct = HashMap::with_hasher(hasher.clone());
        distinct.extend(pairs);
        let hashed = |(key, value)| (hasher.hash_one(&key) as u32, item(&origin, key, value));
        let items = distinct.into_iter().map(hashed).collect();
        Self::holding(origin, hasher, items)
    }

    fn holding(origin: Origin, hasher: RandomState, items: Vec<(u32, E)>) -> Self {
        let len = TCounter::with_origin(origin.clone(), items.len() as i64);
        let top = Node::holding(&origin, 0, resize::bits_for(items.len(), 0), items);
        let shared = Shared { top: Variable::new(&origin, top), len, origin: origin.clone() };
        Self { hasher, shared: Root::new(&origin, shared) }
    }

    pub fn len(&self, tx: &Tx) -> usize {
        self.shared.get(tx).len.get(tx) as usize
    }

    /// One item shows that it is not empty, so changes elsewhere need not wake the transaction.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        match tx.unwatched(|| self.len(tx)) {
            0 => self.len(tx) == 0,
            _ => self.iter(tx).next().is_none(),
        }
    }

    pub fn clear(&self, tx: &Tx) {
        let shared = self.shared.get(tx);
        if tx.unwatched(|| shared.len.get(tx)) != 0 {
            let empty = Node::holding(&shared.origin, 0, resize::bits_for(0, 0), Vec::new());
            top(shared).variable.write(empty);
            shared.len.set(tx, 0);
        }
    }

    /// Finds the place where the item with `key` is, or would be.
    #[inline]
    pub fn find<'t>(
        &self,
        tx: &'t Tx,
        key: &(impl Hash + ?Sized),
        has_key: impl Fn(&E) -> bool,
    ) -> Place<'t, E> {
        Place::find(self.shared.get(tx), self.hasher.hash_one(key) as u32, has_key)
    }

    /// Like [`find`](Self::find), for a caller that goes on to watch the item if there is one.
    /// Then nothing else wakes it but a new top, as after `clear`.
    #[inline]
    pub fn find_to_watch<'t>(
        &self,
        tx: &'t Tx,
        key: &(impl Hash + ?Sized),
        has_key: impl Fn(&E) -> bool,
    ) -> Place<'t, E> {
        let (shared, hash) = (self.shared.get(tx), self.hasher.hash_one(key) as u32);
        top(shared).variable.watch();
        tx.unwatched_if(|| Place::find(shared, hash, has_key), |place| place.index.is_some())
    }

    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = Ref<'t, E>> + use<'t, E> {
        walk::all(top(self.shared.get(tx))).map(|(_, item)| item)
    }

    /// Gives about `count` items, and where to go on unless they were the last.
    pub fn scan<'t, R>(
        &self,
        tx: &'t Tx,
        from: Cursor,
        count: usize,
        show: impl Fn(Ref<'t, E>) -> R,
    ) -> (Vec<R>, Option<Cursor>) {
        walk::page(top(self.shared.get(tx)), from, count, show)
    }

    /// Shows each item that it has removed to `on_removal`.
    pub fn retain<'t>(
        &self,
        tx: &'t Tx,
        mut keep: impl FnMut(Ref<'_, E>) -> bool,
        on_removal: impl FnMut(Ref<'t, E>),
    ) {
        let shared = self.shared.get(tx);
        let unwanted = Vec::from_iter(walk::all(top(shared)).filter(|&(_, item)| !keep(item)));
        let remove = |(hash, item): (u32, Ref<'t, E>)| {
            Place::find(shared, hash, |other| ptr::eq(other, item.get())).remove()
        };
        unwanted.into_iter().filter_map(remove).for_each(on_removal);
    }
}

impl<E> Clone for Table<E> {
    fn clone(&self) -> Self {
        Self { hasher: self.hasher.clone(), shared: self.shared.clone() }
    }
}

#[inline(always)]
fn top<E: Send + Sync + 'static>(shared: Ref<'_, Shared<E>>) -> Level<'_, E> {
    Level { variable: shared.map(|shared| &shared.top), shift: 0, origin: &shared.get().origin }
}

/// The result of a search. Any change to the table makes it stale, so use it before user code runs.
///
/// A search whose result the transaction never learns can be [`Tx::unwatched`], but `insert` and
/// `remove` cannot: if they resize, later searches reach new buckets that nobody else can write, so
/// the old ones have to wake the transaction in their stead.
pub(crate) struct Place<'t, E> {
    shared: Ref<'t, Shared<E>>,
    hash: u32,
    /// The bucket that has the item, or else one with room for it.
    bucket: Items<'t, E, u32>,
    index: Option<usize>,
}

impl<'t, E: Send + Sync + 'static> Place<'t, E> {
    #[inline(always)]
    fn find(shared: Ref<'t, Shared<E>>, hash: u32, is_wanted: impl Fn(&E) -> bool) -> Self {
        let (_, mut segment) = top(shared).segment_of(hash);
        let position = segment.position_of(hash);
        let mut with_room = None;
        loop {
            let bucket = segment.bucket(position);
            let index = (0..bucket.len())
                .find(|&index| bucket.tag(index) == hash && is_wanted(&bucket.item(index)));
            if index.is_some() {
                return Self { shared, hash, bucket, index };
            }
            let Some(overflow) = segment.after(bucket) else {
                return Self { shared, hash, bucket: with_room.unwrap_or(bucket), index };
            };
            with_room = with_room.or((bucket.room() > 0).then_some(bucket));
            segment = overflow;
        }
    }

    #[inline(always)]
    pub fn item(&self) -> Option<Ref<'t, E>> {
        Some(self.bucket.item(self.index?))
    }

    #[inline(always)]
    pub fn origin(&self) -> &'t Origin {
        &self.shared.get().origin
    }

    /// Adds the item that was searched for and not found.
    #[inline]
    pub fn insert(self, item: E) -> Ref<'t, E> {
        let Self { shared, hash, bucket, .. } = self;
        let item = bucket.insert(bucket.len(), hash, item);
        shared.len.add(shared.tx(), 1);
        if bucket.room() == 1 {
            resize::grow_if_crowded(top(shared), hash);
        }
        item
    }

    #[inline]
    pub fn remove(self) -> Option<Ref<'t, E>> {
        let Self { shared, hash, bucket, index } = self;
        bucket.remove(index?);
        shared.len.add(shared.tx(), -1);
        if bucket.len() == 1 {
            resize::shrink_if_sparse(top(shared), hash);
        }
        self.item()
    }
}
