//! Follows the waits on record: to a cycle, and to the certainty that it cannot move.

use super::overdraft::{is_member, overdrawn};
use super::{Awaited, Wait};
use crate::actor::ask::Ask;
use crate::actor::mailbox::Core;
use crate::actor::node::{Node, Stage};
use crate::actor::scope::Activity;
use std::collections::{HashMap, HashSet};
use std::iter::{once, successors};
use std::sync::{Arc, Weak};
use tvar_stm::Tx;

/// Workers of which one has to move before a wait can end.
type Blockers = Vec<(Arc<Core>, Arc<Node>)>;

/// The actors that a wait depends on, directly or through their own waits.
pub(super) struct Search {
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
    pub(super) fn run(tx: &Tx, waiter: &Arc<Core>, wait: &Wait) -> Self {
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

    pub(super) fn actors(&self) -> impl Iterator<Item = &Arc<Core>> {
        self.hops.iter().map(|hop| &hop.to)
    }

    /// The mailboxes that the cycle sends to, if there is a cycle.
    pub(super) fn cycle(&self) -> Option<Vec<Arc<Core>>> {
        let path = successors(Some(&self.hops[self.closing?]), |hop| Some(&self.hops[hop.from?]));
        Some(path.filter(|hop| hop.is_send).map(|hop| hop.to.clone()).collect())
    }
}

impl Wait {
    /// Every actor that may have to move before this wait of `waiter` can end.
    fn depends_on(&self, tx: &Tx, waiter: &Core) -> Vec<Arc<Core>> {
        match &self.awaited {
            Awaited::Room(target) => {
                let cycle =
                    target.full_cycle.read(tx).iter().filter(|cycle| !is_member(cycle, waiter));
                once(target.clone()).chain(cycle.flat_map(|cycle| overdrawn(tx, cycle))).collect()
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
pub(super) fn is_deadlocked(tx: &Tx, wait: &Wait) -> bool {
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
