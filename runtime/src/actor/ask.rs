//! The asking end of an ask.

use super::control::Control;
use super::gate::{Gate, Refusal};
use super::letter::Letter;
use super::reply::{Asked, Exchange, Found};
use super::{Addr, AskError, Fault, Reply, TellError, scope};
use crate::util::{later, lock};
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};
use tvar_stm::{Poller, Retry, Stop, Tx, check, try_atomically};

impl<M: Send + 'static> Addr<M> {
    /// Sends the message that `make` builds around a [`Reply`], and waits for the answer.
    ///
    /// The wait also ends if the message becomes a dead letter, if the reply handle is dropped, or
    /// if the actor ends. An actor that asks itself gets [`Fault::Deadlock`].
    ///
    /// If an [`Actor`](super::Actor) on this runtime is idle and has been quick to answer, its step
    /// runs inside this call, where no timer can cut the wait short. [`ask_timeout`](Self::ask_timeout)
    /// always leaves the step to the actor's own task.
    ///
    /// # Cancel safety
    ///
    /// A message that was accepted is still handled; its answer is dropped.
    pub async fn ask<T: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<T>) -> M,
    ) -> Result<T, AskError<M>> {
        let gate = &self.mailbox.gate;
        self.refuse_own_ask()?;
        let (letter, exchange) = question(Exchange::with_slot(), make);
        let admitted = try_atomically(|tx| gate.admit(tx)).await;
        self.post(admitted, letter, Control::visit).map_err(AskError::NotSent)?;
        await_slot(&exchange, gate).await.map_err(AskError::NoAnswer)
    }

    /// [`ask`](Self::ask) with one time limit for room and answer together. If the mailbox stays
    /// full, the message comes back in [`AskError::NotSent`].
    pub async fn ask_timeout<T: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<T>) -> M,
        limit: Duration,
    ) -> Result<T, AskError<M>> {
        let (gate, limit) = (&self.mailbox.gate, later(Instant::now(), limit));
        self.refuse_own_ask()?;
        let (letter, exchange) = question(Exchange::with_slot(), make);
        let Ok(admitted) = timeout_at(limit, try_atomically(|tx| gate.admit(tx))).await else {
            return Err(AskError::NotSent(TellError::Full(letter.message)));
        };
        // No visit, which the limit could not cut short.
        self.post(admitted, letter, Control::wake).map_err(AskError::NotSent)?;
        let answer = timeout_at(limit, await_slot(&exchange, gate)).await;
        answer.unwrap_or(Err(Fault::TimedOut)).map_err(AskError::NoAnswer)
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
        let gate = self.mailbox.gate.clone();
        let (letter, exchange) = question(Exchange::with_variable(), make);
        self.deliver_on_commit(tx, gate.admit(tx).map_err(Refusal::explain)?, letter);
        Ok(Answer { exchange, gate, poller: Poller::new() })
    }

    #[inline(always)]
    fn refuse_own_ask(&self) -> Result<(), AskError<M>> {
        let gate = &self.mailbox.gate;
        if scope::is_inside(gate) && lock(&gate.crew).controls.len() == 1 {
            return Err(AskError::NoAnswer(Fault::Deadlock));
        }
        Ok(())
    }
}

#[inline]
fn question<M: Send + 'static, T: Send + 'static>(
    (exchange, reply): (Arc<Exchange<T>>, Reply<T>),
    make: impl FnOnce(Reply<T>) -> M,
) -> (Letter<M>, Arc<Exchange<T>>) {
    (Letter::asking(make(reply), exchange.clone()), exchange)
}

fn await_slot<T: Send + 'static>(
    exchange: &Exchange<T>,
    actor: &Gate,
) -> impl Future<Output = Result<T, Fault>> {
    let mut end = Poller::new();
    poll_fn(move |cx| {
        loop {
            if let Found::Outcome(outcome) = ready!(exchange.poll_slot(cx)) {
                return Poll::Ready(outcome);
            }
            ready!(end.poll(cx, |tx| check(actor.has_ended(tx))));
            exchange.fail(&Fault::Stopped);
        }
    })
}

const ALREADY_TAKEN: &str = "this answer has already been taken by awaiting it";

/// The coming answer to an [`ask_tx`](Addr::ask_tx). Await it, or [`get`](Self::get) it in a
/// transaction, where a [`Deadline`](crate::Deadline) on another branch gives a timeout.
pub struct Answer<T> {
    exchange: Arc<Exchange<T>>,
    gate: Arc<Gate>,
    poller: Poller,
}

impl<T: Clone + Send + 'static> Answer<T> {
    /// Retries until the answer has come or cannot come.
    ///
    /// # Panics
    ///
    /// If awaiting `&mut answer` has taken the value.
    pub fn get(&self, tx: &Tx) -> Result<Result<T, Fault>, Retry> {
        let outcome = self.exchange.read_variable(tx, &self.gate)?;
        Ok(outcome.map(|value| lock(value).clone().expect(ALREADY_TAKEN)))
    }
}

impl<T: Send + 'static> Future for Answer<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { exchange, gate, poller } = self.get_mut();
        // Taking is safe here: a transaction that only reads is never run again.
        let take = |value: &Mutex<Option<T>>| lock(value).take().expect(ALREADY_TAKEN);
        poller.poll(cx, |tx| Ok(exchange.read_variable(tx, gate)?.map(take)))
    }
}

impl<T> fmt::Debug for Answer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("from", &self.gate.name).finish_non_exhaustive()
    }
}
