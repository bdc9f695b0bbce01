//! Where each thread announces the snapshot of its running attempt.
//!
//! A reader announces, fences, and checks that `completed` is still its snapshot. A committer
//! completes, fences, and looks at the announcements. Whichever fence comes first, either the
//! committer sees the reader or the reader moves on to a snapshot that includes the commit.

use crate::reclaim::Garbage;
use crate::ring::{RING, Stamp};
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Mutex, RwLock, TINY};
use crate::sync::{array, const_fn, fence_after_rmw, global};
use std::ptr::NonNull;
use std::sync::{Arc, PoisonError};

/// Slots in static memory, which are scanned without a lock, come in groups that share a mask.
const GROUPS: usize = if TINY { 1 } else { 4 };
const GROUP_LEN: usize = if TINY { 2 } else { 64 };
pub(crate) const STATIC_SLOTS: usize = GROUPS * GROUP_LEN;

const IDLE: u64 = 0;
const RUNNING: u64 = 1;
const HAS_MAIL: u64 = 2;
const FLAG_BITS: u32 = 2;

#[repr(align(128))]
pub(crate) struct Slot {
    /// `IDLE`, or a snapshot and flags. Every change is `AcqRel` and every load `Acquire`, so
    /// whoever sees an attempt gone also sees its last use of a value.
    state: AtomicU64,
    /// The attempt has read a variable made after its snapshot. Set with `Relaxed`, as dropping
    /// the variable's handles orders it; cleared with `Release`, as that too means "gone".
    saw_newer_variable: AtomicBool,
    /// Garbage that others have left for the end of the attempt.
    mail: Mutex<Vec<Garbage>>,
}

/// A running attempt, as another thread sees it.
pub(crate) struct Reader<'s> {
    slot: &'s Slot,
    state: u64,
}

impl Reader<'_> {
    #[inline]
    pub(crate) fn snapshot(&self) -> Stamp {
        self.state >> FLAG_BITS
    }

    pub(crate) fn saw_newer_variable(&self) -> bool {
        self.slot.saw_newer_variable.load(Acquire)
    }
}

impl Slot {
    const_fn! {
        fn new() -> Self {
            Slot {
                state: AtomicU64::new(IDLE),
                saw_newer_variable: AtomicBool::new(false),
                mail: Mutex::new(Vec::new()),
            }
        }
    }

    /// Takes a snapshot and announces it. The changes of `state` here and in `leave` have to stay
    /// `AcqRel` read-modify-writes: on x86 they are the fence, which loom cannot see.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Stamp {
        let mut snapshot = RING.completed();
        self.state.swap(snapshot << FLAG_BITS | RUNNING, AcqRel);
        loop {
            fence_after_rmw();
            let newer = RING.completed();
            if newer == snapshot {
                return snapshot;
            }
            // Adding keeps the mail flag.
            self.state.fetch_add((newer - snapshot) << FLAG_BITS, AcqRel);
            snapshot = newer;
        }
    }

    /// Moves the announcement past every stamp, for an attempt that will touch no shared memory
    /// again. It still has to `leave`.
    pub(crate) fn stop_reading(&self) {
        self.state.fetch_or(u64::MAX << FLAG_BITS, AcqRel);
    }

    /// Withdraws the announcement, and tells whether there is mail.
    #[inline(always)]
    pub(crate) fn leave(&self) -> bool {
        self.state.swap(IDLE, AcqRel) & HAS_MAIL != 0
    }

    pub(crate) fn take_mail(&self) -> Vec<Garbage> {
        std::mem::take(&mut self.mail.lock())
    }

    pub(crate) fn note_newer_variable(&self) {
        self.saw_newer_variable.store(true, Relaxed);
    }

    pub(crate) fn forget_newer_variables(&self) {
        self.saw_newer_variable.store(false, Release);
    }

    #[inline]
    fn reader(&self) -> Option<Reader<'_>> {
        let state = self.state.load(Acquire);
        (state != IDLE).then_some(Reader { slot: self, state })
    }

    /// Leaves `garbage` with this slot's attempt, if there is one that `needs` it.
    #[inline]
    fn offer(&self, garbage: &mut Option<Garbage>, needs: &impl Fn(&Reader<'_>) -> bool) -> bool {
        while let Some(Reader { state, .. }) = self.reader().filter(needs) {
            // Under the lock, so the owner cannot see the flag and then find no mail.
            let mut mail = self.mail.lock();
            if self.state.compare_exchange(state, state | HAS_MAIL, AcqRel, Acquire).is_ok() {
                mail.extend(garbage.take());
                return true;
            }
        }
        false
    }
}

global! {
    static ROSTER: Roster = Roster::new();
}

