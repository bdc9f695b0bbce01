//! The hash trie under [`TMap`](crate::TMap) and [`TSet`](crate::TSet).
//!
//! Each node is a variable: a branch, indexed by some bits of the hash, or a leaf of a few
//! entries. An insertion or a removal rewrites one leaf. A full leaf becomes a branch and a sparse
//! branch becomes a leaf, so the trie grows and shrinks a few entries at a time.
//!
//! A branch creates a child, as an empty leaf, when somebody first looks at it. No transaction is
//! needed for that, because a variable's first value is visible to every snapshot.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, OnceLock};
use std::{iter, mem, slice};

use tvar_stm::{TVar, Tx};

use crate::TCounter;

/// The root is wide and never collapses, so that keys seldom share a leaf even in a small trie.
const ROOT_BITS: u32 = 6;
const BRANCH_BITS: u32 = 4;
/// Only entries whose hashes are all equal make a leaf longer than this.
const MAX_LEAF: usize = 8;
/// A branch with no more entries than this may become a leaf again.
const SPARSE_BRANCH: usize = MAX_LEAF / 2;

/// Shared between the versions of a leaf, so that neither part has to be `Clone`.
pub(crate) struct Entry<K, P> {
    pub key: K,
    pub payload: P,
}

struct Hashed<K, P> {
    hash: u64,
    entry: Arc<Entry<K, P>>,
}

impl<K, P> Clone for Hashed<K, P> {
    fn clone(&self) -> Self {
        Self { hash: self.hash, entry: Arc::clone(&self.entry) }
    }
}

enum Node<K, P> {
    Leaf(Box<[Hashed<K, P>]>),
    Branch(Branch<K, P>),
}

type Child<K, P> = OnceLock<TVar<Node<K, P>>>;

struct Branch<K, P> {
    /// How many bits of the hash the branches above have used.
    shift: u32,
    children: Box<[Child<K, P>]>,
}

impl<K: Send + Sync + 'static, P: Send + Sync + 'static> Node<K, P> {
    fn new(entries: Vec<Hashed<K, P>>, shift: u32) -> Self {
        if entries.len() <= MAX_LEAF || entries.iter().all(|other| other.hash == entries[0].hash) {
            Node::Leaf(entries.into())
        } else {
            Node::Branch(Branch::new(entries, shift, BRANCH_BITS))
        }
    }
}

impl<K: Send + Sync + 'static, P: Send + Sync + 'static> Branch<K, P> {
    fn new(entries: Vec<Hashed<K, P>>, shift: u32, bits: u32) -> Self {
        let branch = Self { shift, children: (0..1 << bits).map(|_| OnceLock::new()).collect() };
        if entries.is_empty() {
            return branch;
        }
        let mut groups = vec![Vec::new(); branch.children.len()];
        for hashed in entries {
            groups[branch.index(hashed.hash)].push(hashed);
        }
        for (child, group) in iter::zip(&branch.children, groups) {
            if !group.is_empty() {
                child.get_or_init(|| TVar::new(Node::new(group, shift + bits)));
            }
        }
        branch
    }

    fn index(&self, hash: u64) -> usize {
        (hash >> self.shift) as usize & (self.children.len() - 1)
    }

    fn child(&self, index: usize) -> &TVar<Node<K, P>> {
        self.children[index].get_or_init(|| TVar::new(Node::Leaf(Box::default())))
    }

    /// All the entries, if they are few and no child is a branch.
    fn entries_if_sparse(&self, tx: &Tx) -> Option<Box<[Hashed<K, P>]>> {
        let leaves = || {
            (0..self.children.len()).map(|index| match self.child(index).read(tx) {
                Node::Leaf(entries) => Some(entries),
                Node::Branch(_) => None,
            })
        };
        leaves().try_fold(SPARSE_BRANCH, |room, leaf| room.checked_sub(leaf?.len()))?;
        Some(leaves().flatten().flatten().cloned().collect())
    }

    /// Collapses the sparse branches below this one on the path of `hash`, deepest first. Returns
    /// whether that left a leaf as this branch's child.
    fn collapse_below(&self, tx: &Tx, hash: u64) -> bool {
        let child = self.child(self.index(hash));
        let Node::Branch(branch) = child.read(tx) else { return true };
        if branch.collapse_below(tx, hash)
            && let Some(entries) = branch.entries_if_sparse(tx)
        {
            child.write(tx, Node::Leaf(entries));
            return true;
        }
        false
    }
}

/// Keys, each with a payload that never changes.
pub(crate) struct Trie<K, P> {
    hasher: RandomState,
    root: TVar<Branch<K, P>>,
    len: TCounter,
}

impl<K, P> Clone for Trie<K, P> {
    fn clone(&self) -> Self {
        Self { hasher: self.hasher.clone(), root: self.root.clone(), len: self.len.clone() }
    }
}

