//! Iteration over part of the tree, from both ends.
//!
//! Each end takes a run of entries from one node, then searches from the root for the next run. It
//! holds no path, so the transaction may reshape the tree between two steps.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};
use std::slice;

use tvar_stm::{TVar, Tx};

use super::tree::{End, Entry, Node, Shared};

pub(super) struct Range<'t, K, V, Q: ?Sized, R> {
    root: &'t TVar<Node<K, V>>,
    tx: &'t Tx,
    bounds: R,
    front: Cursor<'t, K, V>,
    back: Cursor<'t, K, V>,
    borrowed_as: PhantomData<fn(&Q)>,
}

struct Cursor<'t, K, V> {
    run: slice::Iter<'t, Shared<K, V>>,
    last_yielded: Option<&'t K>,
}

impl<'t, K, V, Q, R> Range<'t, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    pub fn new(root: &'t TVar<Node<K, V>>, tx: &'t Tx, bounds: R) -> Self {
        let cursor = || Cursor { run: [].iter(), last_yielded: None };
        Self { root, tx, bounds, front: cursor(), back: cursor(), borrowed_as: PhantomData }
    }

    /// Whether `key` lies outside what is left of the range, on the side of `end`.
    fn is_past(&self, end: End, key: &K) -> bool {
        let (cursor, bound) = match end {
            End::First => (&self.front, self.bounds.start_bound()),
            End::Last => (&self.back, self.bounds.end_bound()),
        };
        let key = key.borrow();
        match (end, cursor.last_yielded.map_or(bound, |last| Bound::Excluded(last.borrow()))) {
            (_, Bound::Unbounded) => false,
            (End::First, Bound::Included(start)) => key < start,
            (End::First, Bound::Excluded(start)) => key <= start,
            (End::Last, Bound::Included(end)) => key > end,
            (End::Last, Bound::Excluded(end)) => key >= end,
        }
    }

    fn next_run(&self, end: End) -> slice::Iter<'t, Shared<K, V>> {
        self.root.read(self.tx).run_from(self.tx, end, |key| self.is_past(end, key)).iter()
    }
}

impl<'t, K, V, Q, R> Iterator for Range<'t, K, V, Q, R>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
{
    type Item = &'t Entry<K, V>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.front.run.len() == 0 {
            self.front.run = self.next_run(End::First);
        }
        let entry = self.front.run.next().filter(|entry| !self.is_past(End::Last, &entry.key))?;
        self.front.last_yielded = Some(&entry.key);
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
    fn next_back(&mut self) -> Option<Self::Item> {
        if self.back.run.len() == 0 {
            self.back.run = self.next_run(End::Last);
        }
        let entry =
            self.back.run.next_back().filter(|entry| !self.is_past(End::First, &entry.key))?;
        self.back.last_yielded = Some(&entry.key);
        Some(entry)
    }
}
