//! Sends that close a cycle of full mailboxes.
//!
//! Such a send *overdraws* its mailbox. While one mailbox of the cycle is over its capacity, only
//! its members may send to each other. Otherwise outsiders would take each freed place, and the
//! cycle would grow with each overdraft.

use crate::actor::mailbox::{Core, Refusal};
use crate::actor::{scope, stats};
use std::collections::HashSet;
use std::sync::{Arc, Weak};
use tvar_stm::{Stop, Tx, abort};

/// A cycle may hold this many times its members' capacities,
const CEILING_FACTOR: u64 = 4;
/// and however small they are, this many messages.
const LOWEST_CEILING: u64 = 1024;

/// The mailboxes that a cycle sends to.
pub(in crate::actor::mailbox) type FullCycle = Arc<[Weak<Core>]>;

/// Holds back outsiders until no member is overdrawn. The first to pass ends that.
#[inline]
pub(super) fn passes_cycle(tx: &Tx, target: &Core) -> bool {
    target.full_cycle.read(tx).as_ref().is_none_or(|cycle| may_pass(tx, target, cycle))
}

#[cold]
fn may_pass(tx: &Tx, target: &Core, cycle: &FullCycle) -> bool {
    if scope::with(|scope| is_member(cycle, &scope.actor)) == Some(true) {
        return true;
    }
    let obstacle = tx.unwatched(|| overdrawn(tx, cycle).next());
    match &obstacle {
        // Only its progress can change the answer.
        Some(member) => _ = member.room.first(tx),
        None => target.full_cycle.write(tx, None),
    }
    obstacle.is_none()
}

pub(super) fn is_member(cycle: &FullCycle, actor: &Core) -> bool {
    cycle.iter().any(|member| std::ptr::eq(member.as_ptr(), actor))
}

pub(super) fn overdrawn(tx: &Tx, cycle: &FullCycle) -> impl Iterator<Item = Arc<Core>> {
    cycle.iter().filter_map(Weak::upgrade).filter(|actor| actor.room.len(tx) > actor.room.capacity)
}

/// Lets a send through without room, and joins its cycle with those that it touches.
pub(super) fn overdraw(
    tx: &Tx,
    target: &Arc<Core>,
    mut members: Vec<Arc<Core>>,
) -> Result<(), Stop<Refusal>> {
    members.push(target.clone());
    let mut cycles: Vec<_> =
        members.iter().filter_map(|actor| actor.full_cycle.read(tx).as_ref()).collect();
    cycles.dedup_by(|a, b| Arc::ptr_eq(a, b));
    members.extend(cycles.into_iter().flat_map(|cycle| cycle.iter().filter_map(Weak::upgrade)));
    let mut seen = HashSet::new();
    members.retain(|actor| seen.insert(Arc::as_ptr(actor)));

    let held: u64 = members.iter().map(|actor| actor.room.len(tx)).sum();
    let capacity = members.iter().fold(0, |sum, actor| actor.room.capacity.saturating_add(sum));
    if held >= capacity.saturating_mul(CEILING_FACTOR).max(LOWEST_CEILING) {
        return abort(Refusal::Full);
    }
    let cycle: FullCycle = members.iter().map(Arc::downgrade).collect();
    // Those that know already are left alone, since a write wakes all their waiting senders.
    for actor in members {
        if actor.full_cycle.read(tx).as_ref().is_none_or(|old| old.len() != cycle.len()) {
            actor.full_cycle.write(tx, Some(cycle.clone()));
        }
    }
    Ok(tx.after_commit(stats::count_overdraft))
}
