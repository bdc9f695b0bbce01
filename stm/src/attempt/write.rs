//! One write of an attempt, from its draft to the retirement of what it has replaced.

use super::deferred::Deferred;
use crate::memory::{Draft, Garbage, Heap, Job, Kind, Owner, Var, VarRef, Version};
use crate::ring::Stamp;
use std::num::NonZeroU32;

#[derive(Clone, Copy)]
pub(super) struct Write {
    /// It is used only while the attempt is announced, or through a count.
    pub(super) var: VarRef,
    /// The draft; after write-back, the version that it replaced.
    pub(super) version: Version,
    pub(super) kind: &'static Kind,
    /// How many counts of the variable it holds: one keeps a commit from racing with the drop of the
    /// variable's last value.
    pub(super) var_counts: u32,
    /// How far back in the log the write is that the index had for this variable before.
    pub(super) hides: Option<NonZeroU32>,
}

impl Write {
    #[inline(always)]
    pub(super) fn var<'a>(self) -> &'a Var {
        // SAFETY: see the field.
        unsafe { self.var.get() }
    }

    /// It runs no foreign code, not even the allocator.
    ///
    /// # Safety
    ///
    /// As for [`Var::publish`], and the draft has no editor. Called once.
    #[inline(always)]
    pub(super) unsafe fn publish(self, stamp: Stamp) -> Replaced {
        #[cfg(all(test, not(tvar_loom)))]
        crate::ring_tests::before_each_write();
        // SAFETY: the caller's promise.
        let version =
            unsafe { self.var().publish(Draft::from_parts(self.version, self.kind), stamp) };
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
            let orphan = (self.var_counts != 0).then(|| Owner::adopt(self.var))?.release()?;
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
    /// that a woken task's snapshot includes it, and while the attempt is announced.
    #[inline(always)]
    pub(super) fn take_woken(self, deferred: &Deferred) {
        let Replaced { write, stamp } = self;
        if let Some(waiters) = write.var().waiters().filter(|waiters| waiters.any()) {
            // SAFETY: it is not retired yet.
            let is_first_write = unsafe { write.version.stamp() } != stamp;
            if is_first_write {
                deferred.take_woken(write.var(), waiters);
            }
        }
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
