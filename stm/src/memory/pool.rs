//! A thread's spare blocks and waiter lists, so that a warm transaction does not call the allocator.
//!
//! The lists are whole at each call to the allocator, which may therefore use the pool.

use crate::sync::{CellVec, TINY, dealloc, prefetch_for_write};
use crate::wait::Waiters;
use std::alloc::{Layout, alloc, handle_alloc_error};
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// Every block has this alignment.
pub(crate) const ALIGN: usize = 16;
/// Sizes go up in these steps.
const STEP: usize = 8;
pub(crate) const MAX_SIZE: usize = 256;
/// The tiny build pools nothing, so that a sanitizer sees every use after free.
const MAX_SPARE_BYTES: usize = if TINY { 0 } else { 256 << 10 };
/// As many as one collection frees when each variable is made for a single wait.
const MAX_SPARE_WAITERS: usize = if TINY { 0 } else { 64 };

/// The size of a block, in [`STEP`]s, less one.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct SizeClass(u8);

impl SizeClass {
    const COUNT: usize = MAX_SIZE / STEP;
    /// Not a size: the block tells its own class. For an estimate it counts as the largest.
    pub(super) const IN_BLOCK: Self = SizeClass(u8::MAX);
    /// Not a size: the block is never freed.
    pub(super) const STATIC: Self = SizeClass(u8::MAX - 1);

    #[inline(always)]
    pub(crate) const fn fitting(size: usize) -> Self {
        assert!(size > 0 && size <= MAX_SIZE);
        SizeClass(((size - 1) / STEP) as u8)
    }

    #[inline(always)]
    fn index(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }

    #[inline(always)]
    pub(super) fn size(self) -> usize {
        (self.index() + 1) * STEP
    }

    fn layout(self) -> Layout {
        Layout::from_size_align(self.size(), ALIGN).expect("a block is small")
    }
}

/// A spare block starts with the link to the next.
type Link = Option<NonNull<u8>>;

#[derive(Default)]
pub(crate) struct Pool {
    spare: [Cell<Link>; SizeClass::COUNT],
    spare_bytes: Cell<usize>,
    spare_waiters: CellVec<Arc<Waiters>>,
}

impl Pool {
    /// An uninitialized block.
    #[inline(always)]
    pub(crate) fn take(&self, class: SizeClass) -> NonNull<u8> {
        let list = &self.spare[class.index()];
        let Some(block) = list.get() else { return self.allocate(class) };
        // SAFETY: `give` wrote a link there, and the block has been ours alone since.
        let next = unsafe { block.cast::<Link>().read() };
        list.set(next);
        // It was a version once, so its readers may still have it in their caches.
        prefetch_for_write(next.map_or(ptr::null(), |next| next.as_ptr()));
        self.spare_bytes.set(self.spare_bytes.get() - class.size());
        block
    }

    /// # Safety
    ///
    /// `block` came from some pool's `take(class)`, and nothing will use it again.
    #[inline(always)]
    pub(crate) unsafe fn give(&self, block: NonNull<u8>, class: SizeClass) {
        let spare_bytes = self.spare_bytes.get() + class.size();
        if spare_bytes > MAX_SPARE_BYTES {
            // SAFETY: allocated with this layout, and unused from here on.
            return unsafe { dealloc(block.as_ptr(), class.layout()) };
        }
        let list = &self.spare[class.index()];
        // SAFETY: the block is ours, and large and aligned enough for a link.
        unsafe { block.cast::<Link>().write(list.get()) };
        list.set(Some(block));
        self.spare_bytes.set(spare_bytes);
    }

    /// Lists that nobody waits in.
    pub(super) fn take_waiters(&self) -> Arc<Waiters> {
        self.spare_waiters.pop().unwrap_or_else(|| Arc::new(Waiters::new()))
    }

    /// Takes a freed variable's count of its waiters.
    #[inline(never)]
    pub(super) fn give_waiters(&self, mut waiters: Arc<Waiters>) {
        if (0..MAX_SPARE_WAITERS).contains(&self.spare_waiters.len())
            && let Some(unshared) = Arc::get_mut(&mut waiters)
        {
            unshared.reset();
            self.spare_waiters.push(waiters);
        }
    }

    #[inline(never)]
    fn allocate(&self, class: SizeClass) -> NonNull<u8> {
        // Or a burst of one size would keep the pool full and every other size out.
        if self.spare_bytes.get() > MAX_SPARE_BYTES / 2 {
            self.shrink_to(MAX_SPARE_BYTES / 2);
        }
        // SAFETY: no class has size zero.
        let block = unsafe { alloc(class.layout()) };
        NonNull::new(block).unwrap_or_else(|| handle_alloc_error(class.layout()))
    }

    #[cold]
    fn shrink_to(&self, bytes: usize) {
        for class in (0..SizeClass::COUNT as u8).map(SizeClass) {
            while self.spare_bytes.get() > bytes && self.spare[class.index()].get().is_some() {
                // SAFETY: a spare block was allocated with its class's layout, and is ours.
                unsafe { dealloc(self.take(class).as_ptr(), class.layout()) };
            }
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
