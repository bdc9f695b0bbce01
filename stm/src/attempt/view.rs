//! Which version of a variable an attempt sees.
//!
//! An ordinary attempt sees its snapshot, and one with priority the newest version. Nearly always
//! both are the first version that it finds; the [`ViewLog`](super::view_log) looks for any other.

use crate::memory::{Var, Version};
use crate::ring::Stamp;
use std::cell::Cell;

#[derive(Default)]
pub(super) struct View {
    snapshot: Cell<Stamp>,
    /// A newest version with a lower stamp is the one to read. It is 0 with priority.
    horizon: Cell<Stamp>,
}

impl View {
    #[inline(always)]
    pub(super) fn begin(&self, snapshot: Stamp) {
        self.snapshot.set(snapshot);
        self.horizon.set(snapshot + 1);
    }

    pub(super) fn note_priority(&self) {
        self.horizon.set(0);
    }

    #[inline(always)]
    pub(super) fn snapshot(&self) -> Stamp {
        self.snapshot.get()
    }

    /// Only meaningful during an attempt.
    #[inline(always)]
    pub(super) fn has_priority(&self) -> bool {
        self.horizon.get() == 0
    }

    /// The newest version, if the attempt may read it without more ado.
    #[inline(always)]
    pub(super) fn newest_if_seen(&self, var: &Var) -> Option<Version> {
        let newest = var.newest();
        // SAFETY: the attempt is announced, and the version dies, if ever, after its snapshot.
        (unsafe { newest.stamp() } < self.horizon.get()).then_some(newest)
    }
}
