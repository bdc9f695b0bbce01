//! Keeps the size of every node within limits. Only pointers move: no item is touched.

use tvar_stm::embedded::{List, Origin, Ref};

use super::{Contents, Node};

/// A top that is about to split has one item more, two children more, and then a new child.
const MAX_ITEMS: usize = List::<()>::CAPACITY - 3;
/// Well under half of the maximum, so that a split is not undone by the next removal.
const MIN_ITEMS: usize = MAX_ITEMS / 4 + 1;
/// The most in a node of a new tree, which leaves room for insertions that touch no parent.
const INITIAL_ITEMS: usize = MAX_ITEMS * 3 / 4;

/// The children that lead from the top to a node. It has room for 12 levels, or 10¹¹ items.
#[derive(Clone, Copy, Default)]
pub(super) struct Path {
    indices: u64,
    len: u32,
}

impl Path {
    const BITS: u32 = MAX_ITEMS.ilog2() + 1;

    #[inline(always)]
    pub fn push(&mut self, index: usize) {
        self.indices |= (index as u64) << (Self::BITS * self.len);
        self.len += 1;
    }

    pub fn is_leftmost(self) -> bool {
        self.indices == 0
    }

    fn split_first(self) -> Option<(usize, Self)> {
        let rest = Self { indices: self.indices >> Self::BITS, len: self.len.checked_sub(1)? };
        Some((self.indices as usize % (1 << Self::BITS), rest))
    }
}

/// Builds a tree, level by level, from items in ascending order.
pub(super) fn build<E: Send + Sync + 'static>(origin: &Origin, mut items: Vec<E>) -> Node<E> {
    let mut nodes = Vec::new();
    loop {
        let gaps = items.len() + 1;
        let parts = gaps.div_ceil(INITIAL_ITEMS + 1);
        let mut rest = std::mem::take(&mut items).into_iter().map(|item| ((), item));
        let mut children = std::mem::take(&mut nodes).into_iter().map(|node| ((), node));
        for part in 0..parts {
            let width = gaps / parts + usize::from(part < gaps % parts);
            let node = Node {
                items: List::holding(origin, rest.by_ref().take(width - 1)),
                children: List::holding(origin, children.by_ref().take(width)),
            };
            if parts == 1 {
                return node;
            }
            nodes.push(node);
            items.extend(rest.next().map(|((), item)| item));
        }
    }
}

/// Call it when the leaf at the end of `path` has come to hold `len` items.
#[inline(always)]
pub(super) fn after_change<E: Send + Sync + 'static>(
    top: Ref<'_, Node<E>>,
    path: Path,
    len: usize,
    origin: &Origin,
) {
    if len > MAX_ITEMS || len < MIN_ITEMS && path.len > 0 {
        balance_from_top(top, path, origin);
    }
}

#[inline(never)]
fn balance_from_top<E: Send + Sync + 'static>(top: Ref<'_, Node<E>>, path: Path, origin: &Origin) {
    balance_below(top, path, origin);
    let contents = Node::read(top);
    if contents.items.len() > MAX_ITEMS {
        let only =
            Node::read(contents.children.insert(contents.children.len(), (), Node::empty(origin)));
        contents.move_tail(0, &only, 0);
        Node::read(top).split(0, origin);
    } else if contents.items.is_empty() && !contents.is_leaf() {
        let only = contents.child(0);
        contents.children.remove(0);
        only.move_tail(0, &contents, 0);
    }
}

fn balance_below<E: Send + Sync + 'static>(node: Ref<'_, Node<E>>, path: Path, origin: &Origin) {
    let Some((index, rest)) = path.split_first() else { return };
    let parent = Node::read(node);
    balance_below(parent.children.item(index), rest, origin);
    match parent.child(index).items.len() {
        ..MIN_ITEMS => parent.refill(index.saturating_sub(1)),
        MIN_ITEMS..=MAX_ITEMS => {}
        _ => parent.split(index, origin),
    }
}

impl<E: Send + Sync + 'static> Contents<'_, E> {
    /// Moves the upper half of a child to a new one, and the middle item up.
    fn split(&self, index: usize, origin: &Origin) {
        let left = self.child(index);
        let right = Node::read(self.children.insert(index + 1, (), Node::empty(origin)));
        let middle = left.items.len() / 2;
        left.move_tail(middle + 1, &right, 0);
        left.items.move_to([middle], self.items, index);
    }

    /// Joins the children on either side of the item at `index`, or else evens them out.
    fn refill(&self, index: usize) {
        let (left, right) = (self.child(index), self.child(index + 1));
        let (left_len, right_len) = (left.items.len(), right.items.len());
        let half = (left_len + right_len) / 2;
        if left_len + 1 + right_len <= MAX_ITEMS {
            self.items.move_to([index], left.items, left_len);
            right.move_tail(0, &left, left_len + 1);
            self.children.remove(index + 1);
        } else if left_len < right_len {
            self.items.move_to([index], left.items, left_len);
            right.items.move_to(0..half - left_len - 1, left.items, left_len + 1);
            right.items.move_to([0], self.items, index);
            if !right.is_leaf() {
                right.children.move_to(0..half - left_len, left.children, left_len + 1);
            }
        } else {
            self.items.move_to([index], right.items, 0);
            left.move_tail(half + 1, &right, 0);
            left.items.move_to([half], self.items, index);
        }
    }

    /// Moves the items and the children from `start` on to `index` in another node.
    fn move_tail(&self, start: usize, other: &Self, index: usize) {
        self.items.move_to(start..self.items.len(), other.items, index);
        if !self.is_leaf() {
            self.children.move_to(start..self.children.len(), other.children, index);
        }
    }
}
