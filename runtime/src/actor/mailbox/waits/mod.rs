//! Actors that wait for each other.
//!
//! While a worker's transaction is parked on a full mailbox, an unanswered ask or another's end,
//! that wait is on record. Recording is a transaction that also follows the others' records, so
//! whoever closes a cycle sees all of it.
//!
//! - If no send is part of the cycle, the wait that closed it fails.
//! - If a send is part of it, that send [overdraws](overdraft) the full mailbox.

mod overdraft;
mod search;

pub(super) use overdraft::FullCycle;

use super::{Core, Refusal};
use crate::actor::ask::{Ask, Failure};
use crate::actor::node::Node;
use crate::actor::scope::{self, Activity};
use crate::actor::{Exit, Fault};
use crate::util::at_once;
use overdraft::{overdraw, passes_cycle};
use search::{Search, is_deadlocked};
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tvar_channels::TOrdMap;
use tvar_stm::{Retry, Stop, TVar, Tx, abort, after_attempt};

/// What one actor's workers are waiting for.
#[derive(Default)]
pub(super) struct Waits {
    records: TOrdMap<u64, Wait>,
    next_key: AtomicU64,
    /// Written to have the waiting sends look for a cycle again.
    recheck: TVar<()>,
}

#[derive(Clone)]
struct Wait {
    worker: Arc<Node>,
    activity: Activity,
    awaited: Awaited,
}

#[derive(Clone)]
enum Awaited {
    Room(Arc<Core>),
    /// With the number of the ask's message.
    Answer(Arc<Core>, Arc<Ask>, u64),
    End(Arc<EndWait>),
}

/// An actor or a tree, whose end can be awaited.
pub(in crate::actor) trait Ends: Send + Sync {
    /// The actors that have to end first.
    fn actors(self: Arc<Self>, tx: &Tx) -> Vec<Arc<Core>>;
}

impl Ends for Core {
    fn actors(self: Arc<Self>, _: &Tx) -> Vec<Arc<Core>> {
        vec![self]
    }
}

/// One future's wait for an end.
pub(in crate::actor) struct EndWait {
    target: Arc<dyn Ends>,
    has_failed: TVar<bool>,
}

// A panic commits nothing by halves.
impl RefUnwindSafe for EndWait {}

impl EndWait {
    pub fn new(target: Arc<dyn Ends>) -> Arc<Self> {
        Arc::new(Self { target, has_failed: TVar::named("end", false) })
    }

    /// For a transaction that has found no end yet. Retries, unless the wait has closed a cycle.
    pub fn go_on(self: &Arc<Self>, tx: &Tx) -> Result<Exit, Retry> {
        if let Some((waiter, wait)) = current_wait(|| Awaited::End(self.clone())) {
            if self.has_failed.get(tx) {
                return Ok(Err(Fault::Deadlock));
            }
            record(tx, waiter, wait);
        }
        Err(Retry)
    }

    fn actors(&self, tx: &Tx) -> Vec<Arc<Core>> {
        if self.has_failed.get(tx) { Vec::new() } else { self.target.clone().actors(tx) }
    }
}

/// Removes a record when the transaction that made it stops waiting.
struct RecordGuard {
    waiter: Arc<Core>,
    key: u64,
    wait: Wait,
    /// That of the ask's route, which changes when it is forwarded.
    version: Option<u64>,
}

/// For a sender that will not wait, and so is part of no cycle.
pub(super) fn has_room(tx: &Tx, target: &Core) -> bool {
    passes_cycle(tx, target) && !target.room.is_full(tx)
}

/// Retries until `target` has room, unless it never would.
#[inline]
pub(super) fn wait_for_room(tx: &Tx, target: &Arc<Core>) -> Result<(), Stop<Refusal>> {
    let has_room = passes_cycle(tx, target) && target.room.wait(tx).is_ok();
    if has_room { Ok(()) } else { wait_or_overdraw(tx, target) }
}

#[inline(never)]
fn wait_or_overdraw(tx: &Tx, target: &Arc<Core>) -> Result<(), Stop<Refusal>> {
    if let Some((waiter, wait)) = current_wait(|| Awaited::Room(target.clone())) {
        waiter.waits.recheck.version(tx);
        match tx.unwatched(|| Search::run(tx, &waiter, &wait).cycle()) {
            Some(members) => return overdraw(tx, target, members),
            None => record(tx, waiter, wait),
        }
    }
    if target.room.is_filled_by(tx) { abort(Refusal::Full) } else { Err(Stop::Retry) }
}

