//! Whether a queue has an item or room, and which writes could change the answer.

use super::{Head, Shared, TQueue, Tail};
use crate::waiting::{ONLY_LINE, find_in_turn, read_progress, read_watched, warn_if_over_capacity};
use tvar_stm::{Retry, Tx};

impl<T: Send + Sync + 'static> TQueue<T> {
    pub(super) fn bound(&self) -> i64 {
        self.shared.capacity.and_then(|capacity| capacity.try_into().ok()).unwrap_or(i64::MAX)
    }

    /// Watches the head, since every pop changes which item is first.
    #[inline(always)]
    pub(super) fn head_unless_empty<'t>(&self, tx: &'t Tx) -> Option<&'t Head> {
        let Shared { head, tail, .. } = &*self.shared;
        let head = read_watched(head, tx);
        let has_item = head.position < head.limit
            || head.position < read_progress(tail, tx).position
            || head.position < tail.read(tx).position;
        has_item.then_some(head)
    }

    /// For a caller that does not care which item is first.
    pub(super) fn has_item(&self, tx: &Tx) -> bool {
        let Shared { head, tail, emptied, .. } = &*self.shared;
        let has_item = || self.head_unless_empty(tx).is_some();
        match emptied {
            Some(emptied) if !head.is_written(tx) && !tail.is_written(tx) => {
                let has_item = tx.unwatched(has_item);
                if has_item {
                    emptied.watch(tx)
                } else {
                    _ = tail.version(tx)
                }
                has_item
            }
            _ => has_item(),
        }
    }

    /// Where the tail is tells the closure nothing, so only losing the last place wakes it.
    #[inline(always)]
    pub(super) fn tail_unless_full<'t>(&self, tx: &'t Tx) -> Option<&'t Tail> {
        let shared = &*self.shared;
        let tail = match &shared.filled {
            None if shared.capacity.is_none() => {
                return Some(shared.tail.read_unwatched(tx));
            }
            // A second push can lose its place while the queue still has one.
            Some(filled) if !shared.tail.is_written(tx) => {
                filled.watch(tx);
                shared.tail.read_unwatched(tx)
            }
            _ => read_watched(&shared.tail, tx),
        };
        let has_room =
            self.surely_has_room(tx, tail) || self.fits(tail, read_watched(&shared.head, tx));
        has_room.then_some(tail)
    }

    #[inline(always)]
    fn surely_has_room(&self, tx: &Tx, tail: &Tail) -> bool {
        tail.position < tail.limit || self.fits(tail, self.shared.head.read_untracked(tx))
    }

    fn fits(&self, tail: &Tail, head: &Head) -> bool {
        tail.position - head.position < self.bound()
    }

    /// Writes a tail that leaves one place fewer.
    #[inline(always)]
    pub(super) fn take_room(&self, tx: &Tx, tail: Tail) {
        let shared = &*self.shared;
        shared.tail.write(tx, tail);
        if let Some(filled) = &shared.filled
            && !self.surely_has_room(tx, &tail)
        {
            filled.raise(tx);
        }
        shared.head.end_turn(tx, ONLY_LINE, || self.is_full(tx));
    }

    #[inline(always)]
    pub(super) fn wait_for_item<'t>(&self, tx: &'t Tx) -> Result<&'t Head, Retry> {
        find_in_turn(&self.shared.tail, tx, ONLY_LINE, || self.head_unless_empty(tx))
            .inspect_err(|_| self.warn_if_hopeless(tx))
    }

    #[inline(always)]
    pub(super) fn wait_for_room<'t>(&self, tx: &'t Tx) -> Result<&'t Tail, Retry> {
        find_in_turn(&self.shared.head, tx, ONLY_LINE, || self.tail_unless_full(tx))
            .inspect_err(|_| self.warn_if_hopeless(tx))
    }

    /// For a step that has to wait. Nobody can help one whose own attempt has used the whole bound.
    fn warn_if_hopeless(&self, tx: &Tx) {
        let Shared { head, tail, .. } = &*self.shared;
        if !head.is_written(tx) && !tail.is_written(tx) {
            return;
        }
        let added = tx.unwatched(|| {
            let pushed = tail.read(tx).position - tail.committed(tx).position;
            pushed - (head.read(tx).position - head.committed(tx).position)
        });
        warn_if_over_capacity(tx, added, self.shared.capacity);
    }
}
