//! An item that lasts until a count has run out, which happens after a commit and not in one.
//!
//! The item's end is not a write, so the version that leads to it stays. A reader therefore asks the
//! item's `end` whether its snapshot still has it.

use super::garbage::Garbage;
use super::item::AnyItem;
use crate::ring::{RING, Stamp};
use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::sync::{AtomicU64, fence_after_rmw};

const ALIVE: Stamp = Stamp::MAX;
/// Alive, and in use by a priority holder, whose snapshot may be older than the item.
const READ_AHEAD: Stamp = ALIVE - 1;

/// It has no destructor: an item whose count never runs out leaks.
pub(crate) struct Count {
    item: AnyItem,
    /// Going down is `AcqRel`, so whoever reaches 0 follows the commits of all the others. Going up
    /// is `Relaxed`: the completion of its commit orders it.
    left: AtomicU64,
    /// No snapshot from this on has the item. A reader loads it after the fence of its announcement,
    /// and whoever sets it fences before the scan, so one of them sees the other. A priority holder
    /// changes it with `AcqRel`, which shows that scan that it reads ahead.
    end: AtomicU64,
}

// SAFETY: it gives out only the item's address. `Counted` has the bounds on what is there.
unsafe impl Send for Count {}
// SAFETY: as for `Send`.
unsafe impl Sync for Count {}

impl Count {
    /// # Safety
    ///
    /// The item is new, and nothing else retires it.
    #[inline(always)]
    pub(crate) unsafe fn new(item: AnyItem, count: u64) -> Self {
        Count { item, left: AtomicU64::new(count), end: AtomicU64::new(ALIVE) }
    }

    /// The item, unless it has ended for an attempt with this snapshot; `None` stands for priority.
    /// If the attempt has found `self` in a variable, the item lasts until the attempt ends.
    #[inline(always)]
    pub(crate) fn item(&self, snapshot: Option<Stamp>) -> Option<AnyItem> {
        let is_there = match snapshot {
            Some(snapshot) => snapshot < self.end.load(Relaxed),
            None => self.end.fetch_min(READ_AHEAD, AcqRel) >= READ_AHEAD,
        };
        is_there.then_some(self.item)
    }

    #[inline]
    pub(crate) fn raise(&self) {
        self.left.fetch_add(1, Relaxed);
    }

    /// Tells whether the count has run out.
    #[inline(always)]
    pub(crate) fn lower(&self) -> bool {
        self.left.fetch_sub(1, AcqRel) == 1
    }

    /// Takes the item from all attempts that begin from now on. Only the first call gives it.
    #[inline]
    pub(crate) fn end(&self) -> Option<Garbage> {
        let before = self.end.fetch_min(RING.completed(), AcqRel);
        fence_after_rmw();
        // An attempt with the newest snapshot may have looked just before.
        let died = RING.completed() + 1;
        // SAFETY: this is the first call, and an attempt that has got the item or yet will is
        // announced with an older snapshot than that.
        let garbage = (before >= READ_AHEAD).then(|| unsafe { self.item.retire(died) })?;
        Some(Garbage { reaches_older: before == READ_AHEAD, ..garbage })
    }

    /// Like [`end`](Self::end), for one that no commit has published.
    ///
    /// # Safety
    ///
    /// The result is reclaimed only after the attempt that made the item.
    pub(crate) unsafe fn discard(&self) -> Option<Garbage> {
        // SAFETY: this is the first call, and no snapshot has the item.
        (self.end.swap(0, Relaxed) >= READ_AHEAD).then(|| unsafe { self.item.retire(0) })
    }
}
