//! The asking end of an ask.

mod holders;
mod reply;
mod state;
mod trail;

pub(super) use holders::may_hold_reply;
pub use reply::Reply;
pub(super) use state::{Ask, Failure};
pub(super) use trail::{DeadEnd, Trail, Way};

use super::mailbox::{Core, Letter, waits};
use super::send::{self, Destination};
use super::{Addr, AskError, Fault, scope};
use crate::Deadline;
use crate::time::deadline_after;
use crate::util::{at_once, lock};
use state::Slot;
use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::task::coop::consume_budget;
use tvar_stm::{Poller, Retry, Stop, Tx};

impl<M: Send + 'static> Addr<M> {
    /// Sends the message that `make` builds around a [`Reply`], and waits until it is answered or
    /// nobody can answer it any more.
    ///
    /// An actor that asks itself, or closes a cycle of asks, gets [`Fault::Deadlock`].
    ///
    /// # Cancel safety
    ///
    /// A message that was accepted is still handled; its answer is dropped.
    #[track_caller]
    pub fn ask<T: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<T>) -> M,
    ) -> impl Future<Output = Result<T, AskError<M>>> {
        ask(&*self.mailbox, make, None)
    }

    /// [`ask`](Self::ask) with one time limit for room and answer together. If the mailbox stays
    /// full, the message comes back in [`AskError::NotSent`].
    #[track_caller]
    pub fn ask_timeout<T: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<T>) -> M,
        limit: Duration,
    ) -> impl Future<Output = Result<T, AskError<M>>> {
        ask(&*self.mailbox, make, Some(limit))
    }

    /// Asks when the transaction commits; otherwise as [`tell_tx`](Self::tell_tx).
    ///
    /// The actor sees the message only after the commit, so wait for the [`Answer`] afterwards, not
    /// in the same transaction.
    #[track_caller]
    pub fn ask_tx<T: Send + 'static>(
        &self,
        tx: &Tx,
        make: impl FnOnce(Reply<T>) -> M,
    ) -> Result<Answer<T>, Stop<Fault>> {
        let (letter, ask) = question(make, scope::is_entered());
        let letter = send::admitted(self.core(), tx, letter)?;
        let number = send::post_tx(&self.mailbox, tx, letter);
        let actor = self.core().clone();
        Ok(Answer { ask, actor, number, poller: Poller::new(), value: PhantomData })
    }
}

#[track_caller]
pub(super) fn ask<M, T: Send + 'static>(
    to: &(impl Destination<M> + ?Sized),
    make: impl FnOnce(Reply<T>) -> M,
    limit: Option<Duration>,
) -> impl Future<Output = Result<T, AskError<M>>> {
    let mut poller = Poller::new();
    async move {
        let actor = to.core();
        let limit = limit.map(|limit| deadline_after(limit, actor.runtime.get()));
        let is_from_actor = scope::is_entered();
        if is_from_actor
            && scope::is_busy_in(actor)
            && at_once(|tx| actor.state.read(tx).serving == 1)
        {
            consume_budget().await;
            return Err(AskError::NoAnswer(Fault::Deadlock));
        }
        let (letter, ask) = question(make, is_from_actor);
        let (mut letter, admit) = (Some(letter), send::admit_until(actor, limit.as_ref()));
        let sent = poll_fn(|cx| send::poll_send(to, &mut letter, &mut poller, cx, &admit)).await;
        let number = sent.map_err(|refusal| AskError::NotSent(send::hand_back(refusal, letter)))?;
        let question = Question { ask: &ask, actor, number };
        let outcome = poll_fn(|cx| poller.poll(cx, |tx| question.take(tx, limit.as_ref())));
        outcome.await.map_err(AskError::NoAnswer)
    }
}

#[inline]
fn question<M, T: Send + 'static>(
    make: impl FnOnce(Reply<T>) -> M,
    is_from_actor: bool,
) -> (Letter<M>, Arc<Ask>) {
    let ask = Ask::new::<T>(is_from_actor);
    // First, since it may clone the reply of an ask that led to this one.
    let message = make(Reply::new(&ask));
    let trail = if is_from_actor { scope::trail(Way::Attached) } else { Trail::default() };
    (Letter::with_trail(message, trail.with_own(&ask)), ask)
}

/// An ask that has been sent.
struct Question<'a> {
    ask: &'a Arc<Ask>,
    actor: &'a Arc<Core>,
    /// The number of its message in the actor's mailbox.
    number: u64,
}

const ALREADY_TAKEN: &str = "this answer has already been taken by awaiting it";

impl<'a> Question<'a> {
    #[inline]
    fn outcome<T: Send + 'static>(&self, tx: &'a Tx) -> Result<Result<&'a Slot<T>, Fault>, Retry> {
        let wait = |_: &Retry| waits::note_unanswered(tx, self.actor, self.ask, self.number);
        self.ask.outcome(tx).inspect_err(wait)
    }

    /// For a transaction that does nothing else, and so is not undone once it has the answer.
    #[inline]
    fn take<T: Send + 'static>(
        &self,
        tx: &'a Tx,
        limit: Option<&Deadline>,
    ) -> Result<Result<T, Fault>, Retry> {
        match self.outcome(tx) {
            Ok(slot) => Ok(slot.map(|slot| lock(slot).take().expect(ALREADY_TAKEN))),
            Err(Retry) => limit.ok_or(Retry)?.reached(tx).map(|()| Err(Fault::TimedOut)),
        }
    }
}

/// The coming answer to an [`ask_tx`](Addr::ask_tx). Await it, or [`get`](Self::get) it in a
/// transaction, where a [`Deadline`] on another branch gives a timeout.
pub struct Answer<T> {
    ask: Arc<Ask>,
    actor: Arc<Core>,
    number: u64,
    poller: Poller,
    value: PhantomData<fn(T) -> T>,
}

impl<T: Clone + Send + 'static> Answer<T> {
    /// Retries until the answer has come or cannot come.
    ///
    /// # Panics
    ///
    /// If awaiting `&mut answer` has taken the value.
    pub fn get(&self, tx: &Tx) -> Result<Result<T, Fault>, Retry> {
        let question = Question { ask: &self.ask, actor: &self.actor, number: self.number };
        Ok(question.outcome::<T>(tx)?.map(|slot| lock(slot).clone().expect(ALREADY_TAKEN)))
    }
}

impl<T: Send + 'static> Future for Answer<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { ask, actor, number, poller, .. } = self.get_mut();
        poller.poll(cx, |tx| Question { ask, actor, number: *number }.take(tx, None))
    }
}

impl<T> fmt::Debug for Answer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("from", &self.actor.name).finish_non_exhaustive()
    }
}
