//! What an attempt means to write.
//!
//! The log only grows: a write that cannot change a draft in place adds an entry that hides the
//! older one. So undoing a block is a truncation, and a reference to a draft stays good: even an
//! undone draft lasts until the attempt ends. Its variables are used only while that is announced.

use super::deferred::{Deferred, Job};
use super::item_log::{Busy, ItemChange, ItemLog};
use super::key_map::{self, KeyMap};
use crate::memory::{Draft, Garbage, Heap, Kind, Owner, Var, VarRef, Version};
use crate::ring::{Claim, Signature, Stamp};
use crate::sync::CellVec;
use std::cell::{Cell, RefCell};

/// A log of up to this many entries is searched without an index.
const MAX_SCANNED: usize = 16;
const KEPT_BYTES: usize = 64 << 10;
const HIDES_NOTHING: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Entry {
    var: VarRef,
    /// The draft; after write-back, the version that it replaced.
    version: Version,
    kind: &'static Kind,
    /// The entry that the index had for this variable before.
    hides: u32,
    borrows: Borrows,
    /// How many counts of the variable it holds: one keeps a commit from racing with the drop of the
    /// variable's last value.
    var_counts: u16,
}

impl Entry {
    #[inline(always)]
    fn var<'a>(self) -> &'a Var {
        // SAFETY: see the module.
        unsafe { self.var.get() }
    }

    /// For an entry that has just left the log.
    #[inline(always)]
    fn release_var(self, deferred: &Deferred) {
        if self.var_counts == 0 {
            return;
        }
        // SAFETY: `push` leaked this count, and an entry leaves the log once.
        if let Some(orphan) = unsafe { Owner::adopt(self.var) }.release() {
            deferred.push(Job::DropVar(orphan, self.kind));
        }
    }
}

/// Who refers to a draft's value: that many calls of `Clone`, unless it is one of the constants.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Borrows(u16);

impl Borrows {
    const NONE: Self = Borrows(0);
    /// A reference from `read`, until the attempt ends.
    const LENT: Self = Borrows(u16::MAX - 1);
    /// A `modify` closure that is running, or has panicked.
    const EDITOR: Self = Borrows(u16::MAX);
}

/// A draft, and where it was in the log. A coroutine can undo a block at any time, so the position
/// counts only while it still holds that draft.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) position: usize,
    pub(super) version: Version,
}

/// The start of a block, and of the one around it.
#[derive(Clone, Copy, Default)]
pub(super) struct Block {
    start: usize,
    outer_start: usize,
}

#[derive(Default)]
pub(super) struct WriteLog {
    entries: CellVec<Entry>,
    items: ItemLog,
    /// Covers undone entries too.
    signature: Signature,
    /// Entries before this one have to survive an undo of the innermost block.
    block_start: Cell<usize>,
    /// How many entries have an editor.
    editors: Cell<usize>,
    /// Goes up whenever a search finds a draft.
    lookups: Cell<usize>,
    /// The newest entry for each variable among the first `indexed`. Built only when a large log
    /// is searched, so blind writes never pay for it.
    index: RefCell<KeyMap<u32>>,
    indexed: Cell<usize>,
}

