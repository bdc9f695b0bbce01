//! What an attempt means to write.
//!
//! The log only grows: a write that cannot change a draft in place adds an entry that hides the
//! older one. So undoing a block is a truncation, and a reference to a draft stays good: even an
//! undone draft lasts until the attempt ends. Its variables are used only while that is announced.

use super::deferred::Deferred;
use super::found::Found;
use super::key_map::{self, KeyMap};
use super::write::{Replaced, Write};
use crate::memory::{Borrows, Draft, Heap, Owner, Var, VarRef};
use crate::ring::{Claim, Signature, Stamp};
use crate::sync::CellVec;
use std::cell::{Cell, RefCell};
use std::num::NonZeroU32;

/// A log of up to this many entries is searched without an index.
const MAX_SCANNED: usize = 16;
const KEPT_BYTES: usize = 64 << 10;

/// The start of a block, and of the one around it.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub(super) start: usize,
    outer_start: usize,
}

#[derive(Default)]
pub(super) struct WriteLog {
    entries: CellVec<Write>,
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

    /// Whether there is at most one write, and nothing else for a commit to see to.
    #[inline(always)]
    pub(super) fn is_simple(&self) -> bool {
        let Self { entries, editors, indexed, signature: _, block_start: _, lookups: _, index: _ } =
            self;
        entries.len() <= 1 && editors.get() | indexed.get() == 0
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub(super) fn first(&self) -> Option<Write> {
        self.entries.get(0)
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

    /// Adds an entry, which keeps `owner`.
    ///
    /// # Safety
    ///
    /// The draft has the variable's type, and the attempt is announced. If the draft has a
    /// destructor, `owner` or the announcement keeps the variable's last value from being dropped.
    #[inline(always)]
    pub(super) unsafe fn push(&self, var: &Var, owner: Option<Owner>, draft: Draft) -> Found {
        let version = draft.version();
        let position = self.entries.push(Write {
            var: owner.as_ref().map_or(VarRef::from(var), Owner::as_ref),
            version,
            kind: draft.kind(),
            owns_var: owner.is_some(),
            hides: None,
        });
        self.signature.insert(var.key());
        Found { position, version }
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
        let Write { version, .. } = is_for_var(position).expect("the index is up to date");
        let draft = Found { position, version };
        assert!(
            draft.borrows() != Borrows::EDITOR,
            "a `TVar` was used inside its own `modify` closure, or after that closure panicked: \
             use the `&mut` that the closure is given, and catch panics around `tx.nested(..)`"
        );
        self.lookups.set(self.lookups.get().wrapping_add(1));
        Some(draft)
    }

    fn search_index(&self, index: &mut KeyMap<u32>, var: &Var) -> Option<usize> {
        assert!(self.entries.len() < u32::MAX as usize, "too many writes in one transaction");
        while let Some(entry) = self.entries.get(self.indexed.get()) {
            let position = self.indexed.replace(self.indexed.get() + 1);
            // SAFETY: see the module.
            let hidden = index.insert(unsafe { entry.var.get() }.key(), position as u32);
            let hides = hidden.and_then(|hidden| NonZeroU32::new(position as u32 - hidden));
            self.entries.set(position, Write { hides, ..entry });
        }
        index.get(&var.key()).map(|&position| position as usize)
    }

    /// Whether a draft that was just found may be changed in place.
    #[inline(always)]
    pub(super) fn may_edit(&self, draft: Found) -> bool {
        draft.position >= self.block_start.get() && draft.borrows() == Borrows::NONE
    }

    /// Keeps a draft that nobody refers to from being found, until `change` has returned.
    #[inline(always)]
    pub(super) fn edit<R>(&self, draft: Found, change: impl FnOnce() -> R) -> R {
        draft.set_borrows(Borrows::EDITOR);
        self.editors.set(self.editors.get().wrapping_add(1));
        let result = change();
        self.end_edit(draft);
        result
    }

    /// A coroutine can undo a draft that has an editor, so this may come twice.
    #[inline(always)]
    fn end_edit(&self, draft: Found) {
        if draft.borrows() == Borrows::EDITOR {
            draft.set_borrows(Borrows::NONE);
            self.editors.set(self.editors.get().wrapping_sub(1));
        }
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

    /// Whether a list is among the variables written from `start` on.
    pub(super) fn has_list_from(&self, start: usize) -> bool {
        self.entries.iter().skip(start).any(|entry| entry.kind.is_sized())
    }

    /// Takes the newest entry out, if the log is longer than `len`, and tells where it was.
    pub(super) fn pop_after(&self, len: usize) -> Option<(usize, Write)> {
        let entry = (self.entries.len() > len).then(|| self.entries.pop())??;
        let position = self.entries.len();
        self.end_edit(Found { position, version: entry.version });
        if self.indexed.get() > position {
            self.indexed.set(position);
            // SAFETY: see the module.
            let (mut index, key) = (self.index.borrow_mut(), unsafe { entry.var.get() }.key());
            match entry.hides {
                _ if self.is_empty() => key_map::reset(&mut index),
                None => _ = index.remove(&key),
                Some(distance) => _ = index.insert(key, position as u32 - distance.get()),
            }
        }
        Some((position, entry))
    }

    /// The written variables, which may dangle once the attempt has ended.
    pub(super) fn addresses(&self) -> impl Iterator<Item = VarRef> {
        self.entries.iter().map(|entry| entry.var)
    }

    /// A written variable that the priority holder has read.
    pub(super) fn find_marked(&self) -> Option<&Var> {
        // SAFETY: see the module.
        self.entries.iter().map(|write| unsafe { write.var.get() }).find(|var| var.is_marked())
    }

    /// Publishes every draft, oldest first. It runs no foreign code, not even the allocator.
    ///
    /// # Safety
    ///
    /// Earlier commits that overlap with this one have written back, and no draft has an editor.
    /// From here on the log is used only to take the woken, to retire and to clear, in that order.
    #[inline(always)]
    pub(super) unsafe fn write_back(&self, claim: &Claim) {
        // SAFETY: the promise of `push`, and the caller's.
        let publish = |entry: &mut Write| unsafe {
            entry.version = entry.publish(claim.stamp()).write.version;
        };
        // SAFETY: publishing only stores.
        unsafe { self.entries.with_items(|entries| entries.iter_mut().for_each(publish)) };
    }

    /// # Safety
    ///
    /// The log is written back, the commit `stamp` is complete, and the attempt is still announced.
    #[inline(always)]
    pub(super) unsafe fn take_woken(&self, stamp: Stamp, deferred: &Deferred) {
        // SAFETY: the caller's promise.
        self.entries.for_each(|write| unsafe { Replaced { write, stamp }.take_woken(deferred) });
    }

    /// Retires what the commit `stamp` has replaced.
    ///
    /// # Safety
    ///
    /// The log is written back, the commit is complete, and a fence has followed. Called once.
    #[inline(always)]
    pub(super) unsafe fn retire(&self, stamp: Stamp, heap: &Heap, deferred: &Deferred) {
        // One scan serves all the values, and plain memory needs none.
        let mut oldest = None;
        self.entries.for_each(
            #[inline(always)]
            |write| {
                let oldest = || *oldest.get_or_insert_with(|| heap.announcer().oldest());
                // SAFETY: the caller's promise.
                let job = unsafe { Replaced { write, stamp }.retire(heap, deferred, oldest) };
                if let Some(job) = job {
                    deferred.push(job);
                }
            },
        );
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

    /// [`clear`](Self::clear) for a log that [is simple](Self::is_simple), and has not been undone.
    #[inline(always)]
    pub(super) fn clear_simple(&self) {
        self.signature.clear();
        self.entries.clear_in_place();
    }

    #[cold]
    fn clear_index(&self) {
        self.indexed.set(0);
        key_map::reset(&mut self.index.borrow_mut());
    }
}
