//! Finds an attempt's version of a variable when that takes more than a look, and keeps what it took.
//!
//! An ordinary attempt walks back to its snapshot. One with priority takes the newest version, and *marks*
//! the variable so that this stays the newest, after the inevitable reads of Spear and others
//! (ICPP 2008). It marks, synchronizes with the ring's head, and waits for the commits that had
//! claimed by then. Any later commit finds the mark, and is turned away.
//!
//! Everything here relies on the attempt being announced.

use super::key_map::{self, KeyMap};
use super::view::View;
use crate::memory::{Announcer, Var, VarRef, Version};
use crate::ring::{RING, Stamp};
use crate::sync::CellVec;
use crate::wait::Priority;
use std::cell::{Cell, RefCell};
use std::task::Waker;

/// A walk back of more steps than this is remembered.
const SHORT_WALK: usize = 4;

#[derive(Default)]
pub(super) struct ViewLog {
    /// Where long walks ended. Without it, a reader that returns to a hot variable falls further
    /// behind each time.
    walks: RefCell<KeyMap<Version>>,
    /// The attempt may have logged variables that lie inside one of its own drafts.
    has_entered_draft: Cell<bool>,
    priority: Cell<Option<Priority>>,
    marked: CellVec<VarRef>,
}

impl ViewLog {
    pub(super) fn hold(&self, priority: Priority) {
        self.priority.set(Some(priority));
    }

    /// The value of the result lasts until the attempt ends.
    pub(super) fn search(&self, var: &Var, view: &View, announcer: &Announcer) -> Version {
        let snapshot = view.snapshot();
        let version =
            if view.has_priority() { self.mark(var) } else { self.walk_back(var, snapshot) };
        // SAFETY: it dies, if ever, after the announced snapshot.
        if unsafe { version.stamp() } > snapshot {
            announcer.note_reading_ahead();
        }
        version
    }

    fn mark(&self, var: &Var) -> Version {
        // Listed first, so that a mark is in force by the time that the allocator can see it.
        if !var.is_marked() {
            self.marked.push(VarRef::from(var));
            var.mark();
            RING.wait_until_completed(RING.synchronize().stamp());
        }
        var.newest()
    }

    /// The snapshot's version, or the first if the variable itself is newer.
    fn walk_back(&self, var: &Var, snapshot: Stamp) -> Version {
        // The table is in use if the allocator has called us while it grows.
        let mut walks = self.walks.try_borrow_mut().ok();
        if let Some(&version) = walks.as_ref().and_then(|walks| walks.get(&var.key())) {
            return version;
        }
        let (mut version, mut steps) = (var.newest(), 0);
        // SAFETY: a link is followed only from a version newer than the snapshot, so it leads to
        // one that died after the snapshot.
        let older =
            |newer: Version| unsafe { newer.previous().filter(|_| newer.stamp() > snapshot) };
        while let Some(previous) = older(version) {
            version = previous;
            steps += 1;
        }
        if let Some(walks) = walks.as_mut().filter(|_| steps > SHORT_WALK) {
            walks.insert(var.key(), version);
        }
        version
    }

    pub(super) fn note_entered_draft(&self) {
        self.has_entered_draft.set(true);
    }

    /// Once published, a draft is newer than the snapshot, and others may replace it at any time.
    #[inline(always)]
    pub(super) fn prepare_to_publish(&self, announcer: &Announcer) {
        if self.has_entered_draft.get() {
            announcer.hold_newer_values();
        }
    }

    /// Forgets the walks and releases priority. Gives those who have waited for that.
    #[cold]
    pub(super) fn end(&self, announcer: &Announcer) -> Vec<Waker> {
        self.has_entered_draft.set(false);
        let priority = self.priority.take();
        if priority.is_some() {
            // A marked variable may lie inside a value that only another mark keeps current.
            announcer.hold_newer_values();
        }
        key_map::reset(&mut self.walks.borrow_mut());
        // SAFETY: the attempt has read each of them, and is still announced.
        self.marked.iter().for_each(|var| unsafe { var.get() }.unmark());
        self.marked.clear();
        priority.map_or_else(Vec::new, Priority::release)
    }
}