impl<K: Send + Sync + 'static, P: Send + Sync + 'static> Trie<K, P> {
    pub fn new() -> Self {
        Self::with_entries(RandomState::new(), Vec::new())
    }

    fn with_entries(hasher: RandomState, entries: Vec<Hashed<K, P>>) -> Self {
        let len = TCounter::new(entries.len() as i64);
        Self { hasher, root: TVar::new(Branch::new(entries, 0, ROOT_BITS)), len }
    }

    pub fn len(&self, tx: &Tx) -> usize {
        self.len.get(tx) as usize
    }

    pub fn clear(&self, tx: &Tx) {
        self.root.write(tx, Branch::new(Vec::new(), 0, ROOT_BITS));
        self.len.set(tx, 0);
    }

    /// Finds the place where `key` is, or would be.
    pub fn find<'t, Q>(&self, tx: &'t Tx, key: &Q) -> Place<'_, 't, K, P>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find_by(tx, self.hasher.hash_one(key), |entry| entry.key.borrow() == key)
    }

    fn find_by<'t>(
        &self,
        tx: &'t Tx,
        hash: u64,
        is_wanted: impl Fn(&Entry<K, P>) -> bool,
    ) -> Place<'_, 't, K, P> {
        let mut parent = self.root.read(tx);
        loop {
            let leaf = parent.child(parent.index(hash));
            match leaf.read(tx) {
                Node::Branch(branch) => parent = branch,
                Node::Leaf(entries) => {
                    let found = entries.iter().position(|e| e.hash == hash && is_wanted(&e.entry));
                    return Place { trie: self, tx, hash, parent, leaf, entries, found };
                }
            }
        }
    }

    pub fn iter<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t Entry<K, P>> + use<'t, K, P> {
        self.walk(tx).map(|hashed| &*hashed.entry)
    }

    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&Entry<K, P>) -> bool) {
        let unwanted: Vec<_> = self.walk(tx).filter(|hashed| !keep(&hashed.entry)).collect();
        for Hashed { hash, entry } in unwanted {
            self.find_by(tx, *hash, |other| std::ptr::eq(other, &**entry)).remove();
        }
    }

    fn walk<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t Hashed<K, P>> + use<'t, K, P> {
        // The walk skips children that do not exist yet. An insertion into one changes the length.
        self.len.get(tx);
        let mut above: Vec<slice::Iter<'t, Child<K, P>>> = Vec::new();
        let mut siblings = self.root.read(tx).children.iter();
        let leaves = iter::from_fn(move || {
            loop {
                match siblings.find_map(OnceLock::get).map(|child| child.read(tx)) {
                    Some(Node::Leaf(entries)) => return Some(entries),
                    Some(Node::Branch(branch)) => {
                        above.push(mem::replace(&mut siblings, branch.children.iter()));
                    }
                    None => siblings = above.pop()?,
                }
            }
        });
        leaves.flatten()
    }
}

impl<K, P> FromIterator<(K, P)> for Trie<K, P>
where
    K: Hash + Eq + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, P)>>(pairs: I) -> Self {
        let hasher = RandomState::new();
        let distinct: HashMap<K, P> = pairs.into_iter().collect();
        let entries = distinct.into_iter().map(|(key, payload)| Hashed {
            hash: hasher.hash_one(&key),
            entry: Arc::new(Entry { key, payload }),
        });
        let entries = entries.collect();
        Self::with_entries(hasher, entries)
    }
}

/// The result of a search. Any change to the trie makes it stale, so use it before user code runs.
pub(crate) struct Place<'a, 't, K, P> {
    trie: &'a Trie<K, P>,
    tx: &'t Tx,
    hash: u64,
    parent: &'t Branch<K, P>,
    leaf: &'t TVar<Node<K, P>>,
    entries: &'t [Hashed<K, P>],
    found: Option<usize>,
}

impl<'t, K: Send + Sync + 'static, P: Send + Sync + 'static> Place<'_, 't, K, P> {
    pub fn entry(&self) -> Option<&'t Entry<K, P>> {
        Some(&self.entries[self.found?].entry)
    }

    /// Adds the key that was searched for and not found.
    pub fn insert(self, key: K, payload: P) {
        debug_assert!(self.found.is_none());
        let new = Hashed { hash: self.hash, entry: Arc::new(Entry { key, payload }) };
        let entries = self.entries.iter().cloned().chain([new]).collect();
        let shift = self.parent.shift + self.parent.children.len().ilog2();
        self.leaf.write(self.tx, Node::new(entries, shift));
        self.trie.len.add(self.tx, 1);
    }

    pub fn remove(self) -> Option<&'t Entry<K, P>> {
        let Self { trie, tx, entries, .. } = self;
        let index = self.found?;
        let rest = [&entries[..index], &entries[index + 1..]].concat();
        self.leaf.write(tx, Node::Leaf(rest.into()));
        trie.len.add(tx, -1);
        if entries.len() == 1 {
            trie.root.read(tx).collapse_below(tx, self.hash);
        }
        self.entry()
    }
}
