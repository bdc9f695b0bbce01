//! The items of a list: two short ends, and full pages between them.
//!
//! A push or a pop mostly changes one small variable, which a batch of them copies only once. An
//! item in a page takes a quarter of the memory that a variable of its own would.

use std::collections::VecDeque;
use std::sync::Arc;

use tvar::{TDeque, TVar, Tx};

use crate::blob::Blob;

const PAGE: usize = 16;

#[derive(Clone, Copy, Debug)]
pub enum End {
    Left,
    Right,
}

impl End {
    fn opposite(self) -> Self {
        if matches!(self, Self::Left) { Self::Right } else { Self::Left }
    }
}

/// A clone shares its items with the original.
#[derive(Clone, Default)]
pub struct List(Arc<Parts>);

#[derive(Default)]
struct Parts {
    /// Each has its outermost item last, and fewer than two pages' worth.
    ends: [TVar<VecDeque<Blob>>; 2],
    pages: TDeque<Arc<[Blob]>>,
    /// Kept apart, because reading an end makes the next change copy it again.
    len: TVar<usize>,
}

/// Where an item is kept.
enum Place {
    End(End, usize),
    Page(usize, usize),
}

impl List {
    pub fn len(&self, tx: &Tx) -> usize {
        self.0.len.get(tx)
    }

    pub fn push(&self, tx: &Tx, end: End, item: Blob) {
        self.0.len.modify(tx, |len| *len += 1);
        self.end(end).modify(tx, |items| {
            items.push_back(item);
            if items.len() == 2 * PAGE {
                let inner = items.drain(..PAGE);
                match end {
                    End::Left => self.0.pages.push_front(tx, inner.rev().collect()),
                    End::Right => self.0.pages.push_back(tx, inner.collect()),
                }
            }
        });
    }

    pub fn pop(&self, tx: &Tx, end: End) -> Option<Blob> {
        if self.len(tx) == 0 {
            return None;
        }
        self.0.len.modify(tx, |len| *len -= 1);
        let item = self.end(end).modify(tx, |items| {
            if items.is_empty() {
                match end {
                    End::Left => {
                        items.extend(self.0.pages.try_pop_front(tx)?.iter().rev().cloned())
                    }
                    End::Right => items.extend(self.0.pages.try_pop_back(tx)?.iter().cloned()),
                }
            }
            items.pop_back()
        });
        item.or_else(|| self.end(end.opposite()).modify(tx, VecDeque::pop_front))
    }

    pub fn get<'t>(&self, tx: &'t Tx, position: usize) -> Option<&'t Blob> {
        Some(match self.locate(tx, position)? {
            Place::End(end, index) => &self.end(end).read(tx)[index],
            Place::Page(page, index) => &self.0.pages.get(tx, page)?[index],
        })
    }

    /// Gives `None` if there is no such position.
    pub fn set(&self, tx: &Tx, position: usize, item: Blob) -> Option<()> {
        match self.locate(tx, position)? {
            Place::End(end, index) => Some(self.end(end).modify(tx, |items| items[index] = item)),
            Place::Page(page, index) => {
                let mut items = self.0.pages.get(tx, page)?.to_vec();
                items[index] = item;
                self.0.pages.set(tx, page, items.into()).ok()
            }
        }
    }

    /// The items from `start` on. Those before it cost nothing.
    pub fn iter_from<'t>(
        &self,
        tx: &'t Tx,
        start: usize,
    ) -> impl DoubleEndedIterator<Item = &'t Blob> + use<'t> {
        let (left, right) = (self.end(End::Left).read(tx), self.end(End::Right).read(tx));
        let pages = self.0.pages.iter(tx);
        let past_left = start.saturating_sub(left.len());
        let past_pages = past_left.saturating_sub(pages.len() * PAGE);
        let paged = pages.enumerate().skip(past_left / PAGE);
        (left.iter().rev().skip(start))
            .chain(paged.flat_map(move |(n, page)| &page[past_left.saturating_sub(n * PAGE)..]))
            .chain(right.iter().skip(past_pages))
    }

    fn end(&self, end: End) -> &TVar<VecDeque<Blob>> {
        &self.0.ends[end as usize]
    }

    fn locate(&self, tx: &Tx, position: usize) -> Option<Place> {
        if position >= self.len(tx) {
            return None;
        }
        let left = self.end(End::Left).read(tx).len();
        let Some(past_left) = position.checked_sub(left) else {
            return Some(Place::End(End::Left, left - 1 - position));
        };
        Some(match past_left.checked_sub(self.0.pages.len(tx) * PAGE) {
            Some(past_pages) => Place::End(End::Right, past_pages),
            None => Place::Page(past_left / PAGE, past_left % PAGE),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use tvar::atomically;

    use super::*;
    use crate::protocol::seeded;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

        #[test]
        fn behaves_like_a_vec_deque(steps in vec((0..5_u8, 0..70_usize), 0..20)) {
            let (list, mut model) = (List::default(), VecDeque::new());
            for (step, (kind, count)) in steps.into_iter().enumerate() {
                let item = |n: usize| Blob::new(format!("{step}.{n}"));
                model = atomically(|tx| {
                    let mut model = model.clone();
                    for n in 0..count {
                        match kind {
                            0 => (list.push(tx, End::Left, item(n)), model.push_front(item(n))).0,
                            1 => (list.push(tx, End::Right, item(n)), model.push_back(item(n))).0,
                            2 => assert_eq!(list.pop(tx, End::Left), model.pop_front()),
                            3 => assert_eq!(list.pop(tx, End::Right), model.pop_back()),
                            _ => {
                                let expected = model.get_mut(3 * n).map(|old| *old = item(n));
                                assert_eq!(list.set(tx, 3 * n, item(n)), expected);
                            }
                        }
                    }
                    assert_eq!(list.len(tx), model.len());
                    assert!((0..=model.len()).all(|n| list.get(tx, n) == model.get(n)));
                    assert!(list.iter_from(tx, count).eq(model.iter().skip(count)));
                    assert!(list.iter_from(tx, count).rev().eq(model.iter().skip(count).rev()));
                    Ok(model)
                })
                .wait();
            }
        }
    }
}
