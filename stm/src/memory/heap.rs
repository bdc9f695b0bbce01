//! Decides when a replaced version or a dropped variable may go.
//!
//! A value with a destructor is dropped as soon as no announced snapshot falls in its lifetime. If
//! one does, the value is mailed to that attempt, and looked at again when it ends. Plain memory is
//! collected in batches, once no snapshot is older than its end.
//!
//! A scan of the announcements is sound only if it cannot miss a reader. For a replaced version
//! that takes a `SeqCst` fence between the commit's completion and the scan. For a dropped
//! variable it is enough that its readers held a handle.

use super::garbage::{Garbage, Mail, Memory, Retired};
use super::pool::Pool;
use super::snapshot::{Announcer, Reader};
use super::var::Orphan;
use super::version::{Kind, Version};
use crate::diagnostics::{Counter, Stripe};
use crate::ring::{RING, Stamp};
use crate::sim;
use crate::sync::{CellVec, Critical, TINY};
use std::cell::Cell;

/// How many blocks are retired between two collections, at least.
const BATCH: usize = if TINY { 1 } else { 128 };
/// How much a thread keeps for a slow reader. More is mailed to it, so that it goes when the reader
/// ends even if this thread is idle by then.
const MAX_KEPT_BYTES: usize = if TINY { 160 } else { 256 << 10 };

/// A thread's part in reclamation: its announcement, and its retired and spare memory.
pub(crate) struct Heap {
    announcer: Announcer,
    pool: Pool,
    /// Roughly in order of death.
    retired: CellVec<Retired>,
    /// The length of `retired` at which the next collection is due.
    collect_at: Cell<usize>,
    stats: &'static Stripe,
}

impl Heap {
    pub(crate) fn new(stats: &'static Stripe) -> Self {
        Heap {
            announcer: Announcer::new(),
            pool: Pool::default(),
            retired: CellVec::default(),
            collect_at: Cell::new(BATCH),
            stats,
        }
    }

    #[inline(always)]
    pub(crate) fn announcer(&self) -> &Announcer {
        &self.announcer
    }

    #[inline(always)]
    pub(crate) fn pool(&self) -> &Pool {
        &self.pool
    }

    /// Retires a version whose value needs no dropping.
    ///
    /// # Safety
    ///
    /// As for [`Garbage::replaced`].
    #[inline(always)]
    pub(crate) unsafe fn retire_version(&self, version: Version, kind: &Kind, died: Stamp) {
        self.retire(Memory::Version(version, kind.class), died);
    }

    #[inline(always)]
    fn retire(&self, memory: Memory, died: Stamp) {
        // Meanwhile the list looks empty, which does no harm here. Growing in place spares a large
        // commit fresh pages.
        let grow = || self.retired.edit(|retired| retired.reserve(1));
        self.retired.push_after(Retired { died, memory }, || cold(grow));
    }

    /// Retires a dropped variable, and [reclaims](Self::reclaim) its value if that has a destructor.
    ///
    /// # Safety
    ///
    /// Its versions have this kind.
    pub(crate) unsafe fn reclaim_var(&self, orphan: Orphan, kind: &Kind) {
        let (var, died) = (orphan.into_ref(), RING.completed() + 1);
        let Some(destructor) = kind.drop_value else {
            return self.retire(Memory::Var(var, Some(kind.class)), died);
        };
        // SAFETY: neither is retired yet. Such a variable is owned by whoever logs a write to it,
        // so this is its last version.
        let (version, born) = unsafe { (var.get().newest(), var.get().newest().stamp()) };
        self.retire(Memory::Var(var, None), died);
        let (object, block, var) = (version.0.cast(), Some(kind.class), Some(var));
        self.reclaim(Garbage { object, destructor, block, born, died, reaches_older: true, var });
    }

    /// Drops the value, which runs foreign code, unless a running attempt can see it.
    #[inline(never)]
    pub(crate) fn reclaim(&self, garbage: Garbage) {
        if self.announcer.oldest() >= garbage.died {
            // SAFETY: no running attempt is older than its end, and no later one will be.
            unsafe { garbage.destroy(|block, _| block.free(&self.pool)) };
        } else if let Some(garbage) = self.unless_seen(garbage) {
            // SAFETY: no attempt sees the value. Older ones may walk through its header, which stays.
            unsafe { garbage.destroy(|block, died| self.retire(block, died)) };
        }
    }

