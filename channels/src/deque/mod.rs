//! A double-ended queue with access by index.
//!
//! Items have consecutive positions, from `front` up to `back`, each with a variable of its own.
//! An end looks at the other end's position without tracking it, and tracks the item instead: the
//! other end cannot take that item away without writing its variable, or a link on the way to it.

mod iter;
mod tree;

use crate::step::{undo_on_panic, watch_if_written};
use crate::waiting::{ONLY_LINE, find_in_turn, read_watched};
use std::fmt;
use std::sync::Arc;
use tree::{START, Spine};
use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, TVar, Tx};

/// An empty slot is as large as an item, so an emptied deque keeps slots only up to this size.
const MAX_KEPT_SLOT: usize = 64;

/// An unbounded double-ended queue with access by index.
///
/// Its two ends do not conflict unless it is nearly empty. Reaching an end or an index takes one
/// step for each factor of 16 in the distance that the ends have moved since the deque was last
/// empty: five for a million, and never more than 15. No operation at an end moves or clones any
/// other item. Clones share one deque.
///
/// # Fairness
///
/// An item wakes one waiting consumer, oldest first, whichever end it waits at.
///
/// # Examples
///
/// ```
/// use tvar::{TDeque, atomically};
///
/// let turns: TDeque<char> = "abc".chars().collect();
/// let rotated = atomically(|tx| {
///     turns.push_back(tx, turns.pop_front(tx)?);
///     Ok(turns.iter(tx).collect::<String>())
/// });
/// assert_eq!(rotated.wait(), "bca");
/// ```
pub struct TDeque<T> {
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    front: TVar<u64>,
    /// Replaced only together with both ends.
    tree: TVar<Option<Arc<Spine<T>>>>,
    /// Consumers wait in turn on this. Every push writes it and none reads it.
    pushed: TVar<()>,
    back: TVar<u64>,
    origin: Origin,
}

