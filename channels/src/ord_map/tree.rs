//! A B-tree whose nodes are variables.
//!
//! A change rewrites one node, and its parent only when it splits or runs low. Entries live in
//! inner nodes too, so no removed key stays behind as a separator. Keys are compared only on the
//! way down and nodes are written only on the way up, so a panic in `cmp` changes nothing.

use std::cmp::Ordering;
use std::sync::Arc;

use tvar_stm::{TVar, Tx};

const MAX_ENTRIES: usize = 15;
/// Well under half of the maximum, so that a split is not undone by the next removal.
const MIN_ENTRIES: usize = 4;
/// The most that a node gets from a split, which leaves room for insertions that touch no parent.
const SPLIT_ENTRIES: usize = 11;

/// Shared between the versions of a node, so that neither part has to be `Clone`.
pub(super) struct Entry<K, V> {
    pub key: K,
    pub value: TVar<V>,
}

impl<K, V: Send + Sync + 'static> Entry<K, V> {
    pub fn read<'t>(&'t self, tx: &'t Tx) -> (&'t K, &'t V) {
        (&self.key, self.value.read(tx))
    }
}

pub(super) type Shared<K, V> = Arc<Entry<K, V>>;

#[derive(Clone, Copy)]
pub(super) enum End {
    First,
    Last,
}

/// A leaf has no children. Any other node has one more child than entries.
pub(super) struct Node<K, V> {
    entries: Vec<Shared<K, V>>,
    children: Vec<TVar<Node<K, V>>>,
}

