//! The B-tree under [`TOrdMap`](crate::TOrdMap) and [`TPriorityQueue`](crate::TPriorityQueue).
//!
//! A node is two variables: the list of its items, and that of its children. A change writes one
//! list, and others only when a node splits or runs low. Items live in inner nodes too, so no
//! removed key stays behind as a separator. A search compares and a change does not, so a panic in
//! `cmp` changes nothing.

mod balance;
mod walk;

use std::cmp::Ordering;

use tvar_stm::Tx;
use tvar_stm::embedded::{Items, List, Origin, Ref, Root, Variable};

use self::balance::Path;
pub(crate) use self::walk::Walk;

#[derive(Clone, Copy)]
pub(crate) enum End {
    First,
    Last,
}

pub(crate) struct Tree<E>(Root<Shared<E>>);

struct Shared<E> {
    /// Replaced only by `clear`: the tree grows by moving the top's contents down.
    top: Variable<Node<E>>,
    origin: Origin,
}

/// A leaf has no children. Any other node has one more child than items.
struct Node<E> {
    items: List<E>,
    children: List<Node<E>>,
}

/// A node, as an attempt has read it.
struct Contents<'t, E> {
    items: Items<'t, E>,
    children: Items<'t, Node<E>>,
}

impl<E: Send + Sync + 'static> Node<E> {
    fn empty(origin: &Origin) -> Self {
        Self { items: List::new(origin), children: List::new(origin) }
    }

    #[inline(always)]
    fn read(node: Ref<'_, Self>) -> Contents<'_, E> {
        let items = node.map(|node| &node.items).read();
        Contents { items, children: node.map(|node| &node.children).read() }
    }
}

impl<'t, E: Send + Sync + 'static> Contents<'t, E> {
    #[inline(always)]
    fn child(&self, index: usize) -> Self {
        Node::read(self.children.item(index))
    }

    #[inline(always)]
    fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }

    fn append_to(&self, all: &mut Vec<&'t E>) {
        for index in 0..=self.items.len() {
            if !self.is_leaf() {
                self.child(index).append_to(all);
            }
            if index < self.items.len() {
                all.push(self.items.item(index).get());
            }
        }
    }

    /// Like a slice's `binary_search_by`.
    #[inline(always)]
    fn search(&self, compare: impl Fn(&E) -> Ordering) -> Result<usize, usize> {
        self.items.prefetch();
        let (mut start, mut end) = (0, self.items.len());
        while start < end {
            let middle = (start + end) / 2;
            match compare(&self.items.item(middle)) {
                Ordering::Less => start = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => end = middle,
            }
        }
        Err(start)
    }
}

