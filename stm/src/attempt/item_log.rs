//! The items that an attempt has put into lists or taken out, and what that means for their lives.

use super::deferred::{Deferred, Job};
use crate::memory::AnyItem;
use crate::ring::Stamp;
use crate::sync::CellVec;

/// What a write of a list does to an item.
#[derive(Clone, Copy)]
pub(crate) enum ItemChange {
    /// It is new, so it goes if the write is undone.
    Added(AnyItem),
    /// It is in no list now, so it goes if the write is committed.
    Removed(AnyItem),
}

/// Each change has the position of its write in the write log, and shares its fate.
#[derive(Default)]
pub(super) struct ItemLog(CellVec<(usize, ItemChange)>);

impl ItemLog {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// # Safety
    ///
    /// `change` tells the truth about the newest write, which is at `position`. If it removes an
    /// item, the attempt has read that list.
    #[inline(always)]
    pub(super) unsafe fn push(&self, position: usize, change: ItemChange) {
        self.0.push((position, change));
    }

    /// Call it when the write at `position`, the newest, has been undone.
    #[inline]
    pub(super) fn undo(&self, position: usize, deferred: &Deferred) {
        let newest = self.0.get(self.0.len().wrapping_sub(1));
        if newest.is_some_and(|(at, _)| at == position)
            && let Some((_, ItemChange::Added(item))) = self.0.pop()
        {
            // SAFETY: no snapshot has it, and the job runs after the only attempt that saw it.
            deferred.push(Job::Reclaim(unsafe { item.retire(0) }));
        }
        if self.0.is_empty() {
            self.0.clear();
        }
    }

    /// # Safety
    ///
    /// The commit `stamp` has published the writes and is complete, and the attempt ends next.
    #[inline(never)]
    pub(super) unsafe fn commit(&self, stamp: Stamp, deferred: &Deferred) {
        for (_, change) in self.0.iter() {
            if let ItemChange::Removed(item) = change {
                // SAFETY: any other attempt that removed it has conflicted with this one, and the
                // attempt's end has the fence.
                deferred.push(Job::Reclaim(unsafe { item.retire(stamp) }));
            }
        }
        self.0.clear();
    }
}
