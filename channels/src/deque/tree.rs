//! A sparse array with a variable for each position: a radix tree that grows from the middle.
//!
//! A position's hexadecimal digits are its path. The nodes that contain [`START`] form the spine,
//! which is entered at the bottom and grows upwards, so there is no root to replace and the two
//! ends of a deque never write the same variable.
//!
//! Variables and spine nodes are made on first use, outside any transaction's control. That is
//! sound because they start empty, which is what their absence stood for.

use std::array;
use std::iter::Peekable;
use std::sync::{Arc, OnceLock};
use tvar_stm::embedded::Origin;
use tvar_stm::{TVar, Tx};

/// Where an empty deque begins: in the middle of a node at every level.
pub(super) const START: u64 = 0x8888_8888_8888_8888;
const BITS: u32 = 4;
const FANOUT: usize = 1 << BITS;

type Cells<V> = [OnceLock<TVar<Option<V>>>; FANOUT];

enum Node<T> {
    Leaf(Cells<T>),
    Branch(Cells<Arc<Node<T>>>),
}

pub(super) struct Spine<T> {
    /// In a branch, the middle child is unused: the spine below stands for it.
    node: Node<T>,
    above: OnceLock<Box<Spine<T>>>,
    origin: Origin,
}

/// The slots of up to [`FANOUT`] consecutive positions.
pub(super) struct Leaf<'t, T> {
    block: u64,
    slots: &'t Cells<T>,
    origin: &'t Origin,
}

fn digit(position: u64, level: u32) -> usize {
    (position >> (level * BITS)) as usize % FANOUT
}

/// The level of the lowest spine node that contains `position`.
fn height(position: u64) -> u32 {
    ((position ^ START) | 1).ilog2() / BITS
}

fn cell<'c, V: Send + Sync + 'static>(
    origin: &Origin,
    cells: &'c Cells<V>,
    index: usize,
) -> &'c TVar<Option<V>> {
    cells[index].get_or_init(|| origin.var(None))
}

impl<T: Send + Sync + 'static> Node<T> {
    fn empty(level: u32) -> Self {
        match level {
            0 => Node::Leaf(Cells::default()),
            _ => Node::Branch(Cells::default()),
        }
    }

    /// A node whose children, from `first` on, hold as many of `items` as they can.
    fn filled(
        origin: &Origin,
        level: u32,
        first: usize,
        items: &mut Peekable<impl Iterator<Item = T>>,
    ) -> Self {
        fn cells<V: Send + Sync + 'static>(
            origin: &Origin,
            first: usize,
            mut next: impl FnMut() -> Option<V>,
        ) -> Cells<V> {
            array::from_fn(|index| match (index >= first).then(&mut next).flatten() {
                Some(value) => origin.var(Some(value)).into(),
                None => OnceLock::new(),
            })
        }
        match level {
            0 => Node::Leaf(cells(origin, first, || items.next())),
            _ => Node::Branch(cells(origin, first, || {
                items.peek()?;
                Some(Arc::new(Node::filled(origin, level - 1, 0, items)))
            })),
        }
    }
}

impl<T: Send + Sync + 'static> Spine<T> {
    pub fn empty(origin: &Origin, level: u32) -> Self {
        Spine { node: Node::empty(level), above: OnceLock::new(), origin: origin.clone() }
    }

    /// The spine from `level` up, holding `items` from [`START`] on.
    pub fn filled(
        origin: &Origin,
        level: u32,
        items: &mut Peekable<impl Iterator<Item = T>>,
    ) -> Self {
        let node = Node::filled(origin, level, digit(START, level) + usize::from(level > 0), items);
        let above = match items.peek() {
            Some(_) => Box::new(Spine::filled(origin, level + 1, items)).into(),
            None => OnceLock::new(),
        };
        Spine { node, above, origin: origin.clone() }
    }

    pub fn has_grown(&self) -> bool {
        self.above.get().is_some()
    }

    /// Finds the node at `level` that contains `position`, making it if need be.
    fn node<'t>(&'t self, tx: &'t Tx, position: u64, level: u32) -> &'t Node<T> {
        let height = height(position);
        let top = (1..=height).fold(self, |spine, level| {
            spine.above.get_or_init(|| Box::new(Spine::empty(&self.origin, level)))
        });
        (level..height).rev().fold(&top.node, |parent, level| {
            let Node::Branch(children) = parent else { unreachable!("leaves are at level 0") };
            let link = cell(&self.origin, children, digit(position, level + 1));
            if link.read(tx).is_none() {
                link.write(tx, Some(Arc::new(Node::empty(level))));
            }
            link.read_untracked(tx).as_ref().expect("the child was just linked")
        })
    }

    pub fn leaf<'t>(&'t self, tx: &'t Tx, position: u64) -> Leaf<'t, T> {
        let Node::Leaf(slots) = self.node(tx, position, 0) else {
            unreachable!("branches are above level 0")
        };
        Leaf { block: position >> BITS, slots, origin: &self.origin }
    }

    /// Empties the slot of an end that moves on to `next`, and unlinks the nodes that it leaves.
    pub fn vacate(&self, tx: &Tx, position: u64, next: u64) {
        let levels_left = ((position ^ next).ilog2() / BITS).min(height(position));
        match self.node(tx, position, levels_left) {
            Node::Leaf(slots) => cell(&self.origin, slots, digit(position, 0)).write(tx, None),
            Node::Branch(children) => {
                cell(&self.origin, children, digit(position, levels_left)).write(tx, None)
            }
        }
    }
}

impl<'t, T: Send + Sync + 'static> Leaf<'t, T> {
    pub fn contains(&self, position: u64) -> bool {
        position >> BITS == self.block
    }

    pub fn slot(&self, position: u64) -> &'t TVar<Option<T>> {
        cell(self.origin, self.slots, digit(position, 0))
    }
}
