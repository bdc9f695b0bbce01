//! Walking a deque from either end.

use super::tree::{Leaf, Spine};
use std::ops::Range;
use tvar_stm::Tx;

pub(super) struct Iter<'t, T> {
    pub tx: &'t Tx,
    pub tree: Option<&'t Spine<T>>,
    pub positions: Range<u64>,
    /// The leaf visited last, which saves most walks down the tree.
    pub leaf: Option<Leaf<'t, T>>,
}

impl<'t, T: Send + Sync + 'static> Iter<'t, T> {
    fn visit(&mut self, position: u64) -> Option<&'t T> {
        let leaf = match &self.leaf {
            Some(leaf) if leaf.contains(position) => leaf,
            _ => self.leaf.insert(self.tree?.leaf(self.tx, position)),
        };
        leaf.slot(position).read(self.tx).as_ref()
    }
}

impl<'t, T: Send + Sync + 'static> Iterator for Iter<'t, T> {
    type Item = &'t T;

    fn next(&mut self) -> Option<&'t T> {
        self.nth(0)
    }

    fn nth(&mut self, n: usize) -> Option<&'t T> {
        self.positions.nth(n).and_then(|position| self.visit(position))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<'t, T: Send + Sync + 'static> DoubleEndedIterator for Iter<'t, T> {
    fn next_back(&mut self) -> Option<&'t T> {
        self.nth_back(0)
    }

    fn nth_back(&mut self, n: usize) -> Option<&'t T> {
        self.positions.nth_back(n).and_then(|position| self.visit(position))
    }
}

impl<T: Send + Sync + 'static> ExactSizeIterator for Iter<'_, T> {}
