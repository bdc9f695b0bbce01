//! The items that an attempt has put into lists or taken out, and what that means for their lives.

use super::deferred::Deferred;
use crate::memory::{AnyItem, Heap, Job};
use crate::ring::Stamp;
use crate::sync::CellVec;
use std::cell::Cell;
use std::io::Write;

/// What a write of a list does to an item.
#[derive(Clone, Copy)]
pub(crate) enum ItemChange {
    /// It is new, so it goes if the write is undone.
    Added(AnyItem),
    /// It is in no list now, so it goes if the write is committed.
    Removed(AnyItem),
    /// The write at this earlier position has put them in another list. Both stay, or neither.
    Moved(usize),
}

/// Each change has the position of its write in the write log, and shares its fate.
#[derive(Default)]
pub(super) struct ItemLog {
    changes: CellVec<(usize, ItemChange)>,
    is_busy: Cell<bool>,
}

/// Lasts while lists are being changed or writes undone. Both call the allocator, which may use the
/// attempt; if that changed a list too, an item could end up with two owners.
pub(crate) struct Busy<'l> {
    flag: &'l Cell<bool>,
    was_busy: bool,
}

impl Drop for Busy<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.flag.set(self.was_busy);
    }
}

/// An allocator must not unwind.
#[cold]
fn abort_on_reentry() -> ! {
    let message = "tvar: the allocator changed a collection in the middle of another change\n";
    _ = std::io::stderr().write_all(message.as_bytes());
    std::process::abort()
}

impl ItemLog {
    #[inline(always)]
    pub(super) fn enter(&self, changes_a_list: impl FnOnce() -> bool) -> Busy<'_> {
        let was_busy = self.is_busy.replace(true);
        if was_busy && changes_a_list() {
            abort_on_reentry();
        }
        Busy { flag: &self.is_busy, was_busy }
    }

    /// Where an undo from `start` has to begin so as to split no move. Only a block that a coroutine
    /// has kept open past the end of its parent can start inside one.
    #[inline]
    pub(super) fn start_of_undo(&self, mut start: usize) -> usize {
        for index in (0..self.changes.len()).rev() {
            match self.changes.get(index) {
                Some((position, _)) if position < start => break,
                Some((_, ItemChange::Moved(first))) => start = start.min(first),
                _ => {}
            }
        }
        start
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// # Safety
    ///
    /// `change` tells the truth about the newest write, which is at `position`. If it removes an
    /// item, the attempt has read that list.
    #[inline(always)]
    pub(super) unsafe fn push(&self, position: usize, change: ItemChange) {
        self.changes.push((position, change));
    }

    /// Call it when the write at `position`, the newest, has been undone.
    #[inline]
    pub(super) fn undo(&self, position: usize, heap: &Heap, deferred: &Deferred) {
        let newest = self.changes.get(self.changes.len().wrapping_sub(1));
        if newest.is_some_and(|(at, _)| at == position)
            && let Some((_, ItemChange::Added(item))) = self.changes.pop()
        {
            // SAFETY: no snapshot has it, and the job runs after the only attempt that saw it.
            deferred.push(Job::reclaim(heap, unsafe { item.retire(0) }));
        }
        if self.changes.is_empty() {
            self.changes.clear();
        }
    }

    /// # Safety
    ///
    /// The commit `stamp` has published the writes and is complete, and a fence has followed.
    #[inline(never)]
    pub(super) unsafe fn commit(&self, stamp: Stamp, heap: &Heap, deferred: &Deferred) {
        for (_, change) in self.changes.iter() {
            if let ItemChange::Removed(item) = change {
                // SAFETY: the caller's promise, and any other attempt that removed it has conflicted
                // with this one.
                deferred.push(Job::reclaim(heap, unsafe { item.retire(stamp) }));
            }
        }
        self.changes.clear();
    }
}
