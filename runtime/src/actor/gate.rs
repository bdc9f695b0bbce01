//! The transactional half of a mailbox: who may send, how full it is, and whether its actor lives.
//!
//! A send takes the next number in its transaction, and its letter is put at that number once the
//! transaction has committed. A step counts its letter as taken in its own commit. So order, room
//! and all-or-none are decided by transactions on two plain counters, and no message is cloned.

use super::control::{Control, Order};
use super::dead_letters::Keeper;
use super::jam::{self, Jam, Wait};
use super::stats::Counters;
use super::{Exit, Fault, scope};
use crate::util::{at_once, lock};
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, Weak};
use tvar_stm::{Retry, Stop, TVar, Tx, abort, check};

/// In this order, what each send reads is a cache line away from what each step writes.
#[repr(C)]
pub(super) struct Gate {
    pub capacity: u64,
    sent: TVar<Sent>,
    /// Only grows. Senders wait in turn on it.
    pub taken: TVar<u64>,
    pub phase: TVar<Phase>,
    pub jam: TVar<Option<Arc<Jam>>>,
    /// The mailboxes that this one's workers are waiting to send to.
    pub waits: Mutex<Vec<Wait>>,
    pub name: Arc<str>,
    pub crew: Mutex<Crew>,
    /// Addresses held outside the actor's own machinery.
    pub addresses: AtomicUsize,
    pub counters: Counters,
}

/// Why a message cannot be accepted, however long its sender waits.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    Stopped,
    Deadlock,
}

impl Refusal {
    /// For the transaction of a user, who sees faults.
    pub fn explain(stop: Stop<Self>) -> Stop<Fault> {
        match stop {
            Stop::Retry => Stop::Retry,
            Stop::Abort(Self::Stopped) => Stop::Abort(Fault::Stopped),
            Stop::Abort(Self::Deadlock) => Stop::Abort(Fault::Deadlock),
        }
    }
}

/// The count of accepted messages, with what it takes to tell how many are this transaction's own.
struct Sent {
    count: u64,
    /// Below this count a sender need look at nothing else: there is room, and no jam or closure.
    limit: u64,
    /// How many of them the transaction that wrote this has sent,
    batch: u64,
    /// and the version that it wrote over.
    over: u64,
}

pub(super) enum Phase {
    Open,
    /// Takes messages only from the actor itself.
    Draining,
    Closed,
    Ended(Exit),
}

/// What is needed only to start, to stop and to fail.
#[derive(Default)]
pub(super) struct Crew {
    /// The workers that have not ended for good.
    pub controls: Vec<Arc<Control>>,
    /// Kept for workers that are yet to be made.
    pub shutdown: Option<Arc<Order>>,
    pub dead_letters: Option<Weak<Keeper>>,
    pub mourners: Vec<Weak<dyn Mourner>>,
}

/// Told when an actor has ended.
pub(super) trait Mourner: Send + Sync {
    fn actor_ended(&self);
}

/// Named after its actor in the diagnostics report.
#[track_caller]
fn variable<T: Send + Sync + 'static>(actor: &str, role: &str, value: T) -> TVar<T> {
    match cfg!(feature = "diagnostics") {
        true => TVar::named(&format!("{actor}: {role}"), value),
        false => TVar::new(value),
    }
}

impl Gate {
    pub fn new(name: Arc<str>, capacity: usize) -> Self {
        Self {
            capacity: capacity as u64,
            sent: variable(&name, "sent", Sent { count: 0, limit: 0, batch: 0, over: 0 }),
            taken: variable(&name, "room", 0),
            phase: variable(&name, "end", Phase::Open),
            jam: variable(&name, "jam", None),
            name,
            waits: Mutex::default(),
            addresses: AtomicUsize::new(0),
            counters: Counters::default(),
            crew: Mutex::default(),
        }
    }

    /// Gives a message its number, or retries until there is room.
    #[inline(always)]
    pub fn admit(self: &Arc<Self>, tx: &Tx) -> Result<u64, Stop<Refusal>> {
        let sent = self.sent.read_untracked(tx);
        if sent.count >= sent.limit {
            return self.admit_with_care(tx);
        }
        let number = self.take_number(sent, sent.limit, tx);
        self.taken.end_turn(tx, 0, || number + 1 >= sent.limit && self.is_full(tx));
        Ok(number)
    }

    #[inline(never)]
    fn admit_with_care(self: &Arc<Self>, tx: &Tx) -> Result<u64, Stop<Refusal>> {
        match self.try_admit(tx) {
            Err(Stop::Retry) => match jam::overdraw(self, tx) {
                Err(Stop::Retry) if self.is_filled_by(tx) => abort(Refusal::Deadlock),
                decided => decided.map(|()| self.take_number(self.sent.read(tx), 0, tx)),
            },
            decided => decided,
        }
    }

