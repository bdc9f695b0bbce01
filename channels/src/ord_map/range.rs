//! Iteration over part of the map, from both ends.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

use tvar_stm::Tx;
use tvar_stm::embedded::Ref;

use crate::entry::Entry;
use crate::tree::{End, Tree, Walk};

pub(super) struct Range<'t, K, V, Q: ?Sized, R> {
    front: Walk<'t, Entry<K, V>>,
    back: Walk<'t, Entry<K, V>>,
    rest: Rest<'t, K, Q, R>,
}

/// What is left of the range.
struct Rest<'t, K, Q: ?Sized, R> {
    bounds: R,
    last_from_front: Option<&'t K>,
    last_from_back: Option<&'t K>,
    borrowed_as: PhantomData<fn(&Q)>,
}

impl<K: Borrow<Q>, Q: Ord + ?Sized, R: RangeBounds<Q>> Rest<'_, K, Q, R> {
    /// Whether `key` lies outside, on the side of `end`.
    #[inline(always)]
    fn excludes(&self, end: End, key: &K) -> bool {
        let (last, bound) = match end {
            End::First => (self.last_from_front, self.bounds.start_bound()),
            End::Last => (self.last_from_back, self.bounds.end_bound()),
        };
        let key = key.borrow();
        match (end, last.map_or(bound, |last| Bound::Excluded(last.borrow()))) {
            (_, Bound::Unbounded) => false,
            (End::First, Bound::Included(start)) => key < start,
            (End::First, Bound::Excluded(start)) => key <= start,
            (End::Last, Bound::Included(end)) => key > end,
            (End::Last, Bound::Excluded(end)) => key >= end,
        }
    }
}

impl<'t, K: Send + Sync + 'static, V: Send + Sync + 'static, Q: ?Sized, R> Range<'t, K, V, Q, R> {
    pub fn new(tree: &Tree<Entry<K, V>>, tx: &'t Tx, bounds: R) -> Self {
        let rest =
            Rest { bounds, last_from_front: None, last_from_back: None, borrowed_as: PhantomData };
        Self { front: tree.walk(tx, End::First), back: tree.walk(tx, End::Last), rest }
    }
}

impl<'t, K, V, Q, R> Iterator for Range<'t, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    type Item = Ref<'t, Entry<K, V>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let entry = self.front.next(|entry| self.rest.excludes(End::First, &entry.key));
        let entry = entry.filter(|entry| !self.rest.excludes(End::Last, &entry.key))?;
        self.rest.last_from_front = Some(Entry::key(entry));
        Some(entry)
    }
}

impl<K, V, Q, R> DoubleEndedIterator for Range<'_, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let entry = self.back.next(|entry| self.rest.excludes(End::Last, &entry.key));
        let entry = entry.filter(|entry| !self.rest.excludes(End::First, &entry.key))?;
        self.rest.last_from_back = Some(Entry::key(entry));
        Some(entry)
    }
}