impl<T: Send + Sync + 'static> TDeque<T> {
    /// Creates an empty deque.
    #[track_caller]
    pub fn new() -> Self {
        Self::holding(Origin::here(), None, 0)
    }

    fn holding(origin: Origin, tree: Option<Arc<Spine<T>>>, len: u64) -> Self {
        let shared = Shared {
            front: origin.var(START),
            tree: origin.var(tree),
            pushed: origin.var(()),
            back: origin.var(START + len),
            origin,
        };
        TDeque { shared: Arc::new(shared) }
    }

    /// Adds an item at the front.
    pub fn push_front(&self, tx: &Tx, value: T) {
        tx.unwatched(|| {
            let position = self.shared.front.read(tx) - 1;
            self.shared.front.write(tx, position);
            self.fill(tx, position, value);
        });
    }

    /// Adds an item at the back.
    pub fn push_back(&self, tx: &Tx, value: T) {
        tx.unwatched(|| {
            let position = *self.shared.back.read(tx);
            self.shared.back.write(tx, position + 1);
            self.fill(tx, position, value);
        });
    }

    /// Returns the first item, if there is one.
    pub fn front<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        self.get(tx, 0)
    }

    /// Returns the last item, if there is one.
    pub fn back<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        let Shared { front, back, .. } = &*self.shared;
        watch_if_written(front, tx);
        let back = read_watched(back, tx);
        if back == front.read_untracked(tx) && back == front.read(tx) {
            return None;
        }
        self.slot(tx, back - 1).read(tx).as_ref()
    }

    /// Returns the item at `index`, counted from the front, if there is one.
    pub fn get<'t>(&self, tx: &'t Tx, index: usize) -> Option<&'t T> {
        self.slot_at(tx, index)?.read(tx).as_ref()
    }

    /// Replaces the item at `index`, or hands the value back if there is no such item.
    pub fn set(&self, tx: &Tx, index: usize, value: T) -> Result<(), T> {
        match self.slot_at(tx, index) {
            Some(slot) if slot.read(tx).is_some() => Ok(slot.write(tx, Some(value))),
            _ => Err(value),
        }
    }

    /// Iterates from front to back. Skipping items, from either end, takes O(1) time.
    ///
    /// Do not remove items while iterating: which ones are then yielded is unspecified.
    pub fn iter<'t>(
        &self,
        tx: &'t Tx,
    ) -> impl DoubleEndedIterator<Item = &'t T> + ExactSizeIterator + use<'t, T> {
        let Shared { front, back, tree, .. } = &*self.shared;
        let positions = *read_watched(front, tx)..*read_watched(back, tx);
        iter::Iter { tx, tree: tree.read(tx).as_deref(), positions, leaf: None }
    }

    /// Returns the number of items. This conflicts with both ends.
    pub fn len(&self, tx: &Tx) -> usize {
        (read_watched(&self.shared.back, tx) - read_watched(&self.shared.front, tx)) as usize
    }

    /// Returns whether there are no items.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.front(tx).is_none()
    }

    /// Keeps the first `len` items and removes the rest.
    pub fn truncate(&self, tx: &Tx, len: usize) {
        (len..self.len(tx)).for_each(|_| self.discard_back(tx));
    }

    /// Removes all items. On an empty deque this writes nothing.
    pub fn clear(&self, tx: &Tx) {
        if !tx.unwatched(|| self.is_empty(tx)) {
            self.restart(tx);
            self.shared.tree.write(tx, None);
        }
    }

    fn tree<'t>(&self, tx: &'t Tx) -> &'t Spine<T> {
        let tree = &self.shared.tree;
        if tree.read(tx).is_none() {
            tree.write(tx, Some(Arc::new(Spine::empty(&self.shared.origin, 0))));
        }
        tree.read_untracked(tx).as_ref().expect("the tree was just planted")
    }

    fn slot<'t>(&self, tx: &'t Tx, position: u64) -> &'t TVar<Option<T>> {
        self.tree(tx).leaf(tx, position).slot(position)
    }

    /// The caller must read the slot, which is what keeps the item there.
    fn slot_at<'t>(&self, tx: &'t Tx, index: usize) -> Option<&'t TVar<Option<T>>> {
        let Shared { front, back, .. } = &*self.shared;
        watch_if_written(back, tx);
        let position = read_watched(front, tx).checked_add(index as u64)?;
        let exists = position < *back.read_untracked(tx) || position < *back.read(tx);
        exists.then(|| self.slot(tx, position))
    }

    fn fill(&self, tx: &Tx, position: u64, value: T) {
        self.slot(tx, position).write(tx, Some(value));
        self.shared.pushed.write(tx, ());
    }

    /// Removes the first item, which the caller has read.
    fn discard_front(&self, tx: &Tx) {
        let Shared { front, back, .. } = &*self.shared;
        let position = *front.read(tx);
        self.tree(tx).vacate(tx, position, position + 1);
        front.write(tx, position + 1);
        self.tidy_if_ends_met(tx, back, position + 1);
    }

    /// Removes the last item, which the caller has read or counted.
    fn discard_back(&self, tx: &Tx) {
        let Shared { front, back, .. } = &*self.shared;
        let position = back.read(tx) - 1;
        self.tree(tx).vacate(tx, position, position - 1);
        back.write(tx, position);
        self.tidy_if_ends_met(tx, front, position);
    }

    fn tidy_if_ends_met(&self, tx: &Tx, other_end: &TVar<u64>, position: u64) {
        if *other_end.read_untracked(tx) == position {
            other_end.read(tx);
            self.restart(tx);
            if self.tree(tx).has_grown() || size_of::<T>() > MAX_KEPT_SLOT {
                self.shared.tree.write(tx, None);
            }
            self.shared.pushed.end_turn(tx, ONLY_LINE, || true);
        }
    }

    fn restart(&self, tx: &Tx) {
        self.shared.front.write(tx, START);
        self.shared.back.write(tx, START);
    }
}

