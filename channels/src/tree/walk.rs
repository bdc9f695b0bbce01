//! Visiting the items in order, from one end.
//!
//! A walk takes a run of items from one node at a time. It moves along the children of one parent
//! while its own transaction leaves that parent unchanged, and otherwise searches from the top.

use std::cmp::Ordering;
use std::ops::Range;

use tvar_stm::embedded::{Items, Ref, Variable};

use super::{Contents, End, Node};

pub(crate) struct Walk<'t, E> {
    top: Ref<'t, Variable<Node<E>>>,
    from: End,
    run: Option<Run<'t, E>>,
    /// The run's parent, and the run's place in it: 2n for the nth child, 2n + 1 for the nth item.
    parent: Option<(Contents<'t, E>, usize)>,
}

type Run<'t, E> = (Items<'t, E>, Range<usize>);

impl<'t, E: Send + Sync + 'static> Walk<'t, E> {
    pub(super) fn new(top: Ref<'t, Variable<Node<E>>>, from: End) -> Self {
        Self { top, from, run: None, parent: None }
    }

    /// The next item. `is_behind` accepts those before the walk's start, and those that it has given.
    #[inline]
    pub fn next(&mut self, is_behind: impl Fn(&E) -> bool) -> Option<Ref<'t, E>> {
        self.next_in_run().or_else(|| {
            self.run = self.next_run_of_parent().or_else(|| self.search(is_behind));
            self.next_in_run()
        })
    }

    #[inline(always)]
    fn next_in_run(&mut self) -> Option<Ref<'t, E>> {
        let (items, indices) = self.run.as_mut()?;
        let index = match self.from {
            End::First => indices.next(),
            End::Last => indices.next_back(),
        };
        Some(items.item(index?))
    }

    fn next_run_of_parent(&mut self) -> Option<Run<'t, E>> {
        let (parent, place) = self.parent.as_mut()?;
        *place = match self.from {
            End::First => *place + 1,
            End::Last => place.checked_sub(1)?,
        };
        let index = *place / 2;
        // Any move of items between its children changes the parent's items too.
        if *place > 2 * parent.items.len() || !parent.items.is_current() {
            None
        } else if *place % 2 == 1 {
            Some((parent.items, index..index + 1))
        } else {
            let leaf = parent.child(index).items;
            leaf.prefetch();
            Some((leaf, 0..leaf.len()))
        }
    }

    fn search(&mut self, is_behind: impl Fn(&E) -> bool) -> Option<Run<'t, E>> {
        let (mut node, mut nearest_above) = (Node::read(self.top.enter()), None);
        self.parent = None;
        loop {
            let is_before_gap = |item: &E| is_behind(item) == matches!(self.from, End::First);
            let (Ok(gap) | Err(gap)) = node.search(|item| match is_before_gap(item) {
                true => Ordering::Less,
                false => Ordering::Greater,
            });
            let (ahead, nearest) = match self.from {
                End::First => (gap..node.items.len(), gap),
                End::Last => (0..gap, gap.saturating_sub(1)),
            };
            if node.is_leaf() {
                if ahead.is_empty() {
                    self.parent = None;
                    return nearest_above;
                }
                return Some((node.items, ahead));
            }
            if !ahead.is_empty() {
                nearest_above = Some((node.items, nearest..nearest + 1));
            }
            let child = node.child(gap);
            self.parent = Some((node, 2 * gap));
            node = child;
        }
    }
}