/// The slots of all threads. Joining is ordered by the fence in [`Slot::enter`]; leaving is
/// `Release` and scanning `Acquire`, because a thread that has left is a reader that has gone.
struct Roster {
    /// A bit for each slot in use.
    masks: [AtomicU64; GROUPS],
    groups: [[Slot; GROUP_LEN]; GROUPS],
    /// The threads that found no static slot.
    overflow: RwLock<Vec<Arc<Slot>>>,
    overflow_len: AtomicUsize,
}

impl Roster {
    const_fn! {
        fn new() -> Self {
            Roster {
                masks: array![AtomicU64::new(0); GROUPS],
                groups: array![array![Slot::new(); GROUP_LEN]; GROUPS],
                overflow: RwLock::new(Vec::new()),
                overflow_len: AtomicUsize::new(0),
            }
        }
    }

    #[inline]
    fn any(&self, mut found: impl FnMut(&Slot) -> bool) -> bool {
        for (mask, group) in self.masks.iter().zip(&self.groups) {
            let mut mask = mask.load(Acquire);
            while mask != 0 {
                if found(&group[mask.trailing_zeros() as usize]) {
                    return true;
                }
                mask &= mask - 1;
            }
        }
        self.overflow_len.load(Acquire) != 0
            && (self.overflow.read().unwrap_or_else(PoisonError::into_inner).iter())
                .any(|slot| found(slot))
    }

    fn change_overflow(&self, change: impl FnOnce(&mut Vec<Arc<Slot>>)) {
        let mut overflow = self.overflow.write().unwrap_or_else(PoisonError::into_inner);
        change(&mut overflow);
        if overflow.len() <= overflow.capacity() / 4 {
            overflow.shrink_to_fit();
        }
        self.overflow_len.store(overflow.len(), Release);
    }
}

/// The oldest announced snapshot, or `Stamp::MAX` if no attempt is running.
#[inline]
pub(crate) fn oldest() -> Stamp {
    let mut oldest = Stamp::MAX;
    ROSTER.any(|slot| {
        oldest = slot.reader().map_or(oldest, |reader| oldest.min(reader.snapshot()));
        false
    });
    oldest
}

/// Whether some running attempt `matches`.
pub(crate) fn any_reader(matches: impl Fn(&Reader<'_>) -> bool) -> bool {
    ROSTER.any(|slot| slot.reader().is_some_and(|reader| matches(&reader)))
}

/// How many live threads have used the engine. `Relaxed`: it is only a hint.
pub(crate) fn threads() -> usize {
    let seated: u32 = ROSTER.masks.iter().map(|mask| mask.load(Relaxed).count_ones()).sum();
    seated as usize + ROSTER.overflow_len.load(Relaxed)
}

/// Mails `garbage` to a running attempt that `needs` it, or gives it back if there is none.
#[inline]
pub(crate) fn hand_over(garbage: Garbage, needs: impl Fn(&Reader<'_>) -> bool) -> Option<Garbage> {
    let mut garbage = Some(garbage);
    ROSTER.any(|slot| slot.offer(&mut garbage, &needs));
    garbage
}

/// A thread's hold on a slot.
pub(crate) struct Seat {
    slot: NonNull<Slot>,
    /// Among the static slots; `None` for one in the overflow.
    index: Option<usize>,
}

impl Seat {
    pub(crate) fn take() -> Self {
        for (group, mask) in ROSTER.masks.iter().enumerate() {
            let lowest_free = |mask: u64| mask.trailing_ones() as usize;
            let take = |mask| (lowest_free(mask) < GROUP_LEN).then(|| mask | (mask + 1));
            if let Ok(before) = mask.fetch_update(AcqRel, Relaxed, take) {
                let slot = NonNull::from(&ROSTER.groups[group][lowest_free(before)]);
                return Seat { slot, index: Some(group * GROUP_LEN + lowest_free(before)) };
            }
        }
        let shared = Arc::new(Slot::new());
        let slot = NonNull::from(&*shared);
        ROSTER.change_overflow(|overflow| overflow.push(shared));
        Seat { slot, index: None }
    }

    #[inline(always)]
    pub(crate) fn slot(&self) -> &Slot {
        // SAFETY: the slot is static, or stays in the overflow until this seat is dropped.
        unsafe { self.slot.as_ref() }
    }

    /// A number below [`STATIC_SLOTS`] that no other live thread has.
    #[inline]
    pub(crate) fn number(&self) -> Option<usize> {
        self.index
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        match self.index {
            Some(index) => {
                ROSTER.masks[index / GROUP_LEN].fetch_and(!(1 << (index % GROUP_LEN)), Release);
            }
            None => ROSTER.change_overflow(|overflow| {
                overflow.retain(|slot| NonNull::from(&**slot) != self.slot);
            }),
        }
    }
}