    /// As `admit`, for a sender that will not wait and so is part of no deadlock.
    pub fn try_admit(self: &Arc<Self>, tx: &Tx) -> Result<u64, Stop<Refusal>> {
        let is_open = match self.phase.read(tx) {
            Phase::Open => true,
            Phase::Draining if scope::is_inside(self) => false,
            _ => return abort(Refusal::Stopped),
        };
        let sent = self.sent.read_untracked(tx);
        if self.may_be_full_at(sent, tx) {
            self.taken.wait_in_turn(tx, 0, || self.len(tx) < self.capacity)?;
        }
        let jam = self.jam.read(tx);
        if let Some(jam) = jam {
            jam.admit(self, tx)?;
        }
        let limit = match is_open && jam.is_none() {
            true => self.taken.read_untracked(tx).saturating_add(self.capacity),
            false => 0,
        };
        let number = self.take_number(sent, limit, tx);
        self.taken.end_turn(tx, 0, || number + 1 >= limit && self.is_full(tx));
        Ok(number)
    }

    /// Must go with every write that closes or jams the mailbox.
    pub fn withdraw_limit(&self, tx: &Tx) {
        let sent = self.sent.read(tx);
        if sent.limit != 0 {
            self.sent.write(tx, Sent { limit: 0, ..*sent });
        }
    }

    /// Conflicts with the actor's steps only if the answer is yes.
    #[inline(never)]
    fn is_full(&self, tx: &Tx) -> bool {
        self.may_be_full(tx) && self.len(tx) >= self.capacity
    }

    pub fn may_be_full(&self, tx: &Tx) -> bool {
        self.may_be_full_at(self.sent.read_untracked(tx), tx)
    }

    /// Does not conflict with the actor's steps, which can only make more room.
    #[inline]
    fn may_be_full_at(&self, sent: &Sent, tx: &Tx) -> bool {
        sent.count - self.taken.read_untracked(tx) >= self.capacity
    }

    /// Asking for the version is what makes the read of `sent` a tracked one.
    #[inline(always)]
    fn take_number(&self, sent: &Sent, limit: u64, tx: &Tx) -> u64 {
        let over = self.sent.version(tx);
        let batch = if sent.over == over { sent.batch + 1 } else { 1 };
        self.sent.write(tx, Sent { count: sent.count + 1, limit, batch, over });
        sent.count
    }

    /// Whether the transaction's own sends fill the mailbox, so that no wait could make room.
    fn is_filled_by(&self, tx: &Tx) -> bool {
        let sent = self.sent.read_untracked(tx);
        // Asked in turn, because an ordinary read would have every send wake this waiter. A "no"
        // tells the line that there is no room, so it must not be asked while there is.
        let is_own = || sent.over == self.sent.version(tx);
        sent.batch >= self.capacity
            && self.may_be_full_at(sent, tx)
            && self.taken.wait_in_turn(tx, 0, is_own).is_ok()
    }

    /// Frees one place.
    #[inline(always)]
    pub fn release(&self, tx: &Tx) {
        self.taken.write(tx, self.taken.read(tx) + 1);
    }

    pub fn len(&self, tx: &Tx) -> u64 {
        self.sent.read(tx).count - self.taken.read(tx)
    }

    pub fn accepted(&self) -> u64 {
        at_once(|tx| self.sent.read(tx).count)
    }

    pub fn has_ended(&self, tx: &Tx) -> bool {
        matches!(self.phase.read(tx), Phase::Ended(_))
    }

    /// Retries until the actor has ended and every accepted message is accounted for.
    pub fn ended(&self, tx: &Tx) -> Result<Exit, Retry> {
        let Phase::Ended(exit) = self.phase.read(tx) else { return Err(Retry) };
        check(self.len(tx) == 0).map(|()| exit.clone())
    }

    pub fn close(&self, drain: bool) {
        at_once(|tx| {
            if let Phase::Open | Phase::Draining = self.phase.read(tx) {
                self.phase.write(tx, if drain { Phase::Draining } else { Phase::Closed });
                self.withdraw_limit(tx);
            }
        });
    }

    /// Closes first, so that a worker that sees the order knows that no outsider's mail can follow.
    pub fn shut_down(&self, order: &Arc<Order>) {
        self.close(order.drain);
        Order::tighten(&mut lock(&self.crew).shutdown, order);
        self.each_worker(|worker| worker.shut_down(order));
    }

    pub fn each_worker(&self, visit: impl Fn(&Control)) {
        let controls = lock(&self.crew).controls.clone();
        controls.iter().for_each(|control| visit(control));
    }
}