/// For a transaction that is about to retry because `ask` is unanswered.
#[inline(never)]
pub(in crate::actor) fn note_unanswered(tx: &Tx, target: &Arc<Core>, ask: &Arc<Ask>, number: u64) {
    let answer = || Awaited::Answer(target.clone(), ask.clone(), number);
    if let Some((waiter, wait)) = current_wait(answer) {
        record(tx, waiter, wait);
    }
}

fn current_wait(awaited: impl FnOnce() -> Awaited) -> Option<(Arc<Core>, Wait)> {
    let (waiter, worker, activity) = scope::busy_worker()?;
    Some((waiter, Wait { worker, activity, awaited: awaited() }))
}

/// Records `wait` if the transaction parks, for as long as it stays parked.
fn record(tx: &Tx, waiter: Arc<Core>, wait: Wait) {
    let version = match &wait.awaited {
        Awaited::Answer(_, ask, _) => ask.route.as_ref().map(|route| route.version(tx)),
        Awaited::Room(_) | Awaited::End(_) => None,
    };
    // It has been looked at already, and whoever closes a cycle later will find the record.
    let is_same = |old: &Arc<RecordGuard>| {
        Arc::ptr_eq(&old.wait.worker, &wait.worker)
            && old.wait.is_for_same(&wait)
            && old.version == version
    };
    let mut earlier = tx.retained().into_iter().filter_map(|kept| kept.downcast().ok());
    if let Some(guard) = earlier.find(is_same) {
        return tx.retain(guard);
    }
    let key = waiter.waits.next_key.fetch_add(1, Relaxed);
    let guard = Arc::new(RecordGuard { waiter, key, wait, version });
    let if_parked = Arc::downgrade(&guard);
    tx.retain(guard);
    after_attempt(move || {
        if let Some(RecordGuard { waiter, wait, .. }) = if_parked.upgrade().as_deref() {
            at_once(|tx| {
                waiter.waits.records.insert(tx, key, wait.clone());
                break_cycles(tx, waiter, wait);
            });
        }
    });
}

impl Drop for RecordGuard {
    fn drop(&mut self) {
        let (waiter, key) = (self.waiter.clone(), self.key);
        after_attempt(move || at_once(|tx| waiter.waits.records.remove(tx, &key)));
    }
}

/// For a pool that has lost a worker, which may have been the only one that was not stuck.
pub(super) fn break_cycles_of(tx: &Tx, pool: &Arc<Core>) {
    pool.waits.records.values(tx).for_each(|wait| break_cycles(tx, pool, wait));
}

fn break_cycles(tx: &Tx, waiter: &Arc<Core>, wait: &Wait) {
    let search = Search::run(tx, waiter, wait);
    if search.cycle().is_none() {
        return;
    }
    match &wait.awaited {
        Awaited::Answer(_, ask, _) if is_deadlocked(tx, wait) => {
            let is_dead_letter = ask.last_trails().is_some();
            return ask
                .fail(tx, if is_dead_letter { Failure::Unanswerable } else { Failure::Deadlock });
        }
        Awaited::End(end) if is_deadlocked(tx, wait) => return end.has_failed.write(tx, true),
        _ => {}
    }
    for actor in search.actors() {
        let mut sends = actor.waits.records.values(tx).filter(|wait| wait.is_send());
        if sends.any(|send| Search::run(tx, actor, send).cycle().is_some()) {
            actor.waits.recheck.write(tx, ());
        }
    }
}

impl Wait {
    fn is_send(&self) -> bool {
        matches!(self.awaited, Awaited::Room(_))
    }

    fn is_for_same(&self, other: &Self) -> bool {
        match (&self.awaited, &other.awaited) {
            (Awaited::Room(a), Awaited::Room(b)) => Arc::ptr_eq(a, b),
            (Awaited::Answer(_, a, _), Awaited::Answer(_, b, _)) => Arc::ptr_eq(a, b),
            (Awaited::End(a), Awaited::End(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}