impl<T: Clone + Send + Sync + 'static> TDeque<T> {
    /// Removes the first item, waiting while the deque is empty.
    pub fn pop_front(&self, tx: &Tx) -> Result<T, Retry> {
        let item = find_in_turn(&self.shared.pushed, tx, ONLY_LINE, || self.front(tx))?.clone();
        self.discard_front(tx);
        Ok(item)
    }

    /// Removes the last item, waiting while the deque is empty.
    pub fn pop_back(&self, tx: &Tx) -> Result<T, Retry> {
        let item = find_in_turn(&self.shared.pushed, tx, ONLY_LINE, || self.back(tx))?.clone();
        self.discard_back(tx);
        Ok(item)
    }

    /// Removes the first item, if there is one.
    pub fn try_pop_front(&self, tx: &Tx) -> Option<T> {
        self.front(tx).cloned().inspect(|_| self.discard_front(tx))
    }

    /// Removes the last item, if there is one.
    pub fn try_pop_back(&self, tx: &Tx) -> Option<T> {
        self.back(tx).cloned().inspect(|_| self.discard_back(tx))
    }

    /// Inserts an item at `index`, or hands it back if `index` is greater than the length.
    ///
    /// Moves the items between `index` and the nearer end.
    pub fn insert(&self, tx: &Tx, index: usize, value: T) -> Result<(), T> {
        let len = self.len(tx);
        if index > len {
            return Err(value);
        }
        undo_on_panic(tx, || match index < len / 2 {
            true => self.push_front(tx, self.shift(tx, (0..index).rev(), value)),
            false => self.push_back(tx, self.shift(tx, index..len, value)),
        });
        Ok(())
    }

    /// Removes the item at `index`, if there is one.
    ///
    /// Moves the items between `index` and the nearer end.
    pub fn remove(&self, tx: &Tx, index: usize) -> Option<T> {
        let len = self.len(tx);
        if index >= len {
            return None;
        }
        undo_on_panic(tx, || match index < len / 2 {
            true => Some(self.shift(tx, 0..index, self.try_pop_front(tx)?)),
            false => Some(self.shift(tx, (index..len - 1).rev(), self.try_pop_back(tx)?)),
        })
    }

    /// Keeps the items for which `keep` is true, in order.
    pub fn retain(&self, tx: &Tx, mut keep: impl FnMut(&T) -> bool) {
        undo_on_panic(tx, || {
            let mut kept = 0;
            for (index, item) in self.iter(tx).enumerate().filter(|(_, item)| keep(item)) {
                if kept < index {
                    self.exchange(tx, kept, item.clone());
                }
                kept += 1;
            }
            self.truncate(tx, kept);
        });
    }

    /// Puts `value` at the first index, the item that was there at the next, and so on. Returns
    /// the item that is left over.
    fn shift(&self, tx: &Tx, indices: impl Iterator<Item = usize>, value: T) -> T {
        indices.fold(value, |value, index| self.exchange(tx, index, value).clone())
    }

    fn exchange<'t>(&self, tx: &'t Tx, index: usize, value: T) -> &'t T {
        let old = self.slot_at(tx, index).and_then(|slot| slot.replace(tx, Some(value)).as_ref());
        old.expect("the index is below the length")
    }
}

impl<T> Clone for TDeque<T> {
    fn clone(&self) -> Self {
        TDeque { shared: self.shared.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TDeque<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for TDeque<T> {
    /// Works inside or outside a transaction.
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let (origin, mut len) = (Origin::of::<Self>(), 0);
        let tree = Spine::filled(
            &origin,
            0,
            &mut items.into_iter().fuse().inspect(|_| len += 1).peekable(),
        );
        Self::holding(origin, (len > 0).then(|| Arc::new(tree)), len)
    }
}

impl<T> fmt::Debug for TDeque<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TDeque").finish_non_exhaustive()
    }
}
