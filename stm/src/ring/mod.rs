//! The commit ring, after RingSTM (Spear, Michael and von Praun, SPAA 2008).
//!
//! Commits are numbered from 1; the number is the *stamp* of the versions that a commit writes.
//! Each goes through four steps:
//!
//! 1. *claim* the next stamp with one CAS on `head`, which is its place in the serial order;
//! 2. *publish* its write signature in the entry `stamp % LEN`;
//! 3. *write back*, once earlier unfinished commits whose signatures meet its own have;
//! 4. *complete*, in order, by advancing `completed`. Snapshots are taken from `completed`.
//!
//! An entry is reused only when its commit is complete. So whoever finds an entry lapped, or reads
//! the signature of the next lap, has synchronized with that completion and can look at the
//! versions themselves.

mod signature;

pub(crate) use signature::{Signature, scatter};

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, TINY, array, const_fn, global, spin_until};

/// A position in the serial order of commits.
pub(crate) type Stamp = u64;

/// How many commits can be unfinished at once.
const LEN: usize = if TINY { 2 } else { 64 };

global! {
    pub(crate) static RING: Ring = Ring::new();
}

pub(crate) struct Ring {
    clock: Clock,
    entries: [Entry; LEN],
}

/// On one cache line, because every commit writes both.
#[repr(align(128))]
struct Clock {
    /// A [`Head`]. Only ever changed by `AcqRel` read-modify-writes, so each of them sees all that
    /// came before the earlier ones: that is how a commit finds the waiters of a parker, and the
    /// marks of a priority holder.
    head: AtomicU64,
    /// Every commit up to this one has written back. Stored with `Release` and loaded with
    /// `Acquire`, so a snapshot sees their versions.
    completed: AtomicU64,
}

#[repr(align(64))]
struct Entry {
    /// Twice the stamp once the signature is published, plus one if the commit has written back
    /// ahead of an earlier one. `Release`/`Acquire` hands over the signature, then the versions.
    status: AtomicU64,
    /// `Release`/`Acquire`, so that one from a later lap proves the earlier commit complete.
    signature: AtomicU64,
}

/// The newest claimed stamp, and two flags for whoever claims the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Head(u64);

impl Head {
    /// A transaction holds priority, so a commit has to look for its marks.
    const PRIORITY: u64 = 1;
    /// A commit that kept losing the CAS is validating one last time.
    const RESERVED: u64 = 2;
    const STEP: u64 = 4;

    #[inline(always)]
    pub(crate) fn stamp(self) -> Stamp {
        self.0 / Self::STEP
    }

    pub(crate) fn has_priority_holder(self) -> bool {
        self.0 & Self::PRIORITY != 0
    }

    pub(crate) fn is_reserved(self) -> bool {
        self.0 & Self::RESERVED != 0
    }
}

impl Ring {
    const_fn! {
        fn new() -> Self {
            Ring {
                clock: Clock { head: AtomicU64::new(0), completed: AtomicU64::new(0) },
                entries: array![
                    Entry { status: AtomicU64::new(0), signature: AtomicU64::new(0) };
                    LEN
                ],
            }
        }
    }

    #[inline(always)]
    fn entry(&self, stamp: Stamp) -> &Entry {
        &self.entries[(stamp % LEN as u64) as usize]
    }

    #[inline(always)]
    pub(crate) fn completed(&self) -> Stamp {
        self.clock.completed.load(Acquire)
    }

    /// `Relaxed`: a stale head only fails the CAS that follows.
    #[inline(always)]
    pub(crate) fn head(&self) -> Head {
        Head(self.clock.head.load(Relaxed))
    }

    /// Reads the head such that every later change of it sees what this thread has done so far.
    #[inline]
    pub(crate) fn synchronize(&self) -> Head {
        Head(self.clock.head.fetch_add(0, AcqRel))
    }

    /// Has every later commit look for marks, until the flag is lowered. Only for the holder.
    pub(crate) fn raise_priority_flag(&self) {
        self.clock.head.fetch_or(Head::PRIORITY, AcqRel);
    }

    pub(crate) fn lower_priority_flag(&self) {
        self.clock.head.fetch_and(!Head::PRIORITY, AcqRel);
    }

