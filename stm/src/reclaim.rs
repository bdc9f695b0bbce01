//! Decides when a replaced version or a dropped variable may go.
//!
//! A value with a destructor is dropped as soon as no announced snapshot falls in its lifetime. If
//! one does, the value is mailed to that attempt, which tries again when it ends. Plain memory is
//! collected in batches, once no snapshot is older than its end.
//!
//! A scan of the announcements is sound only if it cannot miss a reader. For a replaced version
//! that takes a `SeqCst` fence between the commit's completion and the scan. For a dropped
//! variable it is enough that its readers held a handle.

use crate::crowd::Crowd;
use crate::log_cell::LogCell;
use crate::pool::{Pool, SizeClass};
use crate::ring::{RING, Stamp};
use crate::snapshot::{self, Reader};
use crate::stats;
use crate::sync::TINY;
use crate::var::{Orphan, VarRef};
use crate::version::{Kind, Version};
use crate::write_log::Replaced;

/// How many blocks are retired between scans.
const BATCH: usize = if TINY { 1 } else { 128 };
/// How many blocks a thread keeps for a slow reader. More are mailed to it, so that they go when
/// it ends even if this thread is idle by then.
const MAX_BLOCKED: usize = if TINY { 2 } else { 4096 };

/// What one thread can leave to another.
pub(crate) enum Garbage {
    Value(Corpse),
    Memory(Vec<Retired>),
}

// SAFETY: garbage owns what it points to, and every value is `Send`.
unsafe impl Send for Garbage {}

/// A version whose value has a destructor and is current for no snapshot from `died` on.
pub(crate) struct Corpse {
    version: Version,
    kind: &'static Kind,
    born: Stamp,
    died: Stamp,
    /// It is the only value that a dropped variable ever had. An attempt older than the variable
    /// can see such a value, but says so when it does.
    never_replaced: bool,
}

impl Corpse {
    /// # Safety
    ///
    /// The commit `died` replaced `version` and is complete, a fence has followed, and this is the
    /// version's only retirement.
    #[inline]
    pub(crate) unsafe fn replaced(Replaced { version, kind, .. }: Replaced, died: Stamp) -> Self {
        // SAFETY: not retired before, so not freed.
        let (stamp, previous) = unsafe { (version.stamp(), version.previous()) };
        // However old an attempt is, it may yet be given a handle and read the first value.
        let born = if previous.is_some() { stamp } else { 0 };
        Corpse { version, kind, born, died, never_replaced: false }
    }
}

/// Memory that no snapshot from `died` on can reach.
pub(crate) struct Retired {
    died: Stamp,
    memory: Memory,
}

enum Memory {
    Version(Version, SizeClass),
    /// With the size of its last version if that is plain. A running attempt may still write such
    /// a variable, so which version that is shows only at the end.
    Var(VarRef, Option<SizeClass>),
}

/// A thread's retired and spare memory.
pub(crate) struct Heap {
    pub(crate) pool: Pool,
    pub(crate) crowd: Crowd,
    /// In order of death.
    retired: LogCell<Vec<Retired>>,
}

impl Heap {
    pub(crate) fn new() -> Self {
        let retired = LogCell::new(Vec::with_capacity(BATCH.max(4)));
        Heap { pool: Pool::default(), crowd: Crowd::default(), retired }
    }

    /// Retires a version whose value needs no dropping.
    ///
    /// # Safety
    ///
    /// As for [`Corpse::replaced`].
    #[inline(always)]
    pub(crate) unsafe fn retire(&self, old: Replaced, died: Stamp) {
        self.push(died, Memory::Version(old.version, old.kind.class));
    }

    /// Whether that many blocks can be retired before the next collection is due.
    #[inline(always)]
    pub(crate) fn has_room(&self, blocks: usize) -> bool {
        let retired = self.retired.borrow();
        retired.len() + blocks < retired.capacity()
    }

    /// Like [`retire`](Self::retire), but frees nothing, so a commit can call it as it writes back.
    ///
    /// # Safety
    ///
    /// There is room. The promises of `retire` come true before this heap is used in any other way.
    #[inline(always)]
    pub(crate) unsafe fn retire_into_room(&self, old: Replaced, died: Stamp) {
        let mut retired = self.retired.borrow_mut();
        debug_assert!(retired.last().is_none_or(|last| last.died <= died));
        // SAFETY: the caller's promise.
        unsafe { std::hint::assert_unchecked(retired.len() != retired.capacity()) };
        retired.push(Retired { died, memory: Memory::Version(old.version, old.kind.class) });
    }

    /// `died` is no earlier than for any block before.
    #[inline]
    fn push(&self, died: Stamp, memory: Memory) {
        let mut retired = self.retired.borrow_mut();
        debug_assert!(retired.last().is_none_or(|last| last.died <= died));
        retired.push(Retired { died, memory });
        if retired.len() == retired.capacity() {
            self.collect(&mut retired);
        }
    }

