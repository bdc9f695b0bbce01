//! Where threads announce the snapshots of their running attempts.
//!
//! A reader announces, fences, and checks that `completed` is still its snapshot. A committer
//! completes, fences, and scans the announcements. Whichever fence comes first, either the
//! committer sees the reader or the reader moves on to a snapshot that includes the commit.
//!
//! A thread keeps its slot between attempts only until somebody tires of looking at it. Any thread
//! may free an idle slot, and its former owner takes another when it next needs one. So a scan
//! costs in proportion to the threads that are busy, however many are idle.

use super::garbage::{Mail, Mailbox};
use crate::ring::{RING, Stamp};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU64, Mutex, TINY};
use crate::sync::{array, const_fn, fence_after_rmw, global};
use std::cell::Cell;
use std::ptr;

const TABLE_LEN: usize = if TINY { 4 } else { 64 };
/// Up to this many tables are added before a newcomer frees idle slots instead, so that the busy
/// threads of a large machine do not keep freeing each other's.
const EAGER_TABLES: usize = if TINY { 1 } else { 4 };
/// A thread frees the idle slots each time that its scans have passed this many.
const IDLE_LOOKS: u32 = if cfg!(feature = "tiny-ring") { 1 } else { 1024 };

const FREE: u64 = 0;
const RUNNING: u64 = 1;
const HAS_MAIL: u64 = 2;
/// The attempt has read a version that is newer than its snapshot.
const READS_AHEAD: u64 = 4;
/// The attempt is ending, and still uses variables inside values that are newer than its snapshot.
const HOLDS_NEWER: u64 = 8;
const FLAG_BITS: u32 = 4;

#[repr(C, align(128))]
struct Slot {
    /// [`FREE`]; or its owner's number, while that is idle; or a snapshot and flags. Every change is
    /// an `AcqRel` read-modify-write and every load `Acquire`, so whoever sees an attempt gone also
    /// sees its last use of a value. On x86 the changes are the fences too, which loom cannot see.
    state: AtomicU64,
    /// What others have left for the end of the attempt.
    mail: Mutex<Mailbox>,
}

impl Slot {
    /// Leaves `mail` with this slot's attempt, if there still is one that `needs` it.
    fn offer(&self, mail: Mail, needs: &impl Fn(Reader) -> bool) -> Option<Mail> {
        // Under the lock, so the owner cannot see the flag and then find no mail.
        let mut mailbox = self.mail.lock();
        let flag = |state| Reader::of(state).is_some_and(needs).then_some(state | HAS_MAIL);
        if self.state.fetch_update(AcqRel, Acquire, flag).is_err() {
            return Some(mail);
        }
        mailbox.push(mail);
        None
    }
}

/// A running attempt, as another thread sees it.
#[derive(Clone, Copy)]
pub(super) struct Reader(u64);

impl Reader {
    #[inline(always)]
    fn of(state: u64) -> Option<Self> {
        (state & RUNNING != 0).then_some(Reader(state))
    }

    #[inline(always)]
    pub(super) fn snapshot(self) -> Stamp {
        self.0 >> FLAG_BITS
    }

    #[inline(always)]
    pub(super) fn reads_ahead(self) -> bool {
        self.0 & READS_AHEAD != 0
    }

    #[inline(always)]
    pub(super) fn holds_newer(self) -> bool {
        self.0 & HOLDS_NEWER != 0
    }
}

global! {
    static FIRST_TABLE: Table = Table::new();
}

struct Table {
    /// A bit for each slot that has an owner. Setting one is ordered by the fence in
    /// [`Announcer::enter`]. Clearing is `Release` and loading `Acquire`, because a slot that has
    /// been freed is a reader that has gone.
    mask: AtomicU64,
    /// Tables are never freed. `Release`/`Acquire` hands it over.
    next: AtomicPtr<Table>,
    slots: [Slot; TABLE_LEN],
}

