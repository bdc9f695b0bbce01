//! Takes an attempt's writes through the ring.

use crate::chores::Chore;
use crate::diagnostics::Label;
use crate::events::Event;
use crate::reclaim::Corpse;
use crate::ring::{Claim, RING, Stamp};
use crate::signature::Signature;
use crate::snapshot;
use crate::sync::{TINY, spin_until};
use crate::tx::Tx;
use crate::var::Owner;
use crate::version::Draft;
use crate::write_log::Replaced;

/// How much validation, in variables and lost CASes, a commit spends before it asks the others to
/// wait. Without that, a large one would never get a quiet moment between small ones.
const PATIENCE: usize = if TINY { 1 } else { 256 };
const COST_OF_LOST_CAS: usize = 16;
/// How long to spin for a priority holder, which is often as short as any other transaction.
const PRIORITY_SPINS: u32 = if TINY { 0 } else { 64 };

/// Why an attempt cannot commit.
pub(crate) enum Refusal {
    /// The commit `stamp` wrote a variable that it read.
    Conflict { stamp: Stamp, label: Label },
    /// Another transaction holds priority.
    GaveWay,
}

/// A claim whose overlapping predecessors have written back.
pub(crate) struct Place {
    claim: Claim,
    /// Some stamp that is complete.
    completed: Stamp,
}

/// A commit that is complete.
#[must_use]
pub(crate) struct Committed {
    stamp: Stamp,
    /// One of its variables has a waiter.
    pub(crate) awaited: bool,
}

impl Tx {
    /// Commits any writes. The result has to go to [`retire_replaced`](Self::retire_replaced).
    #[inline(always)]
    pub(crate) fn commit_writes(&self, has_priority: bool) -> Result<Committed, Refusal> {
        let has_editors = self.writes.borrow().has_editors();
        assert!(
            !has_editors,
            "a transaction went on after a `modify` closure panicked, leaving a value half \
             changed: catch panics around `tx.nested(..)`, which undoes the change"
        );
        let place = match self.claim_alone() {
            Some(place) => place,
            None => self.claim_among_others(has_priority)?,
        };
        // SAFETY: there is no editor.
        Ok(unsafe { self.write_back(place, |_, _| ()) })
    }

    /// Whether the replaced versions need no dropping, and can be retired without a collection.
    #[inline(always)]
    pub(crate) fn can_commit_plainly(&self) -> bool {
        let writes = self.writes.borrow();
        !self.events.has(Event::Untidy) && !writes.has_editors() && self.heap.has_room(writes.len())
    }

    /// Commits, and retires the replaced versions in the same pass.
    ///
    /// # Safety
    ///
    /// [`can_commit_plainly`](Self::can_commit_plainly) is true, and the attempt ends next.
    #[inline(always)]
    pub(crate) unsafe fn commit_plainly(&self, place: Place) -> Committed {
        // SAFETY: there is no editor and enough room. Nothing is collected before the attempt's
        // end, which follows the completion and has a fence.
        unsafe { self.write_back(place, |old, died| self.heap.retire_into_room(old, died)) }
    }

    /// # Safety
    ///
    /// No draft has an editor.
    #[inline(always)]
    unsafe fn write_back(&self, place: Place, replaced: impl Fn(Replaced, Stamp)) -> Committed {
        let stamp = place.claim.stamp();
        let mut writes = self.writes.borrow_mut();
        // SAFETY: the caller's promise, and that of a `Place`. The attempt's end clears the log.
        let awaited = unsafe { writes.write_back(&place.claim, |old| replaced(old, stamp)) };
        RING.complete(place.claim, place.completed, || {
            // The wait is long if an earlier commit has been preempted, and should hold no memory
            // back. Only waking and passing turns on would look at a variable again.
            if !awaited && self.turns.borrow().waits().len() == 0 {
                self.seat.slot().stop_reading();
            }
        });
        Committed { stamp, awaited }
    }

    /// Most often nothing has been claimed since the snapshot, which leaves nothing to check.
    #[inline(always)]
    pub(crate) fn claim_alone(&self) -> Option<Place> {
        let completed = self.snapshot.get();
        let claim = RING.claim_alone(completed, self.writes.borrow().signature())?;
        Some(Place { claim, completed })
    }

