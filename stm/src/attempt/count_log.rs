//! What an attempt does to counted items, and what follows when that is committed or undone.
//!
//! Each count lies in a version that the attempt has seen, and each gate is a variable that it has
//! had in hand. So its announcement keeps them in memory, and the log is empty when that ends.

use super::deferred::Deferred;
use crate::memory::{Count, Garbage, Heap, Job, VarRef};
use crate::sync::CellVec;
use std::cell::Cell;
use std::ptr::NonNull;

#[derive(Clone, Copy)]
pub(crate) enum CountChange {
    /// The attempt has made the item.
    Made,
    /// Done before the commit is complete, and so before any later one lowers the count.
    Raise,
    /// Done after it is complete. The waiters of this gate are woken if the count runs out.
    Lower(VarRef),
    End,
}

/// Each change has the position of a write in the write log, and shares its fate.
#[derive(Default)]
pub(super) struct CountLog {
    /// In the order of their positions.
    changes: CellVec<(usize, NonNull<Count>, CountChange)>,
    /// Covers undone changes too.
    has_raises: Cell<bool>,
}

impl CountLog {
    /// Call it before a write, so that the allocator does not come between that and its change.
    #[inline(always)]
    pub(super) fn make_room(&self) {
        self.changes.make_room();
    }

    /// `newest_write` is asked last, since the allocator may log writes and changes of its own.
    ///
    /// # Safety
    ///
    /// See the module.
    #[inline(always)]
    pub(super) unsafe fn push(
        &self,
        newest_write: impl FnOnce() -> usize,
        count: &Count,
        change: CountChange,
    ) {
        self.make_room();
        self.changes.push((newest_write(), count.into(), change));
        if let CountChange::Raise = change {
            self.has_raises.set(true);
        }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// Call it when the writes from `position` on have been undone.
    pub(super) fn undo(&self, position: usize, heap: &Heap, deferred: &Deferred) {
        while let Some((at, count, change)) = self.changes.get(self.changes.len().wrapping_sub(1))
            && at >= position
        {
            self.changes.pop();
            if let CountChange::Made = change {
                // SAFETY: see the module. It is not published, and a job runs after the attempt.
                reclaim(unsafe { count.as_ref().discard() }, heap, deferred);
            }
        }
        if self.is_empty() {
            self.clear();
        }
    }

    /// Call it between the claim and the completion. It runs no foreign code.
    #[inline(always)]
    pub(super) fn raise(&self) {
        if self.has_raises.get() {
            self.changes.for_each(|(_, count, change)| {
                if let CountChange::Raise = change {
                    // SAFETY: see the module.
                    unsafe { count.as_ref() }.raise();
                }
            });
        }
    }

    /// Call it when the commit is complete, before the announcement is withdrawn.
    #[inline(always)]
    pub(super) fn commit(&self, heap: &Heap, deferred: &Deferred) {
        if !self.is_empty() {
            self.commit_some(heap, deferred);
        }
    }

    #[inline(never)]
    fn commit_some(&self, heap: &Heap, deferred: &Deferred) {
        self.changes.for_each(|(_, count, change)| {
            // SAFETY: see the module.
            let count = unsafe { count.as_ref() };
            match change {
                CountChange::Lower(gate) if count.lower() => run_out(count, gate, heap, deferred),
                CountChange::End => reclaim(count.end(), heap, deferred),
                _ => {}
            }
        });
        self.clear();
    }

    #[inline(always)]
    fn clear(&self) {
        self.has_raises.set(false);
        self.changes.clear();
    }
}

#[inline(never)]
fn run_out(count: &Count, gate: VarRef, heap: &Heap, deferred: &Deferred) {
    reclaim(count.end(), heap, deferred);
    // SAFETY: see the module.
    deferred.take_woken(unsafe { gate.get() }, || true);
}

#[inline(always)]
fn reclaim(garbage: Option<Garbage>, heap: &Heap, deferred: &Deferred) {
    garbage.into_iter().for_each(|garbage| deferred.push(Job::reclaim(heap, garbage)));
}
