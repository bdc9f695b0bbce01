//! What an attempt has read, and whether it is still true.
//!
//! Everything here relies on the attempt being announced: that keeps each logged variable, and
//! the header of each version newer than the snapshot, in memory.

use crate::key_map::{self, KeyMap};
use crate::ring::{RING, Stamp};
use crate::scratch;
use crate::signature::Signature;
use crate::var::{Var, VarRef};
use crate::version::Version;

const KEPT_CAPACITY: usize = 16 << 10;
/// A shorter log is left with its repeats.
const WORTH_SORTING: usize = 64 << 10;
/// A walk back of more steps than this is remembered.
const SHORT_WALK: usize = 4;
/// The signature of more variables than this would meet nearly any other.
const MAX_SIGNED: usize = 128;

#[derive(Default)]
pub(crate) struct ReadLog {
    /// Validated and waited on. A variable may be here many times.
    watched: Vec<VarRef>,
    /// Validated, but waited on through a line (see `turn`).
    unwatched: Vec<VarRef>,
    /// How many [`Mark`]s are open; they need `watched` kept in order.
    marks: usize,
    /// Where long walks ended. Without it, a reader that returns to a hot variable falls further
    /// behind each time.
    walks: KeyMap<Version>,
}

/// A position in the log.
pub(crate) struct Mark(usize);

/// A variable that was written after the snapshot, and by which commit.
pub(crate) struct Conflict<'a> {
    pub(crate) var: &'a Var,
    pub(crate) stamp: Stamp,
}

impl ReadLog {
    pub(crate) fn new() -> Self {
        let mut log = Self::default();
        log.make_room();
        log
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.watched.len() == self.watched.capacity()
    }

    /// # Safety
    ///
    /// The log is not full. The variable has an owner, and the log is cleared before the attempt's
    /// announcement ends.
    #[inline(always)]
    pub(crate) unsafe fn push(&mut self, var: VarRef) {
        // SAFETY: the caller's promise.
        unsafe { std::hint::assert_unchecked(!self.is_full()) };
        self.watched.push(var);
    }

    /// Keeps the log in proportion to the variables read, not to the number of reads. Sorting is
    /// dear, so it first asks whether the latest reads are repeats.
    pub(crate) fn make_room(&mut self) {
        if self.watched.len() >= WORTH_SORTING && self.marks == 0 {
            let (earlier, latest) = self.watched.split_at(self.watched.len() - 3);
            if latest.iter().any(|var| earlier.contains(var)) {
                self.deduplicate();
            }
        }
        self.watched.reserve(self.watched.len().max(16));
    }

    #[inline]
    pub(crate) fn deduplicate(&mut self) {
        if self.watched.len() < 2 {
            return;
        }
        // SAFETY: see `push`.
        self.watched.sort_unstable_by_key(|var| unsafe { var.get() }.key());
        self.watched.dedup();
    }

    #[inline]
    pub(crate) fn mark(&mut self) -> Mark {
        self.marks += 1;
        Mark(self.watched.len())
    }

    #[inline]
    pub(crate) fn keep_watching(&mut self, _: Mark) {
        self.marks -= 1;
    }

    pub(crate) fn stop_watching_since(&mut self, mark: Mark) {
        self.marks -= 1;
        // Too few to be worth a `memcpy`.
        while self.watched.len() > mark.0 {
            self.unwatched.extend(self.watched.pop());
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.watched.len() + self.unwatched.len()
    }

    pub(crate) fn watched(&self) -> impl ExactSizeIterator<Item = &Var> {
        // SAFETY: see `push`.
        self.watched.iter().map(|var| unsafe { var.get() })
    }

    fn all(&self) -> impl Iterator<Item = &Var> {
        // SAFETY: see `push`.
        self.watched.iter().chain(&self.unwatched).map(|var| unsafe { var.get() })
    }

    /// The version of `var` for `snapshot`, or its first if the variable itself is newer.
    ///
    /// # Safety
    ///
    /// `snapshot` is announced by this thread.
    pub(crate) unsafe fn walk_back(&mut self, var: &Var, snapshot: Stamp) -> Version {
        if !self.walks.is_empty()
            && let Some(&version) = self.walks.get(&var.key())
        {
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
        if steps > SHORT_WALK {
            self.walks.insert(var.key(), version);
        }
        version
    }

    /// Checks the reads against the commits in `checked + 1..=head`.
    ///
    /// Signatures tell which unfinished commits have to be waited for. For the rest the versions
    /// decide: they are exact, and in this core's cache unless they have changed.
    #[inline]
    pub(crate) fn validate(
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
        for var in self.all() {
            let newest = var.newest();
            // SAFETY: it dies, if ever, after the announced snapshot.
            let (stamp, previous) = unsafe { (newest.stamp(), newest.previous()) };
            if stamp > snapshot && previous.is_some() {
                return Err(Conflict { var, stamp });
            }
        }
        Ok(())
    }

    fn signature(&self) -> Signature {
        if self.len() > MAX_SIGNED {
            return Signature::FULL;
        }
        let mut signature = Signature::EMPTY;
        self.all().for_each(|var| signature.insert(var.key()));
        signature
    }

    /// Clears a log that only [`push`](Self::push) has touched, and gives its length.
    #[inline(always)]
    pub(crate) fn clear(&mut self) -> usize {
        let len = self.watched.len();
        self.watched.clear();
        len
    }

    /// With [`clear`](Self::clear), empties a log that has also been used to stand in lines.
    #[inline(always)]
    pub(crate) fn forget_unwatched(&mut self) {
        scratch::reset(&mut self.unwatched);
    }

    /// Clears any log, and gives back memory after a large attempt.
    #[inline(always)]
    pub(crate) fn reset(&mut self) {
        self.marks = 0;
        self.watched.clear();
        if self.watched.capacity() > KEPT_CAPACITY {
            self.watched = Vec::new();
        }
        self.forget_unwatched();
        if !self.walks.is_empty() {
            key_map::reset(&mut self.walks);
        }
    }
}
