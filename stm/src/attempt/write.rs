//! One write of an attempt, from its draft to the retirement of what it has replaced.

use super::deferred::Deferred;
use crate::memory::{Draft, Garbage, Heap, Job, Kind, Owner, VarRef, Version};
use crate::ring::Stamp;
use std::num::NonZeroU32;

#[derive(Clone, Copy)]
pub(super) struct Write {
    /// It is used only while the attempt is announced, or through a count.
    pub(super) var: VarRef,
    /// The draft; after write-back, the version that it replaced.
    pub(super) version: Version,
    pub(super) kind: &'static Kind,
    /// It holds a count of the variable, so that a commit cannot race with the drop of the last value.
    pub(super) owns_var: bool,
    /// How far back in the log the write is that the index had for this variable before.
    pub(super) hides: Option<NonZeroU32>,
}

impl Write {
    /// It runs no foreign code, not even the allocator.
    ///
    /// # Safety
    ///
    /// As for [`Var::publish`](crate::memory::Var::publish), and the draft has no editor. Called once.
    #[inline(always)]
    pub(super) unsafe fn publish(self, stamp: Stamp) -> Replaced {
        #[cfg(all(test, not(tvar_loom)))]
        crate::ring_tests::before_each_write();
        // SAFETY: the caller's promise.
        let version =
            unsafe { self.var.get().publish(Draft::from_parts(self.version, self.kind), stamp) };
        Replaced { write: Write { version, ..self }, stamp }
    }

    /// Gives the job that drops the variable, if the write was its last owner.
    ///
    /// # Safety
    ///
    /// The write has left the log, or is about to. Called once.
    #[inline(always)]
    pub(super) unsafe fn release_var(self, heap: &Heap) -> Option<Job> {
        // SAFETY: the log leaked this count for the write, which has the variable's kind.
        unsafe {
            let orphan = self.owns_var.then(|| Owner::adopt(self.var))?.release()?;
            Some(Job::drop_var(heap, orphan, self.kind))
        }
    }
}

/// A write that the commit `stamp` has published.
#[derive(Clone, Copy)]
pub(super) struct Replaced {
    pub(super) write: Write,
    pub(super) stamp: Stamp,
}

impl Replaced {
    /// Takes the wakers that wait for the variable. That comes after the commit's completion, so
    /// that a woken task's snapshot includes it.
    ///
    /// # Safety
    ///
    /// The attempt is still announced, and the old version is not retired yet.
    #[inline(always)]
    pub(super) unsafe fn take_woken(self, deferred: &Deferred) {
        let Replaced { write: Write { var, version, .. }, stamp } = self;
        // SAFETY: the caller's promise.
        let (var, is_first_write) = unsafe { (var.get(), || version.stamp() != stamp) };
        deferred.take_woken(var, is_first_write);
    }

    /// Retires the old version. Of the jobs that this makes, it gives the last and defers any other.
    /// `oldest` scans the announcements.
    ///
    /// # Safety
    ///
    /// The commit is complete, and a fence has followed. Called once.
    #[inline(always)]
    pub(super) unsafe fn retire(
        self,
        heap: &Heap,
        deferred: &Deferred,
        oldest: impl FnOnce() -> Stamp,
    ) -> Option<Job> {
        let Replaced { write: write @ Write { var, version, kind, .. }, stamp } = self;
        // SAFETY: the caller's promise. A version is discarded only if no running attempt is older
        // than its end; no later one will be.
        unsafe {
            if !kind.has_destructor() {
                heap.retire_version(version, kind, stamp);
                return None;
            }
            let drop_value = if oldest() >= stamp {
                Job::discard(Draft::from_parts(version, kind))
            } else {
                Job::reclaim(heap, Garbage::replaced(var, version, kind, stamp)?)
            };
            let Some(drop_var) = write.release_var(heap) else { return Some(drop_value) };
            deferred.push(drop_value);
            Some(drop_var)
        }
    }
}
