//! What an attempt has read, and whether it is still true.
//!
//! Everything here relies on the attempt being announced: that keeps each logged variable, and
//! the header of each version newer than the snapshot, in memory.

use crate::memory::{Var, VarRef};
use crate::ring::{RING, Signature, Stamp};
use crate::sync::CellVec;
use std::cell::Cell;
use std::ptr::NonNull;

const KEPT_BYTES: usize = 128 << 10;
/// Up to this length, comparing all pairs finds the repeats sooner than sorting does.
const SHORT: usize = 16;
/// A shorter log is left with its repeats.
const WORTH_SORTING: usize = 64 << 10;
/// The signature of more variables than this would meet nearly any other.
const MAX_SIGNED: usize = 32;

/// A variable that is validated. Unless the lowest bit is set, it is also waited on.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Read(NonNull<Var>);

impl Read {
    #[inline(always)]
    fn unwatched(self) -> Self {
        Read(self.0.map_addr(|address| address | 1))
    }

    #[inline(always)]
    fn is_watched(self) -> bool {
        self.0.addr().get() & 1 == 0
    }

    #[inline(always)]
    fn address(self) -> VarRef {
        // SAFETY: a variable is aligned, so this is its address again.
        unsafe { NonNull::new_unchecked(self.0.as_ptr().map_addr(|address| address & !1)) }.into()
    }

    #[inline(always)]
    fn var<'a>(self) -> &'a Var {
        // SAFETY: see the module.
        unsafe { self.address().get() }
    }
}

#[derive(Default)]
pub(super) struct ReadLog {
    /// A variable may be here many times.
    reads: CellVec<Read>,
    /// How many [`Span`]s are open; they need the reads kept in order.
    spans: Cell<usize>,
}

/// The reads from some point on.
pub(super) struct Span<'l> {
    log: &'l ReadLog,
    start: usize,
}

impl Span<'_> {
    #[inline(always)]
    pub(super) fn stop_watching(&self) {
        let mut position = self.start;
        while let Some(read) = self.log.reads.get(position) {
            self.log.reads.set(position, read.unwatched());
            position += 1;
        }
    }
}

impl Drop for Span<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.log.spans.set(self.log.spans.get().wrapping_sub(1));
    }
}

/// A span that stops watching as it ends, even by a panic.
pub(super) struct UnwatchedSpan<'l>(pub(super) Span<'l>);

impl Drop for UnwatchedSpan<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.stop_watching();
    }
}

/// A variable that was written after the snapshot, and by which commit.
pub(super) struct Conflict<'a> {
    pub(super) var: &'a Var,
    pub(super) stamp: Stamp,
}

/// Leaves one read of each variable, which is watched if any was.
fn deduplicate(reads: &mut Vec<Read>) {
    reads.sort_unstable_by_key(|read| (read.var().key(), !read.is_watched()));
    reads.dedup_by_key(|read| read.address());
}

impl ReadLog {
    /// The attempt's end has to [`clear`](Self::clear) the log.
    #[inline(always)]
    pub(super) fn push(&self, var: &Var) {
        self.reads.push_after(Read(var.into()), || self.make_room());
    }

    #[inline(always)]
    pub(super) fn is_latest(&self, var: &Var) -> bool {
        self.reads.get(self.len().wrapping_sub(1)).is_some_and(|read| read.address() == var.into())
    }

    /// Like [`push`](Self::push), for a variable that is validated but not waited on.
    #[inline(always)]
    pub(super) fn push_unwatched(&self, var: &Var) {
        self.reads.push_after(Read(var.into()).unwatched(), || self.make_room());
    }

    /// Keeps the log in proportion to the variables read, not to the number of reads. Sorting is
    /// dear, so it first asks whether the latest reads are repeats.
    #[cold]
    fn make_room(&self) {
        if self.spans.get() == 0 && self.len() >= WORTH_SORTING {
            self.reads.edit(|reads| {
                let (earlier, latest) = reads.split_at(reads.len() - 3);
                if latest.iter().any(|read| earlier.contains(read)) {
                    deduplicate(reads);
                }
            });
        }
        self.reads.grow();
    }

    #[inline(always)]
    pub(super) fn open_span(&self) -> Span<'_> {
        self.spans.set(self.spans.get().wrapping_add(1));
        Span { log: self, start: self.len() }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.reads.len()
    }

    /// Drops the repeats among the watched variables, and gives how many are left.
    #[inline(always)]
    pub(super) fn deduplicate(&self) -> usize {
        if self.len() > SHORT {
            return self.sort_and_count();
        }
        let drop_repeats = |reads: &mut [Read]| {
            let mut watched = 0;
            for position in 0..reads.len() {
                match reads[position] {
                    read if !read.is_watched() => {}
                    read if reads[..position].contains(&read) => {
                        reads[position] = read.unwatched();
                    }
                    _ => watched += 1,
                }
            }
            watched
        };
        // SAFETY: it only compares and sets bits.
        unsafe { self.reads.with_items(drop_repeats) }
    }

    #[inline(never)]
    fn sort_and_count(&self) -> usize {
        self.reads.edit(deduplicate);
        self.watched().count()
    }

    #[inline(always)]
    pub(super) fn watched(&self) -> impl Iterator<Item = &Var> {
        self.reads.iter().filter(|read| read.is_watched()).map(Read::var)
    }

    /// The variables read, which may dangle once the attempt has ended.
    pub(super) fn addresses(&self) -> impl Iterator<Item = VarRef> {
        self.reads.iter().map(Read::address)
    }

    fn all(&self) -> impl Iterator<Item = &Var> {
        self.reads.iter().map(Read::var)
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

    /// Empties the log, and gives how long it was.
    #[inline(always)]
    pub(super) fn clear(&self) -> usize {
        self.reads.clear_to(KEPT_BYTES)
    }
}
