//! The asking end of an ask.

use super::mailbox::{Core, Envelope, Letter, Refusal, waits};
use super::reply::{Ask, Stage};
use super::send::{self, Destination};
use super::{Addr, AskError, Fault, Reply, scope};
use crate::Deadline;
use crate::time::deadline_after;
use crate::util::{at_once, lock};
use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;
use tvar_stm::{Poller, Retry, Stop, Tx, atomically};

impl<M: Send + 'static> Addr<M> {
    /// Sends the message that `make` builds around a [`Reply`], and waits until it is answered or
    /// nobody can answer it any more.
    ///
    /// An actor that asks itself, or closes a cycle of asks, gets [`Fault::Deadlock`].
    ///
    /// # Cancel safety
    ///
    /// A message that was accepted is still handled; its answer is dropped.
    pub async fn ask<T: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<T>) -> M,
    ) -> Result<T, AskError<M>> {
        send_question(&*self.mailbox, make, None).await?.await.map_err(AskError::NoAnswer)
    }

    /// [`ask`](Self::ask) with one time limit for room and answer together. If the mailbox stays
    /// full, the message comes back in [`AskError::NotSent`].
    pub async fn ask_timeout<T: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<T>) -> M,
        limit: Duration,
    ) -> Result<T, AskError<M>> {
        let limit = deadline_after(limit, self.core().runtime.get());
        let answer = send_question(&*self.mailbox, make, Some(&limit)).await?;
        let late = |tx: &Tx| limit.reached(tx).map(|()| Err(Fault::TimedOut));
        let outcome = atomically(|tx| tx.or_else(|| answer.question.outcome(tx), || late(tx)));
        outcome.await.map(|value| take(&value)).map_err(AskError::NoAnswer)
    }

    /// Asks when the transaction commits; otherwise as [`tell_tx`](Self::tell_tx).
    ///
    /// The actor sees the message only after the commit, so wait for the [`Answer`] afterwards, not
    /// in the same transaction.
    pub fn ask_tx<T: Send + 'static>(
        &self,
        tx: &Tx,
        make: impl FnOnce(Reply<T>) -> M,
    ) -> Result<Answer<T>, Stop<Fault>> {
        let (envelope, mut answer) = question(self.core(), make);
        answer.question.number = self.mailbox.send(tx, &envelope).map_err(Refusal::explain)?;
        Ok(answer)
    }
}

pub(super) async fn send_question<M, T>(
    to: &(impl Destination<M> + ?Sized),
    make: impl FnOnce(Reply<T>) -> M,
    limit: Option<&Deadline>,
) -> Result<Answer<T>, AskError<M>> {
    if scope::is_busy_in(to.core()) && at_once(|tx| to.core().state.read(tx).serving == 1) {
        return Err(AskError::NoAnswer(Fault::Deadlock));
    }
    let (envelope, mut answer) = question(to.core(), make);
    answer.question.number = send::deliver(to, envelope, limit).await.map_err(AskError::NotSent)?;
    Ok(answer)
}

fn question<M, T>(actor: &Arc<Core>, make: impl FnOnce(Reply<T>) -> M) -> (Envelope<M>, Answer<T>) {
    let inherited = scope::with(|scope| scope.trail.borrow().fork(false));
    let (is_from_actor, mut trail) = (inherited.is_some(), inherited.unwrap_or_default());
    let (ask, reply) = Ask::open(&mut trail, is_from_actor);
    let question = Question { ask, actor: actor.clone(), number: 0 };
    let answer = Answer { question, poller: Poller::new(), value: PhantomData };
    (Letter::with_trail(make(reply), trail).seal(), answer)
}

/// The coming answer to an [`ask_tx`](Addr::ask_tx). Await it, or [`get`](Self::get) it in a
/// transaction, where a [`Deadline`] on another branch gives a timeout.
pub struct Answer<T> {
    question: Question,
    poller: Poller,
    value: PhantomData<fn(T) -> T>,
}

struct Question {
    ask: Arc<Ask>,
    actor: Arc<Core>,
    /// The number of its message in the actor's mailbox.
    number: u64,
}

type Value = Arc<dyn Any + Send + Sync>;

const ALREADY_TAKEN: &str = "this answer has already been taken by awaiting it";

fn slot<T: 'static>(value: &Value) -> &Mutex<Option<T>> {
    value.downcast_ref().expect("a `Reply<T>` gives a `T`")
}

fn take<T: 'static>(value: &Value) -> T {
    lock(slot(value)).take().expect(ALREADY_TAKEN)
}

impl Question {
    fn outcome(&self, tx: &Tx) -> Result<Result<Value, Fault>, Retry> {
        match self.ask.stage.read(tx) {
            Stage::Answered(value) => Ok(Ok(value.clone())),
            Stage::Failed(fault) => Ok(Err(Fault::clone(fault))),
            Stage::Open(_) => {
                waits::note_unanswered(tx, &self.actor, &self.ask, self.number);
                Err(Retry)
            }
        }
    }
}

impl<T: Clone + Send + 'static> Answer<T> {
    /// Retries until the answer has come or cannot come.
    ///
    /// # Panics
    ///
    /// If awaiting `&mut answer` has taken the value.
    pub fn get(&self, tx: &Tx) -> Result<Result<T, Fault>, Retry> {
        let outcome = self.question.outcome(tx)?;
        Ok(outcome.map(|value| lock(slot::<T>(&value)).clone().expect(ALREADY_TAKEN)))
    }
}

impl<T: Send + 'static> Future for Answer<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { question, poller, .. } = self.get_mut();
        poller.poll(cx, |tx| question.outcome(tx)).map_ok(|value| take(&value))
    }
}

impl<T> fmt::Debug for Answer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("from", &self.question.actor.name).finish_non_exhaustive()
    }
}
