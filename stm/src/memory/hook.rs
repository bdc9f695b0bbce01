//! A closure that is kept for after an attempt, in a block from the thread's pool.

use super::pool::{self, Pool, SizeClass};
use std::ptr::NonNull;

/// A `Box<dyn FnOnce()>` that needs no allocator once warm. It leaks unless run or discarded.
#[must_use]
pub(crate) struct Hook {
    block: NonNull<u8>,
    /// [`finish`] for the type of the closure in the block.
    finish: unsafe fn(NonNull<u8>, &Pool, bool),
}

impl Hook {
    #[inline(always)]
    pub(crate) fn new<F: FnOnce() + 'static>(work: F, pool: &Pool) -> Self {
        if size_of::<F>() <= pool::MAX_SIZE && align_of::<F>() <= pool::ALIGN {
            // SAFETY: just checked.
            unsafe { Self::in_block(work, pool) }
        } else {
            // SAFETY: a box is one word.
            unsafe { Self::in_block(Box::new(work), pool) }
        }
    }

    /// # Safety
    ///
    /// A block is large and aligned enough for an `F`.
    #[inline(always)]
    unsafe fn in_block<F: FnOnce() + 'static>(work: F, pool: &Pool) -> Self {
        let block = pool.take(class_of::<F>());
        // SAFETY: the block is ours, and the caller says that it fits.
        unsafe { block.cast().write(work) };
        Hook { block, finish: finish::<F> }
    }

    #[inline(always)]
    pub(crate) fn run(self, pool: &Pool) {
        // SAFETY: `in_block` paired the two, and the hook ends here.
        unsafe { (self.finish)(self.block, pool, true) }
    }

    /// Drops the closure, which is user code too.
    pub(crate) fn discard(self, pool: &Pool) {
        // SAFETY: as in `run`.
        unsafe { (self.finish)(self.block, pool, false) }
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
unsafe fn finish<F: FnOnce()>(block: NonNull<u8>, pool: &Pool, run: bool) {
    // SAFETY: the caller's promise.
    let work = unsafe { block.cast::<F>().read() };
    // SAFETY: it was taken with this class, and the closure has moved out.
    unsafe { pool.give(block, class_of::<F>()) };
    if run {
        work();
    }
}