/// Where a search goes in a node: `Ok` names an entry, and `Err` a child.
type Step = Result<usize, usize>;

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Node<K, V> {
    /// Builds a tree from entries in ascending order.
    pub fn from_sorted(entries: Vec<Shared<K, V>>) -> Self {
        Self { entries, children: Vec::new() }.into_root()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Adds levels above a node until the top one is within the size limit.
    fn into_root(mut self) -> Self {
        while self.entries.len() > MAX_ENTRIES {
            self = self.divide();
        }
        self
    }

    /// Deals the contents evenly into one or more new nodes, and returns their parent.
    fn divide(self) -> Self {
        let gaps = self.entries.len() + 1;
        let parts = gaps.div_ceil(SPLIT_ENTRIES + 1);
        let (mut entries, mut children) = (self.entries.into_iter(), self.children.into_iter());
        let mut parent = Self { entries: Vec::new(), children: Vec::new() };
        for part in 0..parts {
            let width = gaps / parts + usize::from(part < gaps % parts);
            parent.children.push(TVar::new(Self {
                entries: entries.by_ref().take(width - 1).collect(),
                children: children.by_ref().take(width).collect(),
            }));
            parent.entries.extend(entries.next());
        }
        parent
    }

    /// A copy with room for one more entry.
    fn copy(&self) -> Self {
        let mut entries = Vec::with_capacity(self.entries.len() + 1);
        entries.extend_from_slice(&self.entries);
        Self { entries, children: self.children.clone() }
    }

    fn search(&self, compare: impl Fn(&K) -> Ordering) -> Step {
        self.entries.binary_search_by(|entry| compare(&entry.key))
    }

    fn step_to(&self, end: End) -> Step {
        match (end, self.children.len()) {
            (End::First, 0) => Ok(0),
            (End::First, _) => Err(0),
            (End::Last, 0) => Ok(self.entries.len() - 1),
            (End::Last, children) => Err(children - 1),
        }
    }

    /// Finds the entry for whose key `compare` gives `Equal`.
    pub fn find<'t>(
        &'t self,
        tx: &'t Tx,
        compare: impl Fn(&K) -> Ordering,
    ) -> Option<&'t Entry<K, V>> {
        let mut node = self;
        loop {
            match node.search(&compare) {
                Ok(index) => return Some(&node.entries[index]),
                Err(index) => node = node.children.get(index)?.read(tx),
            }
        }
    }

    /// Walks in from `end`, past the keys that `skip` accepts, and returns the next few entries in
    /// ascending order. The run is empty only if no entry is left.
    pub fn run_from<'t>(
        &'t self,
        tx: &'t Tx,
        end: End,
        skip: impl Fn(&K) -> bool,
    ) -> &'t [Shared<K, V>] {
        let mut node = self;
        let mut nearest_above: &[_] = &[];
        loop {
            let entries = &node.entries[..];
            let (index, rest, nearest) = match end {
                End::First => {
                    let index = entries.partition_point(|entry| skip(&entry.key));
                    (index, &entries[index..], entries[index..].first())
                }
                End::Last => {
                    let index = entries.partition_point(|entry| !skip(&entry.key));
                    (index, &entries[..index], entries[..index].last())
                }
            };
            let Some(child) = node.children.get(index) else {
                return if rest.is_empty() { nearest_above } else { rest };
            };
            nearest_above = nearest.map_or(nearest_above, std::slice::from_ref);
            node = child.read(tx);
        }
    }

    /// Returns this node's new contents if they change. They may be over the size limit.
    fn with_entry(&self, tx: &Tx, new: Shared<K, V>) -> Option<Self>
    where
        K: Ord,
    {
        let index = self.entries.partition_point(|entry| entry.key < new.key);
        let Some(child) = self.children.get(index) else {
            let mut leaf = self.copy();
            leaf.entries.insert(index, new);
            return Some(leaf);
        };
        let changed = child.read(tx).with_entry(tx, new)?;
        self.store_child(tx, index, changed, None)
    }

    /// Removes the entry that `step` leads to. Returns it, and this node's new contents if they
    /// change. They may be outside the size limits.
    fn without_entry<'t>(
        &'t self,
        tx: &'t Tx,
        step: &dyn Fn(&Self) -> Step,
    ) -> Option<(&'t Shared<K, V>, Option<Self>)> {
        let (removed, index, child, edited) = match step(self) {
            Ok(index) if self.children.is_empty() => {
                let mut leaf = self.copy();
                leaf.entries.remove(index);
                return Some((&self.entries[index], Some(leaf)));
            }
            Ok(index) => {
                let left = self.children[index].read(tx);
                let (previous, left) = left.without_entry(tx, &|node| node.step_to(End::Last))?;
                let mut edited = self.copy();
                edited.entries[index] = Arc::clone(previous);
                (&self.entries[index], index, left, Some(edited))
            }
            Err(index) => {
                let (removed, child) =
                    self.children.get(index)?.read(tx).without_entry(tx, step)?;
                (removed, index, child, None)
            }
        };
        match child {
            Some(child) => Some((removed, self.store_child(tx, index, child, edited))),
            None => Some((removed, edited)),
        }
    }

    /// Stores the new contents of a child, splitting it or joining it to a sibling if its size
    /// calls for that. `edited` and the result are this node's new contents, if it has any.
    fn store_child(
        &self,
        tx: &Tx,
        mut index: usize,
        mut child: Self,
        edited: Option<Self>,
    ) -> Option<Self> {
        if (MIN_ENTRIES..=MAX_ENTRIES).contains(&child.entries.len()) {
            self.children[index].write(tx, child);
            return edited;
        }
        let mut parent = edited.unwrap_or_else(|| self.copy());
        parent.children.remove(index);
        if child.entries.len() < MIN_ENTRIES {
            let has_left_sibling = index > 0;
            index -= usize::from(has_left_sibling);
            let sibling = parent.children.remove(index).read(tx).copy();
            let (mut left, right) =
                if has_left_sibling { (sibling, child) } else { (child, sibling) };
            left.entries.push(parent.entries.remove(index));
            left.entries.extend(right.entries);
            left.children.extend(right.children);
            child = left;
        }
        // The parts are new variables. Whoever read the old ones also read this node.
        let parts = child.divide();
        parent.entries.splice(index..index, parts.entries);
        parent.children.splice(index..index, parts.children);
        Some(parent)
    }

    /// Adds an entry whose key is absent.
    pub fn insert(root: &TVar<Self>, tx: &Tx, key: K, value: TVar<V>)
    where
        K: Ord,
    {
        if let Some(changed) = root.read(tx).with_entry(tx, Arc::new(Entry { key, value })) {
            root.write(tx, changed.into_root());
        }
    }

    /// Removes the entry for whose key `compare` gives `Equal`.
    pub fn remove<'t>(
        root: &TVar<Self>,
        tx: &'t Tx,
        compare: impl Fn(&K) -> Ordering,
    ) -> Option<&'t Entry<K, V>> {
        Self::remove_by(root, tx, &|node| node.search(&compare))
    }

    pub fn pop<'t>(root: &TVar<Self>, tx: &'t Tx, end: End) -> Option<&'t Entry<K, V>> {
        Self::remove_by(root, tx, &|node| node.step_to(end))
    }

    fn remove_by<'t>(
        root: &TVar<Self>,
        tx: &'t Tx,
        step: &dyn Fn(&Self) -> Step,
    ) -> Option<&'t Entry<K, V>> {
        let top = Some(root.read(tx)).filter(|top| !top.is_empty())?;
        let (removed, changed) = top.without_entry(tx, step)?;
        if let Some(changed) = changed {
            match &changed.children[..] {
                [only] => root.write(tx, only.read(tx).copy()),
                _ => root.write(tx, changed),
            }
        }
        Some(removed)
    }
}
