//! What an attempt means to write.
//!
//! The log only grows: a write that cannot change a draft in place adds an entry that hides the
//! older one. So undoing a block is a truncation, and a reference to a draft stays good.

use crate::chores::{Chore, Chores};
use crate::key_map::{self, KeyMap};
use crate::ring::Claim;
use crate::signature::Signature;
use crate::var::{Owner, Var, VarRef};
use crate::version::{Draft, Kind, Version};
use crate::waiters::Waiters;

/// A log of up to this many entries is searched without an index.
const MAX_SCANNED: usize = 16;
const KEPT_CAPACITY: usize = 2048;
const HIDES_NOTHING: u32 = u32::MAX;

struct Entry {
    /// If the draft has a destructor, the entry owns the variable. That keeps a commit from racing
    /// with the drop of the variable's last value.
    var: VarRef,
    /// After write-back, the version that it replaced.
    draft: Draft,
    /// The entry that the index had for this variable before.
    hides: u32,
    access: Access,
}

impl Entry {
    /// For an entry that has just left the log.
    fn release_var(&self, chores: &Chores) {
        if self.draft.kind().has_destructor() {
            // SAFETY: `push` leaked this count, and an entry leaves the log once.
            chores.release(unsafe { Owner::adopt(self.var) }, self.draft.kind());
        }
    }
}

/// Who refers to a draft's value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Nobody,
    /// A call of `Clone`.
    Cloner,
    /// A reference from `read`, until the attempt ends.
    Reader,
    /// A `modify` closure that is running, or has panicked.
    Editor,
}

/// A variable that a commit has written, and the version that it replaced.
pub(crate) struct Replaced {
    pub(crate) var: VarRef,
    pub(crate) version: Version,
    pub(crate) kind: &'static Kind,
}

#[derive(Default)]
pub(crate) struct WriteLog {
    entries: Vec<Entry>,
    /// Covers undone entries too.
    signature: Signature,
    /// Entries before this one have to survive an undo of the innermost block.
    block_start: usize,
    /// How many entries have an [`Access::Editor`].
    editors: usize,
    /// The newest entry for each variable among the first `indexed`. Built only when a large log
    /// is searched, so blind writes never pay for it.
    index: KeyMap<u32>,
    indexed: usize,
}

/// The start of a block, and of the one around it.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    start: usize,
    outer_start: usize,
}

