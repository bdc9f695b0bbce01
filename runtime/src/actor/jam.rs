//! Actors that wait for each other's full mailboxes.
//!
//! A step that finds no room is undone, its receive included, so a ring of such steps would wait
//! for ever. The way out has three parts:
//!
//! 1. A sender that is about to wait records whom it waits for, then follows the others' records.
//!    Of the members of a ring, at least the last to record sees the whole ring.
//! 2. That one overdraws: it sends although the mailbox is full. The ring's members become a *jam*.
//! 3. While any member is over its capacity, only members may send to a member. Otherwise outsiders
//!    would take each place that a step frees, and the ring would grow with every overdraft.
//!
//! A ring that passes each message on never grows. One that multiplies messages grows up to a
//! ceiling, past which the multiplying step fails.

use super::gate::{Gate, Refusal};
use super::{scope, stats};
use crate::util::lock;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::{Arc, Weak};
use tvar_stm::{Retry, Stop, Tx, abort, check};

/// A jam may hold this many times its members' capacities,
const CEILING_FACTOR: u64 = 4;
/// and however small they are, this many messages.
const LOWEST_CEILING: u64 = 1024;

/// Mailboxes, by their addresses.
type Gates = BTreeMap<usize, Arc<Gate>>;

fn key(gate: &Arc<Gate>) -> usize {
    Arc::as_ptr(gate).addr()
}

/// One worker's wait to send to one mailbox.
pub(super) struct Wait {
    worker: usize,
    on: Weak<Gate>,
}

pub(super) struct Jam {
    members: BTreeMap<usize, Weak<Gate>>,
}

impl Jam {
    /// Holds back outsiders until no member is overdrawn. The first to pass lifts the jam.
    #[cold]
    pub fn admit(&self, target: &Gate, tx: &Tx) -> Result<(), Retry> {
        if !self.has_sender() {
            check(self.overdrawn(tx).next().is_none())?;
            target.jam.write(tx, None);
        }
        Ok(())
    }

    fn has_sender(&self) -> bool {
        scope::with(|scope| self.members.contains_key(&key(&scope.gate))).unwrap_or(false)
    }

    fn gates(&self) -> impl Iterator<Item = Arc<Gate>> {
        self.members.values().filter_map(Weak::upgrade)
    }

    fn overdrawn(&self, tx: &Tx) -> impl Iterator<Item = Arc<Gate>> {
        self.gates().filter(|gate| gate.len(tx) > gate.capacity)
    }
}

/// Decides about a send that `target` has no room for: go ahead, wait, or give up.
#[cold]
pub(super) fn overdraw(target: &Arc<Gate>, tx: &Tx) -> Result<(), Stop<Refusal>> {
    let Some((sender, worker)) = scope::with(|scope| scope.begin_wait()) else {
        return Err(Stop::Retry);
    };
    let obstacles = obstacles(target, tx);
    let waits = obstacles.iter().map(|gate| Wait { worker, on: Arc::downgrade(gate) });
    lock(&sender.waits).extend(waits);

    let mut members = find_ring(&sender, obstacles).ok_or(Retry)?;
    end_waits(&sender, worker);
    members.insert(key(target), target.clone());
    let old_jams: Vec<_> = members.values().filter_map(|gate| gate.jam.read(tx).clone()).collect();
    members.extend(old_jams.iter().flat_map(|jam| jam.gates()).map(|gate| (key(&gate), gate)));

    let held: u64 = members.values().map(|gate| gate.len(tx)).sum();
    let capacity = members.values().fold(0, |sum, gate| gate.capacity.saturating_add(sum));
    if held >= capacity.saturating_mul(CEILING_FACTOR).max(LOWEST_CEILING) {
        return abort(Refusal::Deadlock);
    }
    mark(&members, tx);
    tx.after_commit(stats::count_overdraft);
    Ok(())
}

pub(super) fn end_waits(sender: &Gate, worker: usize) {
    lock(&sender.waits).retain(|wait| wait.worker != worker);
}

/// The mailboxes that must shrink before the current sender may send to `target`.
fn obstacles(target: &Arc<Gate>, tx: &Tx) -> Vec<Arc<Gate>> {
    let jam = target.jam.read(tx).as_ref().filter(|jam| !jam.has_sender());
    let overdrawn = jam.into_iter().flat_map(|jam| jam.overdrawn(tx));
    overdrawn.chain(target.may_be_full(tx).then(|| target.clone())).collect()
}

/// A chain of waits that leads from one of `obstacles` back to `sender`.
fn find_ring(sender: &Arc<Gate>, obstacles: Vec<Arc<Gate>>) -> Option<Gates> {
    let mut waiter_of = Gates::new();
    let mut edges: Vec<_> = obstacles.into_iter().map(|gate| (sender.clone(), gate)).collect();
    while let Some((mut waiter, gate)) = edges.pop() {
        if Arc::ptr_eq(&gate, sender) {
            let mut ring = Gates::from([(key(&gate), gate)]);
            while !Arc::ptr_eq(&waiter, sender) {
                let before = waiter_of[&key(&waiter)].clone();
                ring.insert(key(&waiter), std::mem::replace(&mut waiter, before));
            }
            return Some(ring);
        }
        if let Entry::Vacant(unseen) = waiter_of.entry(key(&gate)) {
            unseen.insert(waiter);
            let waits = lock(&gate.waits);
            edges.extend(waits.iter().filter_map(|wait| Some((gate.clone(), wait.on.upgrade()?))));
        }
    }
    None
}

/// Leaves alone the members that know already, since a write wakes all their waiting senders.
fn mark(members: &Gates, tx: &Tx) {
    let weak = members.iter().map(|(key, gate)| (*key, Arc::downgrade(gate)));
    let jam = Arc::new(Jam { members: weak.collect() });
    for gate in members.values() {
        if gate.jam.read(tx).as_ref().is_none_or(|old| !old.members.keys().eq(members.keys())) {
            gate.jam.write(tx, Some(jam.clone()));
            gate.withdraw_limit(tx);
        }
    }
}
