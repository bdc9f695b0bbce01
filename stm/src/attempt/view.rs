//! Which version of a variable an attempt sees.
//!
//! An ordinary attempt sees its snapshot, and one with priority the newest version. Nearly always
//! both are the first version that it finds.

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

    /// The snapshot's version, or the first if the variable itself is newer; and how far back it is.
    pub(super) fn walk_back(&self, var: &Var) -> (Version, usize) {
        let (mut version, mut steps, snapshot) = (var.newest(), 0, self.snapshot());
        // SAFETY: a link is followed only from a version newer than the announced snapshot, so it
        // leads to one that died after the snapshot.
        let older =
            |newer: Version| unsafe { newer.previous().filter(|_| newer.stamp() > snapshot) };
        while let Some(previous) = older(version) {
            version = previous;
            steps += 1;
        }
        (version, steps)
    }
}
