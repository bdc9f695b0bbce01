//! From a hash to its bucket.
//!
//! The table is a shallow trie: directories lead to segments, which are arrays of buckets. Each
//! takes the highest bits of the hash that those above have left, so buckets are in order of hash.

use std::iter;
use std::sync::OnceLock;

use tvar_stm::embedded::{Items, List, Origin, Ref, Variable};

const DIRECTORY_BITS: u32 = 4;
/// This bounds the work of one resize.
const MAX_SEGMENT_BITS: u32 = 8;

/// Each item is tagged with its hash.
type Bucket<E> = List<E, u32>;

pub(super) enum Node<E> {
    Segment(Buckets<E>),
    Directory(Box<[Variable<Node<E>>; 1 << DIRECTORY_BITS]>),
}

pub(super) struct Buckets<E> {
    own: Box<[Bucket<E>]>,
    /// As many again, for the items of full buckets: in practice, for keys with equal hashes. It
    /// is made outside any transaction's control, which is sound because it starts empty.
    overflow: OnceLock<Box<Buckets<E>>>,
}

/// The `bits` bits of `hash` that follow the first `shift`.
#[inline(always)]
fn digit(hash: u32, shift: u32, bits: u32) -> usize {
    (hash << shift >> (u32::BITS - bits)) as usize
}

impl<E: Send + Sync + 'static> Node<E> {
    /// A node with 2 to the power `bits` buckets below it.
    pub fn holding(origin: &Origin, shift: u32, bits: u32, items: Vec<(u32, E)>) -> Self {
        if bits <= MAX_SEGMENT_BITS {
            return Node::Segment(Buckets::holding(origin, shift, bits, items));
        }
        let mut groups = group(items, shift, DIRECTORY_BITS).into_iter();
        Node::Directory(Box::new(std::array::from_fn(|_| {
            let (shift, bits) = (shift + DIRECTORY_BITS, bits - DIRECTORY_BITS);
            let items = groups.next().unwrap_or_default();
            Variable::new(origin, Node::holding(origin, shift, bits, items))
        })))
    }
}

fn group<E>(items: Vec<(u32, E)>, shift: u32, bits: u32) -> Vec<Vec<(u32, E)>> {
    let mut groups = Vec::from_iter((0..1 << bits).map(|_| Vec::new()));
    items.into_iter().for_each(|item| groups[digit(item.0, shift, bits)].push(item));
    groups
}

impl<E: Send + Sync + 'static> Buckets<E> {
    fn new(buckets: impl Iterator<Item = Bucket<E>>) -> Self {
        Self { own: buckets.collect(), overflow: OnceLock::new() }
    }

    fn empty(origin: &Origin, len: usize) -> Self {
        Self::new((0..len).map(|_| Bucket::new(origin)))
    }

    fn holding(origin: &Origin, shift: u32, bits: u32, items: Vec<(u32, E)>) -> Self {
        if items.is_empty() {
            return Self::empty(origin, 1 << bits);
        }
        let mut groups = group(items, shift, bits);
        let mut fill = || {
            groups.iter().any(|group| !group.is_empty()).then(|| {
                Self::new(groups.iter_mut().map(|group| {
                    let rest = group.len().saturating_sub(Bucket::<E>::CAPACITY);
                    Bucket::holding(origin, group.drain(rest..))
                }))
            })
        };
        let first = fill().expect("there are items");
        let mut last = &first;
        while let Some(overflow) = fill() {
            last = last.overflow.get_or_init(|| Box::new(overflow));
        }
        first
    }
}

impl<E> Drop for Buckets<E> {
    fn drop(&mut self) {
        // One at a time, so that a long chain needs no deep stack.
        while let Some(mut next) = self.overflow.take() {
            self.overflow = std::mem::take(&mut next.overflow);
        }
    }
}

/// The variable of a node, and how many bits of the hash the directories above have used.
pub(super) struct Level<'t, E> {
    pub variable: Ref<'t, Variable<Node<E>>>,
    pub shift: u32,
    pub origin: &'t Origin,
}

