//! Asking: a message that carries a reply handle.

use super::gate::Gate;
use super::mailbox::{Carries, Letter};
use super::{Addr, AskError, Fault, TellError, scope};
use crate::util::{at_once, later, lock, not_in_transaction};
use std::fmt;
use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::{Instant, timeout_at};
use tvar_stm::{Poller, Retry, Stop, TVar, Tx, after_attempt, atomically, try_atomically};

impl<M: Send + 'static> Addr<M> {
    /// Sends the message that `make` builds around a [`Reply`], and waits for the answer.
    ///
    /// The wait also ends if the message becomes a dead letter, if the reply handle is dropped, or
    /// if the actor ends. An actor that asks itself gets [`Fault::Deadlock`].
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
        let (letter, exchange) = question(make);
        self.post(try_atomically(|tx| gate.admit(tx)).await, letter).map_err(AskError::NotSent)?;
        atomically(|tx| exchange.take(tx, gate)).await.map_err(AskError::NoAnswer)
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
        let (letter, exchange) = question(make);
        let Ok(admitted) = timeout_at(limit, try_atomically(|tx| gate.admit(tx))).await else {
            return Err(AskError::NotSent(TellError::Full(letter.message)));
        };
        self.post(admitted, letter).map_err(AskError::NotSent)?;
        let answer = timeout_at(limit, atomically(|tx| exchange.take(tx, gate))).await;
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
        let (letter, exchange) = question(make);
        self.deliver_on_commit(tx, gate.admit(tx)?, letter);
        Ok(Answer { exchange, gate, poller: Poller::new() })
    }

    fn refuse_own_ask(&self) -> Result<(), AskError<M>> {
        let gate = &self.mailbox.gate;
        if scope::is_inside(gate) && lock(&gate.crew).controls.len() == 1 {
            return Err(AskError::NoAnswer(Fault::Deadlock));
        }
        Ok(())
    }
}

fn question<M, T: Send + 'static>(
    make: impl FnOnce(Reply<T>) -> M,
) -> (Letter<M>, Arc<Exchange<T>>) {
    let exchange = Arc::new(Exchange {
        outcome: TVar::new(Outcome::Pending),
        fault: OnceLock::new(),
        replies: AtomicUsize::new(1),
    });
    let message = make(Reply(exchange.clone()));
    (Letter::carrying(message, Carries::Ask(exchange.clone())), exchange)
}

/// What the two ends of an ask share.
struct Exchange<T> {
    outcome: TVar<Outcome<T>>,
    /// Kept out of `outcome`, which is then cheap to write whenever `T` is.
    fault: OnceLock<Box<Fault>>,
    replies: AtomicUsize,
}

enum Outcome<T> {
    Pending,
    /// A `send` has won, and is about to store its value.
    Claimed,
    /// The option lets the asker move the value out.
    Answered(Mutex<Option<T>>),
    Failed,
}

const ALREADY_TAKEN: &str = "this answer has already been taken by awaiting it";

impl<T: Send + 'static> Exchange<T> {
    fn is_open(&self, tx: &Tx) -> bool {
        matches!(self.outcome.read(tx), Outcome::Pending)
    }

    fn outcome<'t>(
        &self,
        tx: &'t Tx,
        gate: &Gate,
    ) -> Result<Result<&'t Mutex<Option<T>>, Fault>, Retry> {
        match self.outcome.read(tx) {
            Outcome::Answered(value) => Ok(Ok(value)),
            Outcome::Failed => Ok(Err(*self.fault.get().expect("set before `Failed`").clone())),
            Outcome::Pending if gate.has_ended(tx) => Ok(Err(Fault::Stopped)),
            Outcome::Pending | Outcome::Claimed => Err(Retry),
        }
    }

    /// Only for a transaction that does nothing else, and so is never run again.
    fn take(&self, tx: &Tx, gate: &Gate) -> Result<Result<T, Fault>, Retry> {
        Ok(self.outcome(tx, gate)?.map(|value| lock(value).take().expect(ALREADY_TAKEN)))
    }
}

/// An ask, whatever the type of its answer.
pub(super) trait Asked: Send + Sync {
    /// Ends the wait, unless it has ended.
    fn fail(&self, tx: &Tx, fault: &Fault);
}

impl<T: Send + 'static> Asked for Exchange<T> {
    fn fail(&self, tx: &Tx, fault: &Fault) {
        if self.is_open(tx) {
            self.fault.get_or_init(|| Box::new(fault.clone()));
            self.outcome.write(tx, Outcome::Failed);
        }
    }
}

/// The handle inside a message with which an actor answers an ask.
///
/// Clone it to answer later or to pass the question on. The first answer counts. If every copy is
/// dropped unused, the asker gets [`Fault::Unanswered`].
pub struct Reply<T: Send + 'static>(Arc<Exchange<T>>);

impl<T: Send + 'static> Reply<T> {
    /// Answers now.
    #[track_caller]
    pub fn send(&self, value: T) {
        not_in_transaction("Reply::send", "send_tx");
        // A failed attempt would take the value with it, so a rival is ruled out beforehand.
        if at_once(|tx| self.claim(tx)) {
            self.0.outcome.store(Outcome::Answered(Mutex::new(Some(value))));
        }
    }

    /// Answers when the transaction commits.
    pub fn send_tx(&self, tx: &Tx, value: T) {
        if self.0.is_open(tx) {
            self.0.outcome.write(tx, Outcome::Answered(Mutex::new(Some(value))));
        }
    }

    fn claim(&self, tx: &Tx) -> bool {
        let open = self.0.is_open(tx);
        if open {
            self.0.outcome.write(tx, Outcome::Claimed);
        }
        open
    }
}

impl<T: Send + 'static> Clone for Reply<T> {
    fn clone(&self) -> Self {
        self.0.replies.fetch_add(1, Relaxed);
        drop(scope::with(|scope| scope.forwarding.replace(self.0.clone())));
        Self(self.0.clone())
    }
}

impl<T: Send + 'static> Drop for Reply<T> {
    fn drop(&mut self) {
        if self.0.replies.fetch_sub(1, AcqRel) != 1 {
            return;
        }
        let give_up = |exchange: &Exchange<T>| at_once(|tx| exchange.fail(tx, &Fault::Unanswered));
        if tvar_stm::in_transaction() {
            let exchange = self.0.clone();
            after_attempt(move || give_up(&exchange));
        } else {
            give_up(&self.0);
        }
    }
}

impl<T: Send + 'static> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

/// The coming answer to an [`ask_tx`](Addr::ask_tx). Await it, or [`get`](Self::get) it in a
/// transaction, where a [`Deadline`](crate::Deadline) on another branch gives a timeout.
pub struct Answer<T: Send + 'static> {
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
        let outcome = self.exchange.outcome(tx, &self.gate)?;
        Ok(outcome.map(|value| lock(value).clone().expect(ALREADY_TAKEN)))
    }
}

impl<T: Send + 'static> Future for Answer<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { exchange, gate, poller } = self.get_mut();
        poller.poll(cx, |tx| exchange.take(tx, gate))
    }
}

impl<T: Send + 'static> fmt::Debug for Answer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer").field("from", &self.gate.name).finish_non_exhaustive()
    }
}