    /// Retires a dropped variable, and gives its value if that has a destructor.
    pub(crate) fn bury(&self, orphan: Orphan, kind: &'static Kind) -> Option<Corpse> {
        let (var, died) = (orphan.into_ref(), RING.completed() + 1);
        if !kind.has_destructor() {
            self.push(died, Memory::Var(var, Some(kind.class)));
            return None;
        }
        // SAFETY: neither is retired yet. Such a variable is owned by whoever logs a write to it,
        // so this is its last version.
        let (version, born, previous) = unsafe {
            let version = var.get().newest();
            (version, version.stamp(), version.previous())
        };
        self.push(died, Memory::Var(var, None));
        Some(Corpse { version, kind, born, died, never_replaced: previous.is_none() })
    }

    /// Drops the value, which runs user code, unless a running attempt can see it.
    pub(crate) fn dispose(&self, corpse: Corpse) {
        let Corpse { version, kind, born, died, never_replaced } = corpse;
        let sees_it = |reader: &Reader<'_>| {
            reader.snapshot() < died
                && (reader.snapshot() >= born || never_replaced && reader.saw_newer_variable())
        };
        crate::sim::outwait_readers(|| {
            snapshot::any_reader(sees_it).then(|| exclude_later_attempts(died)).is_some()
        });
        if snapshot::hand_over(Garbage::Value(corpse), sees_it).is_none() {
            return exclude_later_attempts(died);
        }
        struct RetireEvenOnPanic<'h>(&'h Heap, Stamp, Version, SizeClass);
        impl Drop for RetireEvenOnPanic<'_> {
            fn drop(&mut self) {
                let latest = self.0.retired.borrow().last().map_or(0, |last| last.died);
                self.0.push(self.1.max(latest), Memory::Version(self.2, self.3));
            }
        }
        let _header = RetireEvenOnPanic(self, died, version, kind.class);
        // SAFETY: the corpse owned the value, no running attempt can see it, and no later one will.
        unsafe { version.drop_value(kind) }
    }

    /// Frees memory that came by mail, or passes it on to the next reader that needs it.
    pub(crate) fn receive(&self, mut retired: Vec<Retired>) {
        self.free_or_mail(&mut retired, 0);
    }

    /// Runs when the list is full, and leaves it with room for at least one batch.
    #[inline(never)]
    fn collect(&self, retired: &mut Vec<Retired>) {
        self.free_or_mail(retired, MAX_BLOCKED);
        let room = BATCH + retired.len();
        if retired.capacity() > 4 * room {
            retired.shrink_to(2 * room);
        }
        retired.reserve(BATCH);
    }

    /// Frees what it can, and mails the rest if that is more than `keep` blocks.
    fn free_or_mail(&self, retired: &mut Vec<Retired>, keep: usize) {
        let oldest = snapshot::oldest();
        let free = retired.partition_point(|item| item.died <= oldest);
        // SAFETY: no snapshot is older than their end.
        retired[..free].iter().for_each(|item| unsafe { self.free(&item.memory) });
        retired.drain(..free);
        self.crowd.note_collection(retired.len());
        if retired.len() <= keep {
            return;
        }
        let died = retired[retired.len() - 1].died;
        let batch = Garbage::Memory(std::mem::take(retired));
        match snapshot::hand_over(batch, |reader| reader.snapshot() < died) {
            // SAFETY: the readers that held them have ended in the meantime.
            Some(Garbage::Memory(batch)) => unsafe {
                batch.iter().for_each(|item| self.free(&item.memory));
            },
            _ => exclude_later_attempts(died),
        }
    }

    /// # Safety
    ///
    /// No attempt can reach `memory`, and it is not freed again.
    #[inline(always)]
    unsafe fn free(&self, memory: &Memory) {
        // SAFETY: the caller's promise; each block is retired once.
        unsafe {
            match *memory {
                Memory::Version(version, class) => version.free(class, &self.pool),
                Memory::Var(var, last_version) => self.free_var(var, last_version),
            }
        }
    }

    /// # Safety
    ///
    /// As for [`free`](Self::free).
    #[inline(never)]
    unsafe fn free_var(&self, var: VarRef, last_version: Option<SizeClass>) {
        // SAFETY: the caller's promise.
        unsafe {
            if let Some(class) = last_version {
                var.get().newest().free(class, &self.pool);
            }
            var.free(&self.pool);
        }
    }
}

/// A dropped variable dies at a stamp that is yet to come. Without a commit it would be passed
/// from one read-only attempt to the next for ever.
fn exclude_later_attempts(died: Stamp) {
    if RING.tick(died - 1) {
        stats::count_tick();
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        self.free_or_mail(&mut self.retired.borrow_mut(), 0);
    }
}