impl Table {
    const_fn! {
        fn new() -> Self {
            Table {
                mask: AtomicU64::new(0),
                next: AtomicPtr::new(ptr::null_mut()),
                slots: array![
                    Slot { state: AtomicU64::new(FREE), mail: Mutex::new(Mailbox::EMPTY) };
                    TABLE_LEN
                ],
            }
        }
    }

    #[inline(always)]
    fn next(&self) -> Option<&'static Table> {
        // SAFETY: it is null, or a leaked box.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn all() -> impl Iterator<Item = &'static Table> {
        std::iter::successors(Some(&FIRST_TABLE as &Table), |table| table.next())
    }

    /// Adds a table after this one, unless another thread just has.
    fn append(&self) {
        let new = Box::into_raw(Box::new(Table::new()));
        if self.next.compare_exchange(ptr::null_mut(), new, Release, Relaxed).is_err() {
            // SAFETY: it came from `into_raw` and was not shared.
            drop(unsafe { Box::from_raw(new) });
        }
    }

    fn take_slot(&'static self) -> Option<&'static Slot> {
        let lowest_free = |mask: u64| mask.trailing_ones() as usize;
        let take = |mask| (lowest_free(mask) < TABLE_LEN).then(|| mask | (mask + 1));
        Some(&self.slots[lowest_free(self.mask.fetch_update(Acquire, Relaxed, take).ok()?)])
    }

    /// The slots that have an owner, with their places and their states.
    #[inline(always)]
    fn owned(&'static self) -> impl Iterator<Item = (usize, u64)> {
        let mut mask = self.mask.load(Acquire);
        std::iter::from_fn(move || {
            let index = (mask != 0).then(|| mask.trailing_zeros() as usize % TABLE_LEN)?;
            mask &= mask - 1;
            Some((index, self.slots[index].state.load(Acquire)))
        })
    }
}

/// Frees the idle slots whose owner `is_meant`.
#[cold]
pub(crate) fn free_idle_slots(is_meant: impl Fn(u64) -> bool) {
    for table in Table::all() {
        for (index, state) in table.owned() {
            let free = || table.slots[index].state.compare_exchange(state, FREE, AcqRel, Relaxed);
            if state != FREE && Reader::of(state).is_none() && is_meant(state) && free().is_ok() {
                table.mask.fetch_and(!(1 << index), Release);
            }
        }
    }
}

#[cfg(tvar_loom)]
impl Drop for Table {
    fn drop(&mut self) {
        // SAFETY: the execution is over, and nobody else has the pointer.
        let next = unsafe { self.next.unsync_load() };
        // SAFETY: it is a leaked box.
        drop((!next.is_null()).then(|| unsafe { Box::from_raw(next) }));
    }
}

/// A thread's means to announce its own snapshot and to look at the others'.
pub(crate) struct Announcer {
    /// The slot that it had last, which is still its own if that holds `idle`.
    slot: Cell<&'static Slot>,
    idle: u64,
    idle_looks: Cell<u32>,
}

impl Announcer {
    pub(crate) fn new() -> Self {
        // A plain std atomic even under loom: it orders nothing.
        static THREADS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        let idle = THREADS.fetch_add(1, Relaxed) << FLAG_BITS;
        Announcer { slot: Cell::new(&FIRST_TABLE.slots[0]), idle, idle_looks: Cell::new(0) }
    }

