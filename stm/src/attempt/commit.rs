//! Takes an attempt's writes through the ring.

use super::context::Context;
use super::write::{Replaced, Write};
use crate::diagnostics::{Counter, Label};
use crate::ring::{Claim, RING, Stamp};
use crate::sync::{TINY, spin_until};
use crate::wait::TurnedAway;

/// How much validation, in variables and lost CASes, a commit spends before it asks the others to
/// wait. Without that, a large one would never get a quiet moment between small ones.
const PATIENCE: usize = if TINY { 1 } else { 256 };
const COST_OF_LOST_CAS: usize = 16;

/// Why an attempt cannot commit.
pub(super) enum Refusal {
    /// The commit `stamp` wrote a variable that it read.
    Conflict { stamp: Stamp, label: Label },
    /// It writes a variable that the priority holder has read. `None` if that has ended since.
    Marked(Option<TurnedAway>),
}

/// A claim whose overlapping predecessors have written back.
pub(super) struct Place {
    claim: Claim,
    /// Some stamp that is complete.
    completed: Stamp,
}

/// Proof that an attempt's log is written back, and that its commit is complete.
#[derive(PartialEq, Eq)]
pub(super) struct Commit(Stamp);

impl Commit {
    #[inline(always)]
    pub(super) fn stamp(self) -> Stamp {
        self.0
    }
}

/// Most often nothing has been claimed since the snapshot, which leaves nothing to check.
#[inline(always)]
pub(super) fn claim_alone(context: &Context) -> Option<Place> {
    let completed = context.view.snapshot();
    Some(Place { claim: RING.claim_alone(completed, context.writes.signature())?, completed })
}

/// Validates, claims, and waits for earlier commits that write the same variables.
#[inline(never)]
pub(super) fn claim_among_others(context: &Context) -> Result<Place, Refusal> {
    let (claim, may_meet_marks) = compete(context)?;
    let (completed, before) = (RING.completed(), claim.stamp() - 1);
    if may_meet_marks && let Some(marked) = context.writes.find_marked() {
        RING.complete(claim, completed);
        context.stats.count(Counter::EmptyCommits, 1);
        return Err(Refusal::Marked(TurnedAway::new(|| marked.is_marked())));
    }
    if completed < before {
        RING.wait_for_overlaps(completed, before, context.writes.signature());
    }
    Ok(Place { claim, completed })
}

/// Gives a claim, and whether another transaction held priority when it was made.
fn compete(Context { view, reads, writes, .. }: &Context) -> Result<(Claim, bool), Refusal> {
    let (mut checked, mut effort, mut reservation) = (view.snapshot(), 0, None);
    loop {
        let head = RING.head();
        if head.is_reserved() && reservation.is_none() {
            spin_until(|| !RING.head().is_reserved());
        } else {
            // What a priority holder has read cannot have changed.
            if !view.has_priority() {
                reads.validate(view.snapshot(), checked, head.stamp()).map_err(|conflict| {
                    Refusal::Conflict { stamp: conflict.stamp, label: conflict.var.label().clone() }
                })?;
            }
            checked = checked.max(head.stamp());
            if let Some(claim) = RING.claim(head, RING.completed(), writes.signature()) {
                return Ok((claim, head.has_priority_holder() && !view.has_priority()));
            }
        }
        effort += COST_OF_LOST_CAS + reads.len();
        if effort > PATIENCE && reservation.is_none() {
            reservation = RING.reserve().then(|| Reservation);
        }
    }
}

/// Writes back, completes, and takes those whom that wakes.
///
/// # Safety
///
/// No draft has an editor, and the attempt ends next.
#[inline(always)]
pub(super) unsafe fn publish(context: &Context, Place { claim, completed }: Place) -> Commit {
    let Context { writes, extras, deferred, heap, budget, .. } = context;
    extras.view().if_used().inspect(|view| view.prepare_to_publish(heap.announcer()));
    // SAFETY: the caller's promise, and that of a `Place`.
    unsafe { writes.write_back(&claim) };
    extras.counts().if_used().inspect(|counts| counts.raise());
    let stamp = RING.complete(claim, completed);
    budget.note_commit(stamp);
    // SAFETY: it is written back and complete, and the attempt has yet to end.
    unsafe { writes.take_woken(stamp, deferred) };
    extras.counts().if_used().inspect(|counts| counts.commit(heap, deferred));
    extras.turns().if_used().inspect(|turns| turns.wake_opened(deferred));
    Commit(stamp)
}

/// [`publish`] for a [simple](Context::is_simple) attempt.
///
/// # Safety
///
/// `write` is its only one, and it ends next.
#[inline(always)]
pub(super) unsafe fn publish_one(context: &Context, place: Place, write: Write) -> Replaced {
    // SAFETY: the caller's promise, and that of a `Place`.
    let replaced = unsafe { write.publish(place.claim.stamp()) };
    context.budget.note_commit(RING.complete(place.claim, place.completed));
    // SAFETY: the attempt has yet to end.
    unsafe { replaced.take_woken(&context.deferred) };
    replaced
}

/// While it lasts, other commits wait. Unlike priority it is never held across foreign code, so
/// they need not give up their attempts.
struct Reservation;

impl Drop for Reservation {
    fn drop(&mut self) {
        RING.unreserve();
    }
}