impl<E: Send + Sync + 'static> Tree<E> {
    /// Builds a tree from items in ascending order.
    pub fn from_sorted(origin: Origin, items: Vec<E>) -> Self {
        let top = Variable::new(&origin, balance::build(&origin, items));
        Tree(Root::new(&origin, Shared { top, origin: origin.clone() }))
    }

    #[inline(always)]
    fn top<'t>(&self, tx: &'t Tx) -> Ref<'t, Node<E>> {
        self.0.get(tx).map(|shared| &shared.top).enter()
    }

    #[inline(always)]
    pub fn origin<'t>(&self, tx: &'t Tx) -> &'t Origin {
        &self.0.get(tx).get().origin
    }

    pub fn is_empty(&self, tx: &Tx) -> bool {
        Node::read(self.top(tx)).items.is_empty()
    }

    pub fn clear(&self, tx: &Tx) {
        self.0.get(tx).map(|shared| &shared.top).write(Node::empty(self.origin(tx)));
    }

    /// Finds the item for which `compare` gives `Equal`, or the place between those for which it
    /// gives `Less` and those for which it gives `Greater`.
    #[inline]
    pub fn find<'t>(&self, tx: &'t Tx, compare: impl Fn(&E) -> Ordering) -> Place<'t, E> {
        self.descend(tx, |node| node.search(&compare))
    }

    /// Like [`find`](Self::find), for a caller that goes on to watch the item if there is one.
    /// Then nothing else wakes it but `clear`.
    #[inline]
    pub fn find_to_watch<'t>(&self, tx: &'t Tx, compare: impl Fn(&E) -> Ordering) -> Place<'t, E> {
        self.0.get(tx).map(|shared| &shared.top).watch();
        tx.unwatched_if(|| self.find(tx, compare), |place| place.index.is_ok())
    }

    /// The place of the item at `end`, if there is one.
    #[inline]
    pub fn end<'t>(&self, tx: &'t Tx, end: End) -> Place<'t, E> {
        let mut place = self.descend(tx, |node| match end {
            End::First => Err(0),
            End::Last => Err(node.items.len()),
        });
        if let (Err(gap), false) = (place.index, place.node.items.is_empty()) {
            place.index = Ok(gap.saturating_sub(1));
        }
        place
    }

    #[inline(always)]
    fn descend<'t>(
        &self,
        tx: &'t Tx,
        step: impl Fn(&Contents<'t, E>) -> Result<usize, usize>,
    ) -> Place<'t, E> {
        let (top, mut path) = (self.top(tx), Path::default());
        let mut node = Node::read(top);
        loop {
            match step(&node) {
                Err(index) if !node.is_leaf() => {
                    path.push(index);
                    node = node.child(index);
                }
                index => return Place { top, origin: self.origin(tx), path, node, index },
            }
        }
    }

    /// All the items, in order.
    pub fn to_vec<'t>(&self, tx: &'t Tx) -> Vec<&'t E> {
        let mut items = Vec::new();
        Node::read(self.top(tx)).append_to(&mut items);
        items
    }

    /// A walk inwards from `end`.
    pub fn walk<'t>(&self, tx: &'t Tx, end: End) -> Walk<'t, E> {
        Walk::new(self.0.get(tx).map(|shared| &shared.top), end)
    }
}

impl<E> Clone for Tree<E> {
    fn clone(&self) -> Self {
        Tree(self.0.clone())
    }
}

/// The result of a search. Any change to the tree makes it stale, so use it before user code runs.
///
/// A search whose result the transaction never learns can be [`Tx::unwatched`], but `insert` and
/// `remove` cannot: if they move items, later searches reach other leaves than the ones that other
/// transactions write, so those have to wake the transaction in their stead.
pub(crate) struct Place<'t, E> {
    top: Ref<'t, Node<E>>,
    origin: &'t Origin,
    path: Path,
    node: Contents<'t, E>,
    /// `Ok` names an item, and `Err` a gap in a leaf.
    index: Result<usize, usize>,
}

impl<'t, E: Send + Sync + 'static> Place<'t, E> {
    #[inline(always)]
    pub fn item(&self) -> Option<Ref<'t, E>> {
        Some(self.node.items.item(self.index.ok()?))
    }

    #[inline(always)]
    pub fn origin(&self) -> &'t Origin {
        self.origin
    }

    /// Whether it is the gap before every item.
    #[inline]
    pub fn is_before_all(&self) -> bool {
        self.index == Err(0) && self.path.is_leftmost()
    }

    /// Adds the item that was searched for and not found.
    #[inline]
    pub fn insert(self, item: E) -> Ref<'t, E> {
        let item = self.node.items.insert(self.index.expect_err("the place is a gap"), (), item);
        balance::after_change(self.top, self.path, self.node.items.len() + 1, self.origin);
        item
    }

    #[inline]
    pub fn remove(self) -> Option<Ref<'t, E>> {
        let (removed, index) = (self.item()?, self.index.ok()?);
        let Self { top, origin, mut path, node, .. } = self;
        node.items.remove(index);
        let mut leaf_len = node.items.len() - 1;
        if !node.is_leaf() {
            // The item before it, which is the last of a leaf, takes its place.
            path.push(index);
            let mut below = node.child(index);
            while !below.is_leaf() {
                path.push(below.items.len());
                below = below.child(below.items.len());
            }
            leaf_len = below.items.len() - 1;
            below.items.move_to([leaf_len], node.items, index);
        }
        balance::after_change(top, path, leaf_len, origin);
        Some(removed)
    }
}