impl WriteLog {
    pub(crate) fn new() -> Self {
        let mut log = Self::default();
        log.make_room();
        log
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub(crate) fn signature(&self) -> &Signature {
        &self.signature
    }

    #[inline(always)]
    pub(crate) fn has_editors(&self) -> bool {
        self.editors != 0
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.entries.len() == self.entries.capacity()
    }

    pub(crate) fn make_room(&mut self) {
        self.entries.reserve(8);
    }

    /// Adds an entry and gives its position.
    ///
    /// # Safety
    ///
    /// The log is not full, and the draft has the variable's type. The log is emptied, or written
    /// back, before the attempt's announcement ends.
    #[inline(always)]
    pub(crate) unsafe fn push(&mut self, owner: &Owner, draft: Draft, access: Access) -> usize {
        let var =
            if draft.kind().has_destructor() { owner.share().as_ref() } else { owner.as_ref() };
        let position = self.entries.len();
        // SAFETY: the caller's promise.
        unsafe { std::hint::assert_unchecked(!self.is_full()) };
        self.entries.push(Entry { var, draft, hides: HIDES_NOTHING, access });
        self.editors += usize::from(access == Access::Editor);
        self.signature.insert(owner.var().key());
        position
    }

    #[inline(always)]
    pub(crate) fn may_contain(&self, owner: &Owner) -> bool {
        !self.entries.is_empty() && self.signature.may_contain(owner.var().key())
    }

    /// Whether [`trim`](Self::trim) has something to do.
    pub(crate) fn is_indexed(&self) -> bool {
        self.indexed != 0
    }

    /// The position of the newest entry for the variable.
    #[inline]
    pub(crate) fn find(&mut self, owner: &Owner) -> Option<usize> {
        if self.entries.len() <= MAX_SCANNED {
            return self.entries.iter().rposition(|entry| entry.var == owner.as_ref());
        }
        assert!(self.entries.len() < HIDES_NOTHING as usize, "too many writes in one transaction");
        for (position, entry) in self.entries.iter_mut().enumerate().skip(self.indexed) {
            // SAFETY: see `push`.
            let key = unsafe { entry.var.get() }.key();
            entry.hides = self.index.insert(key, position as u32).unwrap_or(HIDES_NOTHING);
        }
        self.indexed = self.entries.len();
        self.index.get(&owner.var().key()).map(|&position| position as usize)
    }

    #[inline(always)]
    pub(crate) fn version(&self, position: usize) -> Version {
        self.entries[position].draft.version()
    }

    #[inline(always)]
    pub(crate) fn access(&self, position: usize) -> Access {
        self.entries[position].access
    }

    #[inline(always)]
    pub(crate) fn set_access(&mut self, position: usize, access: Access) {
        self.entries[position].access = access;
    }

    #[inline(always)]
    pub(crate) fn can_edit_in_place(&self, position: usize) -> bool {
        position >= self.block_start && self.access(position) == Access::Nobody
    }

    #[inline]
    pub(crate) fn begin_edit(&mut self, position: usize) -> Version {
        let entry = &mut self.entries[position];
        entry.access = Access::Editor;
        let version = entry.draft.version();
        self.editors += 1;
        version
    }

    /// # Safety
    ///
    /// The log has an entry at `position`.
    #[inline(always)]
    pub(crate) unsafe fn end_edit(&mut self, position: usize) {
        // SAFETY: the caller's promise.
        unsafe { self.entries.get_unchecked_mut(position) }.access = Access::Nobody;
        self.editors -= 1;
    }

    #[inline]
    pub(crate) fn open_block(&mut self) -> Block {
        let start = self.entries.len();
        Block { start, outer_start: std::mem::replace(&mut self.block_start, start) }
    }

    #[inline]
    pub(crate) fn close_block(&mut self, block: Block) {
        self.block_start = block.outer_start;
    }

    /// Removes the block's entries, and tells whether there were any.
    #[inline]
    pub(crate) fn undo(&mut self, block: Block, chores: &Chores) -> bool {
        let any = self.entries.len() > block.start;
        if any {
            self.truncate(block.start, chores);
        }
        any
    }

    #[inline(always)]
    pub(crate) fn undo_all(&mut self, chores: &Chores) {
        if !self.entries.is_empty() {
            self.truncate(0, chores);
        }
    }

    /// Drafts go to `chores`, because the attempt may still refer to them.
    fn truncate(&mut self, len: usize, chores: &Chores) {
        if self.indexed > len && len == 0 {
            self.shrink_index();
        }
        while self.indexed > len {
            self.indexed -= 1;
            let entry = &self.entries[self.indexed];
            // SAFETY: see `push`.
            let key = unsafe { entry.var.get() }.key();
            match entry.hides {
                HIDES_NOTHING => self.index.remove(&key),
                hidden => self.index.insert(key, hidden),
            };
        }
        for entry in self.entries.drain(len..) {
            self.editors -= usize::from(entry.access == Access::Editor);
            entry.release_var(chores);
            chores.push(Chore::Discard(entry.draft));
        }
    }

    /// Takes back the only entry of a log whose variable has another owner.
    pub(crate) fn take_back(&mut self, chores: &Chores) -> Draft {
        assert!(self.entries.len() == 1 && self.indexed == 0);
        let entry = self.entries.remove(0);
        entry.release_var(chores);
        entry.draft
    }

    /// Publishes every draft, oldest first. Tells whether any of the variables has a waiter.
    ///
    /// # Safety
    ///
    /// Earlier commits that overlap with this one have written back, and no draft has an editor.
    /// Until [`clear`](Self::clear), only [`replaced`](Self::replaced) is called.
    #[inline(always)]
    pub(crate) unsafe fn write_back(&mut self, claim: &Claim, each: impl Fn(Replaced)) -> bool {
        let mut awaited = false;
        for entry in &mut self.entries {
            #[cfg(all(test, not(tvar_loom)))]
            crate::ring_tests::before_each_write();
            // SAFETY: see `push`.
            let var: &Var = unsafe { entry.var.get() };
            if var.waiters().is_some_and(Waiters::any) {
                awaited = true;
            }
            // SAFETY: see `push`, and the caller's promise.
            unsafe {
                let version = var.publish(&entry.draft, claim.stamp());
                entry.draft.stand_for(version);
                each(Replaced { var: entry.var, version, kind: entry.draft.kind() });
            }
        }
        awaited
    }

    /// # Safety
    ///
    /// The log has been written back.
    #[inline(always)]
    pub(crate) unsafe fn replaced(&self) -> impl ExactSizeIterator<Item = Replaced> {
        self.entries.iter().map(|entry| Replaced {
            var: entry.var,
            version: entry.draft.version(),
            kind: entry.draft.kind(),
        })
    }

    /// Forgets entries that have been written back, and gives their number.
    #[inline(always)]
    pub(crate) fn clear(&mut self) -> usize {
        debug_assert!(self.editors == 0 && self.block_start == 0);
        let len = self.entries.len();
        self.entries.clear();
        self.signature = Signature::EMPTY;
        len
    }

    /// Clears the index of an emptied log, and gives back memory after a large attempt.
    #[inline(always)]
    pub(crate) fn trim(&mut self) {
        if self.indexed != 0 || self.entries.capacity() > KEPT_CAPACITY {
            self.shrink();
        }
    }

    fn shrink_index(&mut self) {
        self.indexed = 0;
        key_map::reset(&mut self.index);
    }

    #[cold]
    fn shrink(&mut self) {
        self.shrink_index();
        if self.entries.capacity() > KEPT_CAPACITY {
            self.entries = Vec::new();
        }
    }
}
