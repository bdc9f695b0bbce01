//! Actors that wait for each other.
//!
//! While a worker's transaction is parked on a full mailbox, an unanswered ask or another's end,
//! that wait is on record. Recording is a transaction that also follows the others' records, so
//! whoever closes a cycle sees all of it.
//!
//! - If no send is part of the cycle, the wait that closed it fails.
//! - If a send is part of it, that send *overdraws* the full mailbox. The mailboxes that the cycle
//!   sends to become a *jam*: while one is over its capacity, only they may send to each other.
//!   Otherwise outsiders would take each freed place, and the cycle would grow with each overdraft.

use super::{Core, Refusal};
use crate::actor::ask::{Ask, Failure};
use crate::actor::node::{Node, Stage};
use crate::actor::scope::{self, Activity};
use crate::actor::{Exit, Fault, stats};
use crate::util::at_once;
use std::collections::{HashMap, HashSet};
use std::iter::{once, successors};
use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use tvar_channels::TOrdMap;
use tvar_stm::{Retry, Stop, TVar, Tx, abort, after_attempt};

/// A jam may hold this many times its members' capacities,
const CEILING_FACTOR: u64 = 4;
/// and however small they are, this many messages.
const LOWEST_CEILING: u64 = 1024;

pub(super) type Jam = Arc<[Weak<Core>]>;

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

/// Workers of which one has to move before a wait can end.
type Blockers = Vec<(Arc<Core>, Arc<Node>)>;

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
    passes_jam(tx, target) && !target.room.is_full(tx)
}

/// Retries until `target` has room, unless it never would.
#[inline]
pub(super) fn wait_for_room(tx: &Tx, target: &Arc<Core>) -> Result<(), Stop<Refusal>> {
    let has_room = passes_jam(tx, target) && target.room.wait(tx).is_ok();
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
    for Hop { to: actor, .. } in &search.hops {
        let mut sends = actor.waits.records.values(tx).filter(|wait| wait.is_send());
        if sends.any(|send| Search::run(tx, actor, send).cycle().is_some()) {
            actor.waits.recheck.write(tx, ());
        }
    }
}

/// The actors that a wait depends on, directly or through their own waits.
struct Search {
    hops: Vec<Hop>,
    /// The hop that leads back to the waiter.
    closing: Option<usize>,
}

struct Hop {
    from: Option<usize>,
    to: Arc<Core>,
    is_send: bool,
}

impl Search {
    fn run(tx: &Tx, waiter: &Arc<Core>, wait: &Wait) -> Self {
        let (mut hops, mut closing, mut seen) = (Vec::new(), None, HashSet::new());
        let mut follow = |hops: &mut Vec<Hop>, from, actor: &Core, wait: &Wait| {
            let unseen =
                wait.depends_on(tx, actor).into_iter().filter(|to| seen.insert(Arc::as_ptr(to)));
            hops.extend(unseen.map(|to| Hop { from, to, is_send: wait.is_send() }));
        };
        follow(&mut hops, None, waiter, wait);
        for index in 0.. {
            let Some(actor) = hops.get(index).map(|hop| hop.to.clone()) else { break };
            if Arc::ptr_eq(&actor, waiter) {
                closing = Some(index);
                continue;
            }
            for wait in actor.waits.records.values(tx) {
                follow(&mut hops, Some(index), &actor, wait);
            }
        }
        Self { hops, closing }
    }