    /// Validates, claims, and waits for earlier commits that write the same variables.
    #[inline(never)]
    pub(crate) fn claim_among_others(&self, has_priority: bool) -> Result<Place, Refusal> {
        let log = self.writes.borrow();
        let writes = log.signature();
        let claim = if has_priority { claim_with_priority(writes) } else { self.compete(writes)? };
        let (completed, before) = (RING.completed(), claim.stamp() - 1);
        if completed < before {
            RING.wait_for_overlaps(completed, before, writes);
        }
        Ok(Place { claim, completed })
    }

    fn compete(&self, writes: &Signature) -> Result<Claim, Refusal> {
        let (reads, snapshot) = (self.reads.borrow(), self.snapshot.get());
        if self.pacer.note_contention(snapshot) {
            self.events.note(Event::Paced);
        }
        let (mut checked, mut effort, mut reservation) = (snapshot, 0, None);
        loop {
            let head = RING.head();
            if head.has_priority_holder() {
                reservation = None;
                if !priority_ends_soon() {
                    return Err(Refusal::GaveWay);
                }
            } else if head.is_reserved() && reservation.is_none() {
                spin_until(|| !RING.head().is_reserved());
            } else {
                reads.validate(snapshot, checked, head.stamp()).map_err(|conflict| {
                    Refusal::Conflict { stamp: conflict.stamp, label: conflict.var.label.clone() }
                })?;
                checked = checked.max(head.stamp());
                if let Some(claim) = RING.claim(head, RING.completed(), writes) {
                    return Ok(claim);
                }
            }
            effort += COST_OF_LOST_CAS + reads.len();
            if effort > PATIENCE && reservation.is_none() {
                reservation = RING.reserve().then(|| Reservation);
            }
        }
    }

    /// Runs after write-back and completion, so that a woken task's snapshot includes this commit.
    #[inline(always)]
    pub(crate) fn collect_wakers(&self, &Committed { stamp, awaited }: &Committed) {
        if !awaited {
            return;
        }
        let (writes, mut woken) = (self.writes.borrow(), self.woken.borrow_mut());
        // SAFETY: the log is written back.
        for replaced in unsafe { writes.replaced() } {
            // SAFETY: the attempt is still announced, and has collected nothing since it committed.
            let (var, replaced_stamp) = unsafe { (replaced.var.get(), replaced.version.stamp()) };
            let is_repeat = replaced_stamp == stamp;
            if let Some(waiters) = var.waiters().filter(|_| !is_repeat) {
                waiters.take_woken(&mut woken);
            }
        }
    }

    /// Retires what a commit replaced, once. Call it after leaving the slot, and clear the log.
    #[inline(always)]
    pub(crate) fn retire_replaced(&self, Committed { stamp, .. }: Committed) {
        let writes = self.writes.borrow();
        let mut no_older_reader = None;
        // SAFETY: the log is written back, the commit is complete and fenced, and clearing the log
        // makes this the only retirement. An entry with a destructor owns its variable.
        unsafe {
            for replaced in writes.replaced() {
                let Replaced { var, version, kind } = replaced;
                if !kind.has_destructor() {
                    self.heap.retire(replaced, stamp);
                    continue;
                }
                if *no_older_reader.get_or_insert_with(|| snapshot::oldest() >= stamp) {
                    self.chores.push(Chore::Discard(Draft::unshared(version, kind)));
                } else {
                    self.chores.push(Chore::Dispose(Corpse::replaced(replaced, stamp)));
                }
                self.chores.release(Owner::adopt(var), kind);
            }
        }
    }
}

/// Only empty commits can come before it, so there is nothing to validate.
fn claim_with_priority(writes: &Signature) -> Claim {
    let mut claim = None;
    spin_until(|| {
        claim = RING.claim(RING.head(), RING.completed(), writes);
        claim.is_some()
    });
    claim.expect("the loop ends with a claim")
}

fn priority_ends_soon() -> bool {
    std::iter::repeat_n((), PRIORITY_SPINS as usize).any(|()| {
        std::hint::spin_loop();
        !RING.head().has_priority_holder()
    })
}

/// While it lasts, other commits wait. Unlike priority it is never held across user code, so they
/// need not give up their attempts.
struct Reservation;

impl Drop for Reservation {
    fn drop(&mut self) {
        RING.unreserve();
    }
}