    /// Asks other commits to wait before claiming; false if another has asked first.
    pub(crate) fn reserve(&self) -> bool {
        !Head(self.clock.head.fetch_or(Head::RESERVED, AcqRel)).is_reserved()
    }

    pub(crate) fn unreserve(&self) {
        self.clock.head.fetch_and(!Head::RESERVED, AcqRel);
    }

    /// Claims the stamp after `head` and publishes `writes`, unless the head has moved.
    /// `completed` is any value that [`Ring::completed`] has given this thread.
    #[inline(always)]
    pub(crate) fn claim(&self, head: Head, completed: Stamp, writes: &Signature) -> Option<Claim> {
        let stamp = head.stamp() + 1;
        if stamp > completed + LEN as u64 {
            self.wait_until_completed(stamp - LEN as u64);
        }
        self.claim_with_room(head, stamp, writes)
    }

    /// Like [`claim`](Self::claim), if nothing has been claimed since `completed`.
    #[inline(always)]
    pub(crate) fn claim_alone(&self, completed: Stamp, writes: &Signature) -> Option<Claim> {
        self.claim_with_room(Head(completed * Head::STEP), completed + 1, writes)
    }

    #[inline(always)]
    fn claim_with_room(&self, head: Head, stamp: Stamp, writes: &Signature) -> Option<Claim> {
        self.clock.head.compare_exchange(head.0, head.0 + Head::STEP, AcqRel, Relaxed).ok()?;
        let entry = self.entry(stamp);
        entry.signature.store(writes.bits(), Release);
        entry.status.store(2 * stamp, Release);
        Some(Claim(stamp))
    }

    /// Waits for the write-back of each commit in `after + 1..=last` whose signature meets
    /// `signature`, and tells whether there was one. It may overlook a commit that is complete.
    #[cold]
    pub(crate) fn wait_for_overlaps(
        &self,
        after: Stamp,
        last: Stamp,
        signature: &Signature,
    ) -> bool {
        let mut overlaps = false;
        for stamp in after + 1..=last {
            let entry = self.entry(stamp);
            spin_until(|| entry.status.load(Acquire) >= 2 * stamp);
            if entry.signature.load(Acquire) & signature.bits() != 0 {
                overlaps = true;
                spin_until(|| entry.status.load(Acquire) > 2 * stamp || self.completed() >= stamp);
            }
        }
        overlaps
    }

    /// Waits until `stamp` is complete, completing on their behalf the commits that have written
    /// back. If each had to be scheduled in its turn, one preemption would start a convoy.
    #[cold]
    pub(crate) fn wait_until_completed(&self, stamp: Stamp) {
        spin_until(|| {
            let mut completed = self.completed();
            while completed < stamp {
                let next = completed + 1;
                if self.entry(next).status.load(Acquire) != 2 * next + 1 {
                    return false;
                }
                let advanced =
                    self.clock.completed.compare_exchange(completed, next, AcqRel, Acquire);
                completed = advanced.map_or_else(|newer| newer, |_| next);
            }
            true
        });
    }

    /// Moves the clock past `now` with an empty commit, unless a real one is about to. Attempts
    /// that begin afterwards can then be told from those that were running. Tells whether it did.
    pub(crate) fn tick(&self, now: Stamp) -> bool {
        let head = self.head();
        if head.stamp() != now || head.is_reserved() || self.completed() != now {
            return false;
        }
        self.claim(head, now, &Signature::default())
            .map(|claim| self.complete(claim, now))
            .is_some()
    }

    /// Makes the claim's writes part of every later snapshot. `completed` is as for `claim`.
    #[inline(always)]
    pub(crate) fn complete(&self, claim: Claim, completed: Stamp) -> Stamp {
        let stamp = claim.0;
        if completed == stamp - 1 || self.completed() == stamp - 1 {
            // Nobody else can advance past an entry that is not marked as written back.
            self.clock.completed.store(stamp, Release);
        } else {
            self.entry(stamp).status.store(2 * stamp + 1, Release);
            self.wait_until_completed(stamp);
        }
        stamp
    }
}

/// A place in the serial order. Every later commit waits until it is completed, so the holder
/// must not run user code, block or panic.
#[must_use]
pub(crate) struct Claim(Stamp);

impl Claim {
    #[inline(always)]
    pub(crate) fn stamp(&self) -> Stamp {
        self.0
    }
}