    /// The mailboxes that the cycle sends to, if there is a cycle.
    fn cycle(&self) -> Option<Vec<Arc<Core>>> {
        let path = successors(Some(&self.hops[self.closing?]), |hop| Some(&self.hops[hop.from?]));
        Some(path.filter(|hop| hop.is_send).map(|hop| hop.to.clone()).collect())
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

    /// Every actor that may have to move before this wait of `waiter` can end.
    fn depends_on(&self, tx: &Tx, waiter: &Core) -> Vec<Arc<Core>> {
        match &self.awaited {
            Awaited::Room(target) => {
                let jam = target.jam.read(tx).iter().filter(|jam| !is_member(jam, waiter));
                once(target.clone()).chain(jam.flat_map(|jam| overdrawn(tx, jam))).collect()
            }
            Awaited::Answer(target, ask, _) if ask.is_open(tx) => {
                let route = ask.route.iter().flat_map(|route| route.read(tx));
                once(target.clone()).chain(route.filter_map(Weak::upgrade)).collect()
            }
            Awaited::Answer(..) => Vec::new(),
            Awaited::End(end) => end.actors(tx),
        }
    }

    /// What is certain to hold this wait up. It cannot end if any one set is stuck as a whole.
    fn blockers(&self, tx: &Tx) -> Vec<Blockers> {
        match &self.awaited {
            Awaited::Room(_) => Vec::new(),
            Awaited::Answer(target, ask, number) => {
                Vec::from_iter(answerers(tx, target, ask, *number))
            }
            Awaited::End(end) => {
                let workers = end.actors(tx).into_iter().flat_map(|actor| alive(tx, &actor));
                workers.map(|worker| vec![worker]).collect()
            }
        }
    }
}

fn alive(tx: &Tx, actor: &Arc<Core>) -> Blockers {
    let workers = actor.state.read(tx).workers.iter().filter(|w| w.stage(tx) != Stage::Ended);
    workers.map(|worker| (actor.clone(), worker.clone())).collect()
}

/// Who could answer an ask. `None` if that is not certain, as the reply may have been passed on.
fn answerers(tx: &Tx, target: &Arc<Core>, ask: &Ask, number: u64) -> Option<Blockers> {
    if !ask.is_open(tx) {
        return None;
    }
    let own = handlers(tx, target, number);
    let Some((trails, letters)) = ask.last_trails() else {
        return own.filter(|_| !ask.may_be_passed_on());
    };
    // Its reply is taken for dead, unless it turns up in one of the messages that it has led to.
    let others = letters.iter().filter_map(|(to, number)| handlers(tx, &to.upgrade()?, *number));
    let all = Vec::from_iter(others.chain(own));
    (trails > 0 && all.len() == trails).then(|| all.concat())
}

/// Who has to move for a message to be done with. `None` if it is done, or its handler is at work.
fn handlers(tx: &Tx, target: &Arc<Core>, number: u64) -> Option<Blockers> {
    let mut waits = target.waits.records.values(tx);
    if let Some(wait) = waits.find(|wait| wait.activity == Activity::Message(number)) {
        return Some(vec![(target.clone(), wait.worker.clone())]);
    }
    let handlers = alive(tx, target);
    (number >= target.room.first(tx) && !handlers.is_empty()).then_some(handlers)
}

/// Whether `wait` is blocked by workers that its own worker holds up, through asks and ends.
fn is_deadlocked(tx: &Tx, wait: &Wait) -> bool {
    let blockers = wait.blockers(tx);
    let ids = |workers: &Blockers| workers.iter().map(|(_, w)| Arc::as_ptr(w)).collect();
    // For each worker that may be stuck, the blockers of all its waits.
    let mut suspects: HashMap<_, Vec<Vec<_>>> = HashMap::new();
    let mut unvisited = blockers.concat();
    while let Some((actor, worker)) = unvisited.pop() {
        suspects.entry(Arc::as_ptr(&worker)).or_insert_with(|| {
            let waits = actor.waits.records.values(tx).filter(|w| Arc::ptr_eq(&w.worker, &worker));
            let sets: Vec<_> = waits.flat_map(|wait| wait.blockers(tx)).collect();
            unvisited.extend(sets.concat());
            sets.iter().map(ids).collect()
        });
    }
    loop {
        let before: HashSet<_> = suspects.keys().copied().collect();
        let are_stuck = |workers: &Vec<_>| workers.iter().all(|worker| before.contains(worker));
        suspects.retain(|_, sets| sets.iter().any(are_stuck));
        if suspects.len() == before.len() {
            return blockers.iter().any(|set| are_stuck(&ids(set)))
                && before.contains(&Arc::as_ptr(&wait.worker));
        }
    }
}

/// Holds back outsiders until no member is overdrawn. The first to pass lifts the jam.
#[inline]
fn passes_jam(tx: &Tx, target: &Core) -> bool {
    target.jam.read(tx).as_ref().is_none_or(|jam| may_pass(tx, target, jam))
}

#[cold]
fn may_pass(tx: &Tx, target: &Core, jam: &Jam) -> bool {
    if scope::with(|scope| is_member(jam, &scope.actor)) == Some(true) {
        return true;
    }
    let obstacle = tx.unwatched(|| overdrawn(tx, jam).next());
    match &obstacle {
        // Only its progress can change the answer.
        Some(member) => _ = member.room.first(tx),
        None => target.jam.write(tx, None),
    }
    obstacle.is_none()
}

fn is_member(jam: &Jam, actor: &Core) -> bool {
    jam.iter().any(|member| std::ptr::eq(member.as_ptr(), actor))
}

fn overdrawn(tx: &Tx, jam: &Jam) -> impl Iterator<Item = Arc<Core>> {
    jam.iter().filter_map(Weak::upgrade).filter(|actor| actor.room.len(tx) > actor.room.capacity)
}

/// Lets a send through without room, and makes one jam of its cycle and those that it touches.
fn overdraw(tx: &Tx, target: &Arc<Core>, mut members: Vec<Arc<Core>>) -> Result<(), Stop<Refusal>> {
    members.push(target.clone());
    let mut jams: Vec<_> = members.iter().filter_map(|actor| actor.jam.read(tx).as_ref()).collect();
    jams.dedup_by(|a, b| Arc::ptr_eq(a, b));
    members.extend(jams.into_iter().flat_map(|jam| jam.iter().filter_map(Weak::upgrade)));
    let mut seen = HashSet::new();
    members.retain(|actor| seen.insert(Arc::as_ptr(actor)));

    let held: u64 = members.iter().map(|actor| actor.room.len(tx)).sum();
    let capacity = members.iter().fold(0, |sum, actor| actor.room.capacity.saturating_add(sum));
    if held >= capacity.saturating_mul(CEILING_FACTOR).max(LOWEST_CEILING) {
        return abort(Refusal::Full);
    }
    let jam: Jam = members.iter().map(Arc::downgrade).collect();
    // Those that know already are left alone, since a write wakes all their waiting senders.
    for actor in members {
        if actor.jam.read(tx).as_ref().is_none_or(|old| old.len() != jam.len()) {
            actor.jam.write(tx, Some(jam.clone()));
        }
    }
    Ok(tx.after_commit(stats::count_overdraft))
}
