//! What an attempt has read, and whether it is still true.
//!
//! Everything here relies on the attempt being announced: that keeps each logged variable, and
//! the header of each version newer than the snapshot, in memory.

use crate::memory::{Var, VarRef};
use crate::ring::{RING, Signature, Stamp};
use crate::sync::CellVec;
use std::cell::Cell;

const KEPT_BYTES: usize = 128 << 10;
/// A shorter log is left with its repeats.
const WORTH_SORTING: usize = 64 << 10;
/// The signature of more variables than this would meet nearly any other.
const MAX_SIGNED: usize = 128;

#[derive(Default)]
pub(super) struct ReadLog {
    /// Validated and waited on. A variable may be here many times.
    watched: CellVec<VarRef>,
    /// Validated only.
    unwatched: CellVec<VarRef>,
    /// How many [`Span`]s are open; they need `watched` kept in order.
    spans: Cell<usize>,
}

/// The reads from some point on.
pub(super) struct Span<'l> {
    log: &'l ReadLog,
    start: usize,
}

impl Span<'_> {
    #[inline]
    pub(super) fn stop_watching(self) {
        while self.log.watched.len() > self.start
            && let Some(var) = self.log.watched.pop()
        {
            push(&self.log.unwatched, var, &Cell::new(0));
        }
    }
}

impl Drop for Span<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.log.spans.set(self.log.spans.get().wrapping_sub(1));
    }
}

/// A variable that was written after the snapshot, and by which commit.
pub(super) struct Conflict<'a> {
    pub(super) var: &'a Var,
    pub(super) stamp: Stamp,
}

#[inline(always)]
fn push(list: &CellVec<VarRef>, var: VarRef, open_spans: &Cell<usize>) {
    list.push_after(var, || make_room(list, open_spans.get() == 0));
}

/// Keeps a list in proportion to the variables read, not to the number of reads. Sorting is dear,
/// so it first asks whether the latest reads are repeats.
#[cold]
fn make_room(list: &CellVec<VarRef>, may_reorder: bool) {
    if may_reorder && list.len() >= WORTH_SORTING {
        list.edit(|vars| {
            let (earlier, latest) = vars.split_at(vars.len() - 3);
            if latest.iter().any(|var| earlier.contains(var)) {
                deduplicate(vars);
            }
        });
    }
    list.grow();
}

fn deduplicate(vars: &mut Vec<VarRef>) {
    // SAFETY: see the module.
    vars.sort_unstable_by_key(|var| unsafe { var.get() }.key());
    vars.dedup();
}

impl ReadLog {
    /// The attempt's end has to [`clear`](Self::clear) the log.
    #[inline(always)]
    pub(super) fn push(&self, var: &Var) {
        push(&self.watched, VarRef::from(var), &self.spans);
    }

    #[inline(always)]
    pub(super) fn open_span(&self) -> Span<'_> {
        self.spans.set(self.spans.get().wrapping_add(1));
        Span { log: self, start: self.watched.len() }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.watched.len() + self.unwatched.len()
    }

    /// Drops the repeats among the watched variables, and gives how many are left.
    #[inline]
    pub(super) fn deduplicate(&self) -> usize {
        if self.watched.len() > 1 {
            self.watched.edit(deduplicate);
        }
        self.watched.len()
    }

    pub(super) fn watched(&self) -> impl Iterator<Item = &Var> {
        // SAFETY: see the module.
        self.watched.iter().map(|var| unsafe { var.get() })
    }

    /// The variables read, which may dangle once the attempt has ended.
    pub(super) fn addresses(&self) -> impl Iterator<Item = VarRef> {
        self.watched.iter().chain(self.unwatched.iter())
    }

    fn all(&self) -> impl Iterator<Item = &Var> {
        // SAFETY: see the module.
        self.watched().chain(self.unwatched.iter().map(|var| unsafe { var.get() }))
    }

    /// Checks the reads against the commits in `checked + 1..=head`.
    ///
    /// Signatures tell which unfinished commits have to be waited for. For the rest the versions
    /// decide: they are exact, and in this core's cache unless they have changed.
    #[inline]
    pub(super) fn validate(
        &self,
        snapshot: Stamp,
        checked: Stamp,
        head: Stamp,
    ) -> Result<(), Conflict<'_>> {
        if head <= checked || self.len() == 0 {
            return Ok(());
        }
        self.validate_against(snapshot, checked, head)
    }

    #[inline(never)]
    fn validate_against(
        &self,
        snapshot: Stamp,
        checked: Stamp,
        head: Stamp,
    ) -> Result<(), Conflict<'_>> {
        let finished = RING.completed().max(checked);
        let overlaps = finished < head && RING.wait_for_overlaps(finished, head, &self.signature());
        // Loaded afresh, because an entry may have been lapped under the signature check.
        if !overlaps && RING.completed() <= checked {
            return Ok(());
        }
        self.all().try_for_each(|var| {
            let newest = var.newest();
            // SAFETY: it dies, if ever, after the announced snapshot.
            let (stamp, previous) = unsafe { (newest.stamp(), newest.previous()) };
            if stamp > snapshot && previous.is_some() {
                Err(Conflict { var, stamp })
            } else {
                Ok(())
            }
        })
    }

    fn signature(&self) -> Signature {
        if self.len() > MAX_SIGNED {
            return Signature::full();
        }
        let signature = Signature::default();
        self.all().for_each(|var| signature.insert(var.key()));
        signature
    }

    /// Empties the log, and gives how many reads it watched.
    #[inline(always)]
    pub(super) fn clear(&self) -> usize {
        if !self.unwatched.is_empty() {
            self.unwatched.clear();
        }
        self.watched.clear_to(KEPT_BYTES)
    }
}
