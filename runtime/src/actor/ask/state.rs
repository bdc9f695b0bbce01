//! What the two ends of an ask share.

use super::holders::{Holders, Mark, Posted};
use crate::actor::Fault;
use crate::actor::mailbox::Core;
use crate::util::{at_once, drop_after_attempt, lock};
use std::any::Any;
use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use tvar_stm::{Retry, TVar, Tx, after_attempt};

/// Only the asker keeps it alive.
pub(in crate::actor) struct Ask<O: ?Sized = dyn AnyOutcome> {
    /// It has been answered or found unanswerable, so its holders no longer matter. `Relaxed`: who
    /// misses the change only counts in vain.
    is_settled: AtomicBool,
    /// `None` while they are as [at first](Holders::new), as most are until the answer.
    holders: Mutex<Option<Box<Holders>>>,
    /// The actors that it may have been forwarded to. Only an actor can be part of a cycle, so only
    /// its asks keep this.
    pub route: Option<TVar<Vec<Weak<Core>>>>,
    outcome: O,
}

/// So that an answer need be neither `Sync` nor `Clone`.
pub(super) type Slot<T> = Mutex<Option<T>>;

struct Outcome<T> {
    stage: TVar<Stage<T>>,
    /// The first answer given outside a transaction, which no second attempt could make again.
    sent: OnceLock<Slot<T>>,
}

enum Stage<T> {
    Open,
    Answered(Slot<T>),
    /// With the value in [`Outcome::sent`].
    Sent,
    Failed(Failure),
}

#[derive(Clone, Copy)]
pub(in crate::actor) enum Failure {
    /// For [`Holders::cause`].
    Unanswerable,
    Deadlock,
}

/// An outcome, whatever the type of the answer.
pub(in crate::actor) trait AnyOutcome: Any + Send + Sync + RefUnwindSafe {
    fn is_open(&self, tx: &Tx) -> bool;

    /// Does nothing to an ask that has ended.
    fn fail(&self, tx: &Tx, failure: Failure);
}

impl<T: Send + 'static> AnyOutcome for Outcome<T> {
    #[inline]
    fn is_open(&self, tx: &Tx) -> bool {
        matches!(self.stage.read(tx), Stage::Open)
    }

    fn fail(&self, tx: &Tx, failure: Failure) {
        self.settle(tx, Stage::Failed(failure));
    }
}

impl<T: Send + 'static> Outcome<T> {
    #[inline]
    fn settle(&self, tx: &Tx, stage: Stage<T>) {
        if self.is_open(tx) {
            self.stage.write(tx, stage);
        }
    }
}