    /// Takes a snapshot and announces it. The thread has no other announcement.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Stamp {
        let mut snapshot = RING.completed();
        let running = snapshot << FLAG_BITS | RUNNING;
        if self.slot.get().state.compare_exchange(self.idle, running, AcqRel, Relaxed).is_err() {
            self.enter_new_slot(running);
        }
        loop {
            fence_after_rmw();
            let newer = RING.completed();
            if newer == snapshot {
                return snapshot;
            }
            // Adding keeps the mail flag.
            self.slot.get().state.fetch_add((newer - snapshot) << FLAG_BITS, AcqRel);
            snapshot = newer;
        }
    }

    #[cold]
    fn enter_new_slot(&self, running: u64) {
        let take_slot = || Table::all().find_map(Table::take_slot);
        let slot = loop {
            let (count, last) = (1..).zip(Table::all()).last().expect("there is a first table");
            let free_and_take = || {
                (count >= EAGER_TABLES).then(|| free_idle_slots(|_| true))?;
                take_slot()
            };
            match take_slot().or_else(free_and_take) {
                Some(slot) => break slot,
                None => last.append(),
            }
        };
        slot.state.swap(running, AcqRel);
        self.slot.set(slot);
    }

    /// Says that the running attempt uses a version that is newer than its snapshot.
    pub(crate) fn note_reading_ahead(&self) {
        self.slot.get().state.fetch_or(READS_AHEAD, AcqRel);
    }

    /// Keeps every value from the snapshot on alive, for the little that is left of the attempt.
    /// Call it before the commit or the unmarking that lets others replace those values.
    #[cold]
    pub(crate) fn hold_newer_values(&self) {
        self.slot.get().state.fetch_or(HOLDS_NEWER, AcqRel);
    }

    /// Withdraws the announcement, and tells whether there is mail.
    #[inline(always)]
    pub(crate) fn leave(&self) -> bool {
        self.slot.get().state.swap(self.idle, AcqRel) & HAS_MAIL != 0
    }

    /// The slot may have a new owner by now. Taking its mail too does no harm, since mail is
    /// checked against the announcements again.
    #[inline]
    pub(super) fn take_mail(&self) -> impl Iterator<Item = Mail> {
        self.slot.get().mail.lock().take()
    }

    /// Shows the running attempts to `visit`, and stops at the first for which that gives true.
    #[inline(always)]
    fn scan(&self, mut visit: impl FnMut(&Slot, Reader) -> bool) -> bool {
        let (mut table, mut idle): (&Table, u32) = (&FIRST_TABLE, 0);
        loop {
            for (index, state) in table.owned().filter(|&(_, state)| state != self.idle) {
                match Reader::of(state) {
                    Some(reader) if visit(&table.slots[index], reader) => return true,
                    Some(_) => {}
                    None => idle += 1,
                }
            }
            let Some(next) = table.next() else { break };
            table = next;
        }
        if idle != 0 {
            self.note_idle_slots(idle);
        }
        false
    }

    #[cold]
    fn note_idle_slots(&self, count: u32) {
        self.idle_looks.set(self.idle_looks.get() + count);
        if self.idle_looks.get() >= IDLE_LOOKS {
            self.idle_looks.set(0);
            free_idle_slots(|owner| owner != self.idle);
        }
    }

    /// The oldest announced snapshot, or `Stamp::MAX` if no attempt is running.
    #[inline(always)]
    pub(crate) fn oldest(&self) -> Stamp {
        let mut oldest = Stamp::MAX;
        self.scan(|_, reader| {
            oldest = oldest.min(reader.snapshot());
            false
        });
        oldest
    }

    /// Whether some running attempt `matches`.
    #[inline(always)]
    pub(super) fn any(&self, matches: impl Fn(Reader) -> bool) -> bool {
        self.scan(|_, reader| matches(reader))
    }

    /// Leaves `mail` with a running attempt that `needs` it, or gives it back if there is none.
    pub(super) fn hand_over(&self, mail: Mail, needs: impl Fn(Reader) -> bool) -> Option<Mail> {
        let mut unsent = Some(mail);
        self.scan(|slot, reader| {
            if needs(reader) {
                unsent = unsent.take().and_then(|mail| slot.offer(mail, &needs));
            }
            unsent.is_none()
        });
        unsent
    }
}

impl Drop for Announcer {
    fn drop(&mut self) {
        free_idle_slots(|owner| owner == self.idle);
    }
}
