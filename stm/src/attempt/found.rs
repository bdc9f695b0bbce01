//! A draft that an attempt has found among its own writes, and who has borrowed it.
//!
//! Even an undone draft lasts until the attempt ends, and one of these is not kept past that.

use crate::memory::{Borrows, Version};

/// A draft of the running attempt, and where it was in the log.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) position: usize,
    pub(super) version: Version,
}

impl Found {
    #[inline(always)]
    pub(super) fn borrows(self) -> Borrows {
        // SAFETY: see the module.
        unsafe { self.version.borrows() }
    }

    #[inline(always)]
    pub(super) fn set_borrows(self, borrows: Borrows) {
        // SAFETY: see the module.
        unsafe { self.version.set_borrows(borrows) }
    }

    /// Keeps a draft that was just found from ever being changed in place.
    #[inline(always)]
    pub(super) fn lend(self) -> Version {
        self.set_borrows(Borrows::LENT);
        self.version
    }

    /// Keeps a draft that was just found from being changed in place while `read` runs.
    #[inline]
    pub(super) fn lend_during<R>(self, read: impl FnOnce() -> R) -> R {
        let count = |by| match self.borrows() {
            Borrows::LENT => {}
            Borrows(clones) => self.set_borrows(Borrows(clones.wrapping_add_signed(by))),
        };
        count(1);
        let result = read();
        count(-1);
        result
    }
}