    /// Mails the value to an attempt that can see it, or gives it back if there is none.
    pub(crate) fn unless_seen(&self, garbage: Garbage) -> Option<Garbage> {
        let (sees, died) = (sees(&garbage), garbage.died);
        sim::outwait_readers(|| {
            self.exclude_later_attempts(died);
            self.announcer.any(sees)
        });
        match self.announcer.hand_over(Mail::Value(garbage), sees) {
            Some(Mail::Value(garbage)) => Some(garbage),
            _ => (self.exclude_later_attempts(died), None).1,
        }
    }

    /// Frees the memory that came by mail or passes it on, and gives the values to `keep`.
    #[inline]
    pub(crate) fn open_mail(&self, mut keep: impl FnMut(Garbage)) {
        for mail in self.announcer.take_mail() {
            match mail {
                Mail::Value(garbage) => keep(garbage),
                Mail::Blocks(mut blocks) => {
                    self.free_unseen(&mut blocks);
                    self.mail_blocks(blocks);
                }
            }
        }
    }

    #[inline(always)]
    pub(crate) fn is_collection_due(&self) -> bool {
        self.retired.len() >= self.collect_at.get()
    }

    /// Does nothing in a critical section, which may hold the lock of a mailbox.
    #[inline(always)]
    pub(crate) fn collect_if_due(&self) {
        if self.is_collection_due() && !Critical::is_entered() {
            self.collect();
        }
    }

    #[inline(never)]
    fn collect(&self) {
        let kept = self.retired.edit(|retired| {
            self.free_unseen(retired);
            if retired.iter().map(|block| block.memory.bytes()).sum::<usize>() > MAX_KEPT_BYTES {
                self.mail_blocks(std::mem::take(retired));
            }
            retired.shrink_to(MAX_KEPT_BYTES / size_of::<Retired>());
            retired.len()
        });
        // Each collection adds up what is kept, so the more that is, the fewer there are.
        self.collect_at.set(kept + BATCH.max(kept / 8));
    }

    /// Frees the blocks up to the first that a running attempt can reach.
    fn free_unseen(&self, blocks: &mut Vec<Retired>) {
        let oldest = self.announcer.oldest();
        let mut freed = 0;
        for block in blocks.iter().take_while(|block| block.died <= oldest) {
            // SAFETY: no snapshot is older than its end, and it leaves the list below.
            unsafe { block.memory.free(&self.pool) };
            freed += 1;
        }
        blocks.drain(..freed);
    }

    /// Leaves the blocks with an attempt that can reach one of them.
    fn mail_blocks(&self, blocks: Vec<Retired>) {
        let Some(died) = blocks.iter().map(|block| block.died).max() else { return };
        match self.announcer.hand_over(Mail::Blocks(blocks), |reader| reader.snapshot() < died) {
            Some(Mail::Blocks(blocks)) => {
                // SAFETY: the attempts that held them back have ended in the meantime.
                blocks.into_iter().for_each(|block| unsafe { block.memory.free(&self.pool) });
            }
            _ => self.exclude_later_attempts(died),
        }
    }

    /// A dropped variable dies at a stamp that is yet to come. Without a commit it would be passed
    /// from one read-only attempt to the next for ever.
    fn exclude_later_attempts(&self, died: Stamp) {
        if RING.tick(died - 1) {
            self.stats.count(Counter::EmptyCommits, 1);
        }
    }
}

#[cold]
#[inline(never)]
fn cold(work: impl FnOnce()) {
    work();
}

#[inline(always)]
fn sees(
    &Garbage { born, died, reaches_older, .. }: &Garbage,
) -> impl Fn(Reader) -> bool + Copy + use<> {
    move |reader| {
        reader.snapshot() < died
            && (reader.snapshot() >= born
                || reader.holds_newer()
                || reaches_older && reader.reads_ahead())
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        let mut retired = self.retired.take();
        self.free_unseen(&mut retired);
        self.mail_blocks(retired);
    }
}
