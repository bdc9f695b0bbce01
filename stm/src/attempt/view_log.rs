//! What an attempt keeps in order to see its versions: marks, and the ends of long walks.
//!
//! An attempt with priority takes a variable's newest version, and *marks* the variable so that
//! this stays the newest, after the inevitable reads of Spear and others (ICPP 2008). It marks,
//! synchronizes with the ring's head, and waits for the commits that had claimed by then. Any later
//! commit finds the mark, and is turned away.
//!
//! Everything here relies on the attempt being announced.

use super::key_map::{self, KeyMap};
use crate::memory::{Announcer, Var, VarRef, Version};
use crate::ring::RING;
use crate::sync::CellVec;
use crate::wait::Priority;
use std::cell::{Cell, RefCell};
use std::task::Waker;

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

    /// Gives the newest version, which stays so until the attempt ends.
    pub(super) fn mark(&self, var: &Var) -> Version {
        // Listed first, so that a mark is in force by the time that the allocator can see it.
        if !var.is_marked() {
            self.marked.push(VarRef::from(var));
            var.mark();
            RING.wait_until_completed(RING.synchronize().stamp());
        }
        var.newest()
    }

    /// Where a long walk has ended. The table is in use if the allocator has called us while it
    /// grows, and then it finds and remembers nothing.
    pub(super) fn earlier_walk(&self, var: &Var) -> Option<Version> {
        self.walks.try_borrow().ok()?.get(&var.key()).copied()
    }

    pub(super) fn remember_walk(&self, var: &Var, version: Version) {
        if let Ok(mut walks) = self.walks.try_borrow_mut() {
            walks.insert(var.key(), version);
        }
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