impl Ask {
    /// An ask for a `T`, with one copy of its reply and on one trail.
    pub(super) fn new<T: Send + 'static>(is_from_actor: bool) -> Arc<Self> {
        let stage = TVar::named("answer", Stage::<T>::Open);
        Arc::new(Ask {
            is_settled: AtomicBool::new(false),
            holders: Mutex::new(None),
            route: is_from_actor.then(|| TVar::named("answer", Vec::new())),
            outcome: Outcome { stage, sent: OnceLock::new() },
        })
    }

    #[inline]
    fn typed<T: 'static>(&self) -> &Outcome<T> {
        (&self.outcome as &dyn Any).downcast_ref().expect("both ends have one type")
    }

    pub(super) fn answer<T: Send + 'static>(&self, value: T) {
        let outcome = self.typed::<T>();
        let _too_late = outcome.sent.set(Mutex::new(Some(value)));
        at_once(|tx| outcome.settle(tx, Stage::Sent));
        self.note_settled();
    }

    pub(super) fn answer_tx<T: Send + 'static>(self: Arc<Self>, tx: &Tx, value: T) {
        let outcome = self.typed();
        if !outcome.is_open(tx) {
            return drop_after_attempt(value);
        }
        outcome.stage.write(tx, Stage::Answered(Mutex::new(Some(value))));
        tx.after_commit(move || self.note_settled());
    }

    /// After an answer, this saves the last copy of the reply a transaction.
    #[inline]
    fn note_settled(&self) {
        self.is_settled.store(true, Relaxed);
    }

    /// The ask, if it still matters who holds its reply.
    #[inline]
    pub(super) fn unsettled(ask: &Weak<Self>) -> Option<Arc<Self>> {
        ask.upgrade().filter(|ask| !ask.is_settled.load(Relaxed))
    }

    pub(super) fn with_holders<R>(&self, work: impl FnOnce(&mut Holders) -> R) -> R {
        work(lock(&self.holders).get_or_insert_with(|| Box::new(Holders::new())))
    }

    /// Retries until the ask has ended.
    #[inline]
    pub(super) fn outcome<'a, T: Send + 'static>(
        &'a self,
        tx: &'a Tx,
    ) -> Result<Result<&'a Slot<T>, Fault>, Retry> {
        let Outcome { stage, sent } = self.typed();
        Ok(match stage.read(tx) {
            Stage::Open => return Err(Retry),
            Stage::Answered(slot) => Ok(slot),
            Stage::Sent => Ok(sent.get().expect("set before the commit")),
            Stage::Failed(Failure::Deadlock) => Err(Fault::Deadlock),
            Stage::Failed(Failure::Unanswerable) => {
                Err(self.with_holders(|all| all.cause().clone()))
            }
        })
    }

    pub fn is_open(&self, tx: &Tx) -> bool {
        self.outcome.is_open(tx)
    }

    pub fn fail(&self, tx: &Tx, failure: Failure) {
        self.outcome.fail(tx, failure);
    }

    /// Whether a told message or piped work may be carrying the reply.
    pub fn may_be_passed_on(&self) -> bool {
        lock(&self.holders).as_ref().is_some_and(|holders| holders.detached > 0)
    }

    /// Notes where the trail `mark` is, and tells whether its number has changed.
    pub(super) fn note_letter(&self, mark: Mark, to: &Arc<Core>, number: u64) -> bool {
        let before =
            self.with_holders(|all| all.letters.insert(mark, (Arc::downgrade(to), number)));
        before.is_none_or(|(_, before)| before != number)
    }

    pub(super) fn add_to_route(&self, tx: &Tx, to: &Arc<Core>) {
        let Some(route) = &self.route else { return };
        // Unwatched, because a step that is undone can cause a write, and would wake itself.
        tx.unwatched(|| {
            if !route.read(tx).iter().any(|actor| actor.as_ptr() == Arc::as_ptr(to)) {
                route.modify(tx, |route| route.push(Arc::downgrade(to)));
            }
        });
    }

    /// If the ask is to fail as soon as its trails have ended: how many there are, and where those
    /// are that were forwarded as messages.
    pub fn last_trails(&self) -> Option<(usize, Vec<Posted>)> {
        let holders = lock(&self.holders);
        let holders = holders.as_ref().filter(|holders| holders.may_all_be_dead())?;
        Some((holders.trails - holders.refused, holders.letters.values().cloned().collect()))
    }

    /// Changes the holders, and fails the ask if that leaves nobody who could answer.
    pub(super) fn update<R>(self: &Arc<Self>, change: impl FnOnce(&mut Holders) -> R) -> R {
        let update = |all: &mut Holders| (change(all), all.have_just_gone(), all.may_all_be_dead());
        let (result, have_gone, waits_for_trails) = self.with_holders(update);
        if have_gone {
            self.note_settled();
            self.clone().abandon();
        } else if waits_for_trails {
            self.look_for_deadlock_again();
        }
        result
    }

    #[cold]
    fn abandon(self: Arc<Self>) {
        after_attempt(move || at_once(|tx| self.fail(tx, Failure::Unanswerable)));
    }

    /// Wakes an asker that is an actor, with a write that changes nothing.
    pub(super) fn look_for_deadlock_again(self: &Arc<Self>) {
        let Some(route) = self.route.clone() else { return };
        let ask = self.clone();
        after_attempt(move || at_once(|tx| _ = ask.is_open(tx).then(|| route.modify(tx, |_| ()))));
    }
}