impl WriteLog {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline(always)]
    pub(super) fn signature(&self) -> &Signature {
        &self.signature
    }

    #[inline(always)]
    pub(super) fn has_editors(&self) -> bool {
        self.editors.get() != 0
    }

    #[inline(always)]
    pub(super) fn lookups(&self) -> usize {
        self.lookups.get()
    }

    /// Adds an entry, which keeps `owner`. A draft that is added `for_editing` has an editor.
    ///
    /// # Safety
    ///
    /// The draft has the variable's type, and the attempt is announced. If the draft has a
    /// destructor, `owner` or the announcement keeps the variable's last value from being dropped.
    #[inline(always)]
    pub(super) unsafe fn push(
        &self,
        var: &Var,
        owner: Option<Owner>,
        draft: Draft,
        for_editing: bool,
    ) -> Found {
        let version = draft.version();
        let position = self.entries.push(Entry {
            var: owner.as_ref().map_or(VarRef::from(var), Owner::as_ref),
            version,
            kind: draft.kind(),
            hides: HIDES_NOTHING,
            borrows: if for_editing { Borrows::EDITOR } else { Borrows::NONE },
            var_counts: owner.is_some().into(),
        });
        self.editors.set(self.editors.get() + usize::from(for_editing));
        self.signature.insert(var.key());
        Found { position, version }
    }

    #[inline(always)]
    pub(super) fn begin_list_change(&self) -> Busy<'_> {
        self.items.enter(|| true)
    }

    /// Ties the life of an item to the newest entry.
    ///
    /// # Safety
    ///
    /// As for [`ItemLog::push`].
    #[inline(always)]
    pub(super) unsafe fn push_item(&self, write: Found, change: ItemChange) {
        // SAFETY: the caller's promise.
        unsafe { self.items.push(write.position, change) };
    }

    /// The attempt's newest write to the variable.
    ///
    /// # Panics
    ///
    /// If that has an editor.
    #[inline(always)]
    #[track_caller]
    pub(super) fn find(&self, var: &Var) -> Option<Found> {
        if self.is_empty() || !self.signature.may_contain(var.key()) {
            return None;
        }
        self.search(var)
    }

    /// Panics as [`find`](Self::find) does, for a caller that does not look at the value.
    #[cold]
    #[track_caller]
    pub(super) fn refuse_if_edited(&self, var: &Var) {
        let lookups = self.lookups();
        self.find(var);
        self.lookups.set(lookups);
    }

    #[inline(never)]
    #[track_caller]
    fn search(&self, var: &Var) -> Option<Found> {
        let is_for_var =
            |position| self.entries.get(position).filter(|entry| entry.var == var.into());
        let len = self.entries.len();
        // The index is in use if the allocator has called us while it grows.
        let position = match (len > MAX_SCANNED).then(|| self.index.try_borrow_mut()) {
            Some(Ok(mut index)) => self.search_index(&mut index, var)?,
            _ => (0..len).rfind(|&position| is_for_var(position).is_some())?,
        };
        let entry = is_for_var(position).expect("the index is up to date");
        assert!(
            entry.borrows != Borrows::EDITOR,
            "a `TVar` was used inside its own `modify` closure, or after that closure panicked: \
             use the `&mut` that the closure is given, and catch panics around `tx.nested(..)`"
        );
        self.lookups.set(self.lookups.get().wrapping_add(1));
        Some(Found { position, version: entry.version })
    }

    fn search_index(&self, index: &mut KeyMap<u32>, var: &Var) -> Option<usize> {
        assert!(self.entries.len() < HIDES_NOTHING as usize, "too many writes in one transaction");
        while let Some(entry) = self.entries.get(self.indexed.get()) {
            let position = self.indexed.replace(self.indexed.get() + 1);
            let hides = index.insert(entry.var().key(), position as u32).unwrap_or(HIDES_NOTHING);
            self.update(Found { position, version: entry.version }, |entry| entry.hides = hides);
        }
        index.get(&var.key()).map(|&position| position as usize)
    }

    /// Changes the draft's entry, unless it has been undone. `change` only sets fields.
    #[inline(always)]
    fn update(&self, draft: Found, change: impl FnOnce(&mut Entry)) {
        let update = |entries: &mut [Entry]| {
            entries
                .get_mut(draft.position)
                .filter(|entry| entry.version == draft.version)
                .map(change)
        };
        // SAFETY: each caller in this file only sets fields.
        unsafe { self.entries.with_items(update) };
    }

    /// Keeps a draft that was just found from ever being changed in place.
    #[inline]
    pub(super) fn lend(&self, draft: Found) {
        self.update(draft, |entry| entry.borrows = Borrows::LENT);
    }

    /// Keeps a draft that was just found from being changed in place while `read` runs.
    #[inline]
    pub(super) fn lend_during<R>(&self, draft: Found, read: impl FnOnce() -> R) -> R {
        let count = |by| {
            self.update(draft, |entry| {
                if entry.borrows != Borrows::LENT {
                    entry.borrows.0 = entry.borrows.0.wrapping_add_signed(by);
                }
            });
        };
        count(1);
        let result = read();
        count(-1);
        result
    }

    /// Gives a draft that was just found an editor, if nobody else needs its value.
    #[inline]
    pub(super) fn try_begin_edit(&self, draft: Found) -> bool {
        let mut is_free = false;
        self.update(draft, |entry| {
            is_free = draft.position >= self.block_start.get() && entry.borrows == Borrows::NONE;
            if is_free {
                entry.borrows = Borrows::EDITOR;
                self.editors.set(self.editors.get().wrapping_add(1));
            }
        });
        is_free
    }

    /// # Safety
    ///
    /// The caller is the draft's editor, and has let go of the value.
    #[inline(always)]
    pub(super) unsafe fn end_edit(&self, draft: Found) {
        self.update(draft, |entry| {
            entry.borrows = Borrows::NONE;
            self.editors.set(self.editors.get().wrapping_sub(1));
        });
    }

    #[inline(always)]
    pub(super) fn open_block(&self) -> Block {
        let start = self.entries.len();
        Block { start, outer_start: self.block_start.replace(start) }
    }

    #[inline(always)]
    pub(super) fn close_block(&self, block: Block) {
        self.block_start.set(block.outer_start);
    }

    /// Removes the block's entries. Their drafts are dropped, oldest first, after the attempt.
    #[inline]
    pub(super) fn undo(&self, block: Block, deferred: &Deferred) {
        if self.entries.len() > block.start {
            let start = self.items.start_of_undo(block.start);
            let has_list = || self.entries.iter().skip(start).any(|entry| entry.kind.is_sized());
            let _busy = self.items.enter(has_list);
            deferred.push_reversed(|| {
                while let Some(draft) = self.pop_after(start, deferred) {
                    deferred.push(Job::Discard(draft));
                }
            });
        }
    }

    /// Takes the newest entry out, if the log is longer than `len`.
    pub(super) fn pop_after(&self, len: usize, deferred: &Deferred) -> Option<Draft> {
        let entry = (self.entries.len() > len).then(|| self.entries.pop())??;
        self.editors.set(self.editors.get() - usize::from(entry.borrows == Borrows::EDITOR));
        if self.indexed.get() > self.entries.len() {
            self.indexed.set(self.entries.len());
            let (mut index, key) = (self.index.borrow_mut(), entry.var().key());
            match entry.hides {
                _ if self.is_empty() => key_map::reset(&mut index),
                HIDES_NOTHING => _ = index.remove(&key),
                hidden => _ = index.insert(key, hidden),
            }
        }
        self.items.undo(self.entries.len(), deferred);
        entry.release_var(deferred);
        // SAFETY: the entry stood for this draft, and has left the log.
        Some(unsafe { Draft::from_parts(entry.version, entry.kind) })
    }

    /// The written variables, which may dangle once the attempt has ended.
    pub(super) fn addresses(&self) -> impl Iterator<Item = VarRef> {
        self.entries.iter().map(|entry| entry.var)
    }

    /// A written variable that the priority holder has read.
    pub(super) fn find_marked(&self) -> Option<&Var> {
        self.entries.iter().map(Entry::var).find(|var| var.is_marked())
    }

    /// Publishes every draft, oldest first. It runs no foreign code, not even the allocator.
    ///
    /// # Safety
    ///
    /// Earlier commits that overlap with this one have written back, and no draft has an editor.
    /// The next call is [`retire_replaced`](Self::retire_replaced).
    #[inline(always)]
    pub(super) unsafe fn write_back(&self, claim: &Claim) {
        let publish = |entry: &mut Entry| {
            #[cfg(all(test, not(tvar_loom)))]
            crate::ring_tests::before_each_write();
            // SAFETY: the promise of `push`, and the caller's. The entry stops being the draft.
            entry.version = unsafe {
                entry.var().publish(Draft::from_parts(entry.version, entry.kind), claim.stamp())
            };
        };
        // SAFETY: publishing only stores.
        unsafe { self.entries.with_items(|entries| entries.iter_mut().for_each(publish)) };
    }

    /// Retires what the commit replaced, and takes the wakers that wait for its variables. That
    /// comes after its completion, so that a woken task's snapshot includes it.
    ///
    /// # Safety
    ///
    /// The log is written back, the commit `stamp` is complete, and the attempt ends next.
    #[inline(always)]
    pub(super) unsafe fn retire_replaced(&self, stamp: Stamp, heap: &Heap, deferred: &Deferred) {
        if !self.items.is_empty() {
            // SAFETY: the caller's promise.
            unsafe { self.items.commit(stamp, deferred) };
        }
        for entry @ Entry { version, kind, .. } in self.entries.iter() {
            if let Some(waiters) = entry.var().waiters().filter(|waiters| waiters.any()) {
                // SAFETY: it is retired only below.
                let is_first_write = unsafe { version.stamp() } != stamp;
                if is_first_write {
                    deferred.take_woken(entry.var(), waiters);
                }
            }
            // SAFETY: the caller's promise; the attempt's end has the fence, and clears the log.
            match unsafe { Garbage::replaced(entry.var, version, kind, stamp) } {
                Some(garbage) => {
                    deferred.push(Job::Reclaim(garbage));
                    entry.release_var(deferred);
                }
                // SAFETY: as above.
                None => unsafe { heap.retire_version(version, kind, stamp) },
            }
        }
    }

    /// Forgets the entries, which have been retired or undone, and gives their number.
    #[inline(always)]
    pub(super) fn clear(&self) -> usize {
        if self.indexed.get() != 0 {
            self.clear_index();
        }
        self.signature.clear();
        self.entries.clear_to(KEPT_BYTES)
    }

    #[cold]
    fn clear_index(&self) {
        self.indexed.set(0);
        key_map::reset(&mut self.index.borrow_mut());
    }
}
