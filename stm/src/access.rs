//! Finds the version that an attempt sees, and logs its reads and writes.

use crate::events::Event;
use crate::tx::Tx;
use crate::var::Owner;
use crate::version::{Draft, Version};
use crate::write_log::Access;

impl Tx {
    /// The position of the attempt's newest write to the variable.
    #[inline(always)]
    pub(crate) fn find_draft(&self, owner: &Owner) -> Option<usize> {
        let may_be_written = self.writes.borrow().may_contain(owner);
        if may_be_written { self.search_drafts(owner) } else { None }
    }

    #[inline(never)]
    fn search_drafts(&self, owner: &Owner) -> Option<usize> {
        let mut writes = self.writes.borrow_mut();
        let position = writes.find(owner);
        if writes.is_indexed() {
            self.events.note(Event::Untidy);
        }
        position
    }

    /// The attempt's own write, if it has one, which from now on has a reader.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn lend_draft(&self, owner: &Owner) -> Option<Version> {
        Some(self.borrow_draft(self.find_draft(owner)?, Access::Reader).0)
    }

    /// Records who refers to a draft, and gives it with who did before.
    #[track_caller]
    pub(crate) fn borrow_draft(&self, position: usize, access: Access) -> (Version, Access) {
        let before = self.writes.borrow().access(position);
        match before {
            Access::Editor => used_while_edited(),
            Access::Reader => {}
            Access::Nobody | Access::Cloner => {
                self.writes.borrow_mut().set_access(position, access)
            }
        }
        self.own_reads.set(self.own_reads.get().wrapping_add(1));
        (self.writes.borrow().version(position), before)
    }

    #[inline]
    pub(crate) fn can_edit_in_place(&self, position: usize) -> bool {
        self.own_reads.set(self.own_reads.get().wrapping_add(1));
        self.writes.borrow().can_edit_in_place(position)
    }

    #[cold]
    #[track_caller]
    pub(crate) fn refuse_if_being_edited(&self, owner: &Owner) {
        if self.find_draft(owner).map(|at| self.writes.borrow().access(at)) == Some(Access::Editor)
        {
            used_while_edited();
        }
    }

    /// Logs a write and gives its position.
    ///
    /// # Safety
    ///
    /// The draft has the variable's type.
    #[inline(always)]
    pub(crate) unsafe fn log_write(&self, owner: &Owner, draft: Draft, access: Access) -> usize {
        if draft.kind().has_destructor() {
            self.events.note(Event::Untidy);
        }
        if self.writes.borrow().is_full() {
            self.grow_writes();
        }
        // SAFETY: there is room, the caller vouches for the type, and the attempt's end empties it.
        unsafe { self.writes.borrow_mut().push(owner, draft, access) }
    }

    #[cold]
    fn grow_writes(&self) {
        self.writes.borrow_mut().make_room();
        self.events.note(Event::Untidy);
    }

    #[inline(always)]
    pub(crate) fn log_read(&self, owner: &Owner) {
        if self.reads.borrow().is_full() {
            self.grow_reads();
        }
        // SAFETY: there is room, this is an owner, and the attempt's end clears the log.
        unsafe { self.reads.borrow_mut().push(owner.as_ref()) };
    }

    #[cold]
    fn grow_reads(&self) {
        self.reads.borrow_mut().make_room();
        self.events.note(Event::Untidy);
    }

    #[inline(always)]
    pub(crate) fn read_committed(&self, owner: &Owner) -> Version {
        self.log_read(owner);
        self.in_snapshot(owner)
    }

    #[inline(always)]
    pub(crate) fn in_snapshot(&self, owner: &Owner) -> Version {
        let newest = owner.var().newest();
        // SAFETY: it dies, if ever, after the announced snapshot.
        if unsafe { newest.stamp() } <= self.snapshot.get() { newest } else { self.older(owner) }
    }

    /// The snapshot's version of a variable that has a newer one.
    #[cold]
    fn older(&self, owner: &Owner) -> Version {
        let snapshot = self.snapshot.get();
        // SAFETY: the snapshot is announced, so the version found is alive.
        let (version, stamp) = unsafe {
            let version = self.reads.borrow_mut().walk_back(owner.var(), snapshot);
            (version, version.stamp())
        };
        if stamp > snapshot && !self.saw_newer_variable.replace(true) {
            self.seat.slot().note_newer_variable();
        }
        self.events.note(Event::Untidy);
        version
    }
}

#[cold]
#[track_caller]
fn used_while_edited() -> ! {
    panic!(
        "a `TVar` was used inside its own `modify` closure, or after that closure panicked: \
         use the `&mut` that the closure is given, and catch panics around `tx.nested(..)`"
    )
}