/// A node, as an attempt has read it.
pub(super) enum Contents<'t, E> {
    Segment(Segment<'t, E>),
    Directory(Directory<'t, E>),
}

impl<'t, E: Send + Sync + 'static> Level<'t, E> {
    #[inline(always)]
    pub fn read(self) -> Contents<'t, E> {
        let (node, Self { shift, origin, .. }) = (self.variable.enter(), self);
        let children = node.filter_map(|node| match node {
            Node::Directory(children) => Some(&children[..]),
            Node::Segment(_) => None,
        });
        match children {
            Some(children) => Contents::Directory(Directory { children, shift, origin }),
            None => {
                let buckets = node.map(|node| match node {
                    Node::Segment(buckets) => buckets,
                    Node::Directory(_) => unreachable!("it has no children"),
                });
                Contents::Segment(Segment { buckets, shift, origin })
            }
        }
    }

    #[inline(always)]
    pub fn segment_of(mut self, hash: u32) -> (Self, Segment<'t, E>) {
        loop {
            match self.read() {
                Contents::Segment(segment) => return (self, segment),
                Contents::Directory(directory) => self = directory.child_of(hash),
            }
        }
    }
}

pub(super) struct Directory<'t, E> {
    children: Ref<'t, [Variable<Node<E>>]>,
    shift: u32,
    origin: &'t Origin,
}

impl<'t, E: Send + Sync + 'static> Directory<'t, E> {
    #[inline(always)]
    fn child(&self, index: usize) -> Level<'t, E> {
        let variable = self.children.map(|children| &children[index]);
        Level { variable, shift: self.shift + DIRECTORY_BITS, origin: self.origin }
    }

    #[inline(always)]
    pub fn child_of(&self, hash: u32) -> Level<'t, E> {
        self.child(digit(hash, self.shift, DIRECTORY_BITS))
    }

    pub fn children(&self) -> impl Iterator<Item = Level<'t, E>> {
        (0..self.children.len()).map(|index| self.child(index))
    }
}

pub(super) struct Segment<'t, E> {
    buckets: Ref<'t, Buckets<E>>,
    shift: u32,
    origin: &'t Origin,
}

impl<'t, E: Send + Sync + 'static> Segment<'t, E> {
    #[inline(always)]
    pub fn bits(self) -> u32 {
        self.buckets.own.len().trailing_zeros()
    }

    #[inline(always)]
    pub fn position_of(self, hash: u32) -> usize {
        digit(hash, self.shift, self.bits())
    }

    /// The greatest hash that shares a bucket with `hash`.
    pub fn last_beside(self, hash: u32) -> u32 {
        hash | u32::MAX.checked_shr(self.shift + self.bits()).unwrap_or(0)
    }

    #[inline(always)]
    pub fn bucket(self, position: usize) -> Items<'t, E, u32> {
        self.buckets.map(|buckets| &buckets.own[position]).read()
    }

    pub fn has_overflow(self) -> bool {
        self.buckets.overflow.get().is_some()
    }

    /// The overflow, if there is one. Past a full bucket there always is: the next insertion will
    /// not write that bucket, so whoever looks has to read the one that it will write.
    #[inline(always)]
    pub fn after(self, bucket: Items<'t, E, u32>) -> Option<Self> {
        (self.has_overflow() || bucket.room() == 0).then(|| self.overflow())
    }

    #[cold]
    fn overflow(self) -> Self {
        let empty = || Box::new(Buckets::empty(self.origin, 1 << self.bits()));
        Self { buckets: self.buckets.map(|buckets| &**buckets.overflow.get_or_init(empty)), ..self }
    }

    /// The bucket at `position`, then those of the overflow. The last has room.
    pub fn chain(self, position: usize) -> impl Iterator<Item = Items<'t, E, u32>> + use<'t, E> {
        let mut next = Some(self);
        iter::from_fn(move || {
            let bucket = next?.bucket(position);
            next = next?.after(bucket);
            Some(bucket)
        })
    }
}

impl<E> Clone for Level<'_, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> Copy for Level<'_, E> {}

impl<E> Clone for Segment<'_, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<E> Copy for Segment<'_, E> {}
