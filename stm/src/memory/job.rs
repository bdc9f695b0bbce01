//! Foreign code that is kept for after an attempt: a hook, or the drop of a value.

use super::garbage::Garbage;
use super::heap::Heap;
use super::pool::{self, SizeClass};
use super::var::Orphan;
use super::version::{Draft, Kind};
use crate::sync::ignore_panic;
use std::ptr::NonNull;

/// Ends the life of what the pointer leads to. False asks it to run no more than destructors.
pub(super) type Finish = unsafe fn(NonNull<u8>, &Heap, bool);

/// A `Box<dyn FnOnce(&Heap)>` that needs no allocator once warm. It leaks unless run or cancelled.
#[must_use]
pub(crate) struct Job {
    block: NonNull<u8>,
    finish: Finish,
}

impl Job {
    #[inline(always)]
    pub(crate) fn new<F: FnOnce(&Heap) + 'static>(heap: &Heap, work: F) -> Self {
        if size_of::<F>() <= pool::MAX_SIZE && align_of::<F>() <= pool::ALIGN {
            // SAFETY: just checked.
            unsafe { Self::in_block(heap, work) }
        } else {
            // SAFETY: a box is one word.
            unsafe { Self::in_block(heap, Box::new(work)) }
        }
    }

    /// # Safety
    ///
    /// A block is large and aligned enough for an `F`.
    #[inline(always)]
    unsafe fn in_block<F: FnOnce(&Heap) + 'static>(heap: &Heap, work: F) -> Self {
        let block = heap.pool().take(class_of::<F>());
        // SAFETY: the block is ours, and the caller says that it fits.
        unsafe { block.cast().write(work) };
        Job { block, finish: finish::<F> }
    }

    /// Drops a version that no other attempt can reach, and frees its block.
    ///
    /// # Safety
    ///
    /// No reference to the value is left by the time that the job runs.
    #[inline(always)]
    pub(crate) unsafe fn discard(draft: Draft) -> Self {
        Job { block: draft.version().0.cast(), finish: draft.kind().discard }
    }

    /// Drops the value, or leaves it to an attempt that can see it.
    #[inline]
    pub(crate) fn reclaim(heap: &Heap, garbage: Garbage) -> Self {
        Job::new(heap, move |heap| heap.reclaim(garbage))
    }

    /// Like [`reclaim`](Self::reclaim), where a panic must not cost a bystander its result.
    #[inline]
    pub(crate) fn reclaim_for_other(heap: &Heap, garbage: Garbage) -> Self {
        Job::new(heap, move |heap| ignore_panic(|| heap.reclaim(garbage)))
    }

    /// Retires a dropped variable, and reclaims its value.
    ///
    /// # Safety
    ///
    /// Its versions have this kind.
    #[inline(never)]
    pub(crate) unsafe fn drop_var(heap: &Heap, orphan: Orphan, kind: &'static Kind) -> Self {
        // SAFETY: the caller's promise.
        Job::new(heap, move |heap| unsafe { heap.reclaim_var(orphan, kind) })
    }

    #[inline(always)]
    pub(crate) fn run(self, heap: &Heap) {
        // SAFETY: the two were made for each other, and the job ends here.
        unsafe { (self.finish)(self.block, heap, true) }
    }

    /// Drops the closure, which is user code too.
    pub(crate) fn cancel(self, heap: &Heap) {
        // SAFETY: as in `run`.
        unsafe { (self.finish)(self.block, heap, false) }
    }
}

#[inline(always)]
fn class_of<F>() -> SizeClass {
    SizeClass::fitting(size_of::<F>().max(1))
}

/// Frees the block first, so that a panic in the closure leaks nothing.
///
/// # Safety
///
/// `block` came from `in_block::<F>`, and is not used again.
unsafe fn finish<F: FnOnce(&Heap)>(block: NonNull<u8>, heap: &Heap, run: bool) {
    // SAFETY: the caller's promise.
    let work = unsafe { block.cast::<F>().read() };
    // SAFETY: it was taken with this class, and the closure has moved out.
    unsafe { heap.pool().give(block, class_of::<F>()) };
    if run {
        work(heap);
    }
}
