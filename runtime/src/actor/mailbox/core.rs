//! The part of an actor that its addresses and workers share, whatever the type of its messages.

use super::Refusal;
use super::room::Room;
use super::waits::{self, FullCycle, Waits};
use crate::actor::dead_letters::Keeper;
use crate::actor::node::{Node, Restart, StopReason, named};
use crate::actor::order::{Order, Outcome, Shutdown};
use crate::actor::stats::Counters;
use crate::actor::{Exit, scope};
use crate::util::{lock, now_on};
use std::panic::RefUnwindSafe;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, Weak};
use std::time::Duration;
use tokio::runtime::Handle;
use tvar_stm::{Retry, Stop, TVar, Tx, abort, check};

pub(in crate::actor) struct Core {
    pub name: Arc<str>,
    pub room: Room,
    pub state: TVar<State>,
    /// Pieces of piped work that are under way.
    pub pipes: TVar<usize>,
    pub(super) full_cycle: TVar<Option<FullCycle>>,
    pub(super) waits: LazyLock<Box<Waits>>,
    /// Strong addresses. A supervised worker holds one.
    pub addresses: AtomicUsize,
    pub counters: Counters,
    pub runtime: OnceLock<Handle>,
    pub stop_limit: OnceLock<Duration>,
    pub dead_letters: OnceLock<Weak<Keeper>>,
    /// What holds the actor's address, and should let go at its end.
    pub registrations: Mutex<Vec<Weak<dyn Registration>>>,
}

// A panic commits nothing by halves.
impl RefUnwindSafe for Core {}

pub(in crate::actor) trait Registration: Send + Sync {
    fn remove_if_ended(&self);
}

#[derive(Clone, Default)]
pub(in crate::actor) struct State {
    pub phase: Phase,
    /// Empty until the actor is spawned.
    pub workers: Arc<[Arc<Node>]>,
    /// The workers that may yet take a message.
    pub serving: usize,
    /// The workers that have not ended.
    alive: usize,
    /// Kept for workers that are yet to be made.
    shutdown: Option<Order>,
    outcome: Outcome,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::actor) enum Phase {
    #[default]
    Open,
    /// Takes messages only from the actor itself.
    Closing,
    Closed,
    Ended,
}

impl Core {
    pub fn new(name: Arc<str>, capacity: usize) -> Self {
        Self {
            room: Room::new(&name, capacity),
            state: named(&name, "end", TVar::default),
            pipes: named(&name, "pipes", TVar::default),
            full_cycle: named(&name, "cycle", TVar::default),
            name,
            waits: LazyLock::new(Box::default),
            addresses: AtomicUsize::new(0),
            counters: Counters::default(),
            runtime: OnceLock::new(),
            stop_limit: OnceLock::new(),
            dead_letters: OnceLock::new(),
            registrations: Mutex::default(),
        }
    }

    #[inline]
    pub fn phase(&self, tx: &Tx) -> Phase {
        self.state.read(tx).phase
    }

    /// Whether the code that is running may send to this actor.
    #[inline]
    pub fn accepts(&self, tx: &Tx) -> bool {
        match self.phase(tx) {
            Phase::Open => true,
            Phase::Closing => scope::is_inside(self),
            Phase::Closed | Phase::Ended => false,
        }
    }

    /// Retries until the caller may send one message.
    pub fn admit(self: &Arc<Self>, tx: &Tx) -> Result<(), Stop<Refusal>> {
        if self.accepts(tx) { waits::wait_for_room(tx, self) } else { abort(Refusal::Stopped) }
    }

    /// Whether the caller may send one message now.
    pub fn try_admit(&self, tx: &Tx) -> Result<(), Refusal> {
        if !self.accepts(tx) {
            return Err(Refusal::Stopped);
        }
        if waits::has_room(tx, self) { Ok(()) } else { Err(Refusal::Full) }
    }

    /// The queue for its dead letters, if it has one that is still there.
    pub fn keeper(&self) -> Option<Arc<Keeper>> {
        self.dead_letters.get()?.upgrade()
    }

    pub fn has_work(&self, tx: &Tx) -> bool {
        self.room.len(tx) > 0 || self.pipes.get(tx) > 0
    }

    /// Moves on to `phase`, unless the mailbox is past it.
    pub fn close(&self, tx: &Tx, phase: Phase) {
        if self.phase(tx) < phase {
            self.state.modify(tx, |state| state.phase = phase);
        }
    }

    pub fn set_workers(&self, tx: &Tx, workers: &[Arc<Node>]) {
        let count = workers.len();
        self.state.modify(tx, |state| {
            (state.workers, state.serving, state.alive) = (workers.into(), count, count);
        });
        // Until now there was no clock for its limit to run on.
        if let Some(order) = &self.state.read(tx).shutdown {
            let order = order.renewed(now_on(self.runtime.get()));
            workers.iter().for_each(|worker| worker.shut_down(tx, &order));
        }
    }

    pub fn stop(&self, tx: &Tx) {
        for worker in self.state.read(tx).workers.iter() {
            worker.stop(tx, StopReason::Asked);
            if worker.restart == Restart::Temporary {
                self.close(tx, Phase::Closing);
            }
        }
    }

    pub fn shut_down(&self, tx: &Tx, order: &Order) {
        let mut state = self.state.get(tx);
        match state.phase {
            // A worker that a pool has outlived is no part of this shutdown.
            Phase::Open => state.outcome = Outcome::default(),
            Phase::Ended => return,
            Phase::Closing | Phase::Closed => {}
        }
        let is_drain = order.how == Shutdown::Drain;
        state.phase = state.phase.max(if is_drain { Phase::Closing } else { Phase::Closed });
        state.outcome.was_drained |= is_drain;
        state.shutdown = Some(order.after(state.shutdown.as_ref()));
        state.workers.iter().for_each(|worker| worker.shut_down(tx, order));
        self.state.write(tx, state);
    }

    pub fn record(&self, tx: &Tx, outcome: &Outcome) {
        self.state.modify(tx, |state| state.outcome.add(outcome));
    }

    /// Notes that a worker will take no more messages. The last closes the mailbox, and gets `true`.
    pub fn worker_retired(&self, tx: &Tx) -> bool {
        let is_last = self.state.read(tx).serving == 1;
        self.state.modify(tx, |state| state.serving -= 1);
        self.close(tx, if is_last { Phase::Closed } else { Phase::Open });
        is_last
    }

    /// The last worker to end ends the actor.
    pub fn worker_ended(self: &Arc<Self>, tx: &Tx) {
        let is_last = self.state.read(tx).alive == 1;
        self.state.modify(tx, |state| state.alive -= 1);
        if is_last { self.close(tx, Phase::Ended) } else { waits::break_cycles_of(tx, self) }
    }

    /// Retries until the actor has ended, and gives its exit for one who ordered `how`.
    pub fn ended(&self, tx: &Tx, how: Option<Shutdown>) -> Result<Exit, Retry> {
        check(self.phase(tx) == Phase::Ended).map(|()| self.state.read(tx).outcome.exit(how))
    }

    /// Frees the memory of the names that an actor had when it ended.
    pub fn remove_registrations(&self) {
        let registrations = lock(&self.registrations).clone();
        registrations.iter().filter_map(Weak::upgrade).for_each(|entry| entry.remove_if_ended());
    }
}
