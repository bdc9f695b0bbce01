//! An actor's mail: how it gets in, and how it leaves, handled or as a dead letter.

mod core;
mod room;
pub(super) mod waits;

pub(super) use self::core::{Core, Phase, Registration};

use super::node::named;
use super::order::Outcome;
use super::reply::Trail;
use super::{DeadLetter, Fault, TellError, scope};
use crate::util::{at_once, catch, lock};
use std::any::type_name;
use std::mem::needs_drop;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, Weak};
use tracing::Span;
use tracing::level_filters::LevelFilter;
use tvar_channels::TQueue;
use tvar_stm::{Retry, Stop, Tx, abort};

pub(super) struct Mailbox<M> {
    pub core: Arc<Core>,
    queue: TQueue<Envelope<M>>,
}

// A panic commits nothing by halves.
impl<M> RefUnwindSafe for Mailbox<M> {}

/// A message, with what travels beside it.
pub(super) struct Letter<M> {
    pub message: M,
    /// The sender's span, entered while the message is handled.
    pub span: Span,
    pub trail: Trail,
}

/// How a letter passes through transactions, which may run again and so only copy a pointer. It is
/// opened once: by the worker that is to handle it, or by the sender if it was refused.
pub(super) struct Envelope<M>(Arc<Mutex<Option<Letter<M>>>>);

/// Why a message was not accepted.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    /// There is no room, and the sender will not wait or would wait for ever.
    Full,
    Stopped,
}

impl<M> Letter<M> {
    pub fn new(message: M) -> Self {
        // A type that has no destructor holds no `Reply`.
        Self::with_trail(message, if needs_drop::<M>() { scope::trail() } else { Trail::default() })
    }

    pub fn with_trail(message: M, trail: Trail) -> Self {
        let is_traced = LevelFilter::current() != LevelFilter::OFF;
        Self { message, span: if is_traced { Span::current() } else { Span::none() }, trail }
    }

    pub fn seal(self) -> Envelope<M> {
        Envelope(Arc::new(Mutex::new(Some(self))))
    }
}

impl<M> Envelope<M> {
    pub fn open(&self) -> Letter<M> {
        lock(&self.0).take().expect("an envelope is opened once")
    }

    pub fn hand_back(&self, refusal: Refusal) -> TellError<M> {
        scope::with(|scope| scope.was_refused.set(scope.was_refused.get() || needs_drop::<M>()));
        match refusal {
            Refusal::Full => TellError::Full(self.open().message),
            Refusal::Stopped => TellError::Stopped(self.open().message),
        }
    }
}

impl<M> Clone for Envelope<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Refusal {
    /// For the transaction of a user, who sees faults.
    pub fn explain(stop: Stop<Self>) -> Stop<Fault> {
        match stop {
            Stop::Retry => Stop::Retry,
            Stop::Abort(Self::Full) => Stop::Abort(Fault::Deadlock),
            Stop::Abort(Self::Stopped) => Stop::Abort(Fault::Stopped),
        }
    }
}

impl<M: Send + 'static> Mailbox<M> {
    pub fn new(name: Arc<str>, capacity: usize) -> Self {
        Self { queue: named(&name, "mail", TQueue::new), core: Arc::new(Core::new(name, capacity)) }
    }

    /// Waits for room, sends, and gives the message's number.
    pub fn send(&self, tx: &Tx, envelope: &Envelope<M>) -> Result<u64, Stop<Refusal>> {
        if !self.core.accepts(tx) {
            return abort(Refusal::Stopped);
        }
        waits::wait_for_room(tx, &self.core)?;
        Ok(self.push(tx, envelope))
    }

    pub fn try_send(&self, tx: &Tx, envelope: &Envelope<M>) -> Result<u64, Refusal> {
        if !self.core.accepts(tx) {
            return Err(Refusal::Stopped);
        }
        waits::has_room(tx, &self.core).then(|| self.push(tx, envelope)).ok_or(Refusal::Full)
    }

    fn push(&self, tx: &Tx, envelope: &Envelope<M>) -> u64 {
        if needs_drop::<M>() {
            scope::with(|scope| scope.trail.borrow().note_forwarded(tx, &self.core));
        }
        self.queue.push(tx, envelope.clone()).expect("the queue is unbounded");
        self.core.room.occupy(tx)
    }

    /// Retries until there is a letter, and gives the first with its number.
    pub fn peek(&self, tx: &Tx) -> Result<(Envelope<M>, u64), Retry> {
        Ok((self.queue.peek(tx)?.clone(), self.core.room.first(tx)))
    }

    pub fn pop(&self, tx: &Tx) -> Result<(Envelope<M>, u64), Retry> {
        Ok((self.queue.pop(tx)?, self.core.room.release(tx)))
    }

    /// Removes the first letter, which the caller has peeked at.
    pub fn remove_first(&self, tx: &Tx) {
        self.queue.try_pop(tx);
        self.core.room.release(tx);
    }

    /// Reports a letter as dead. If it `is_queued`, it leaves the mailbox in the same commit.
    #[cold]
    pub fn report(&self, letter: Letter<M>, cause: Fault, is_queued: bool) {
        let (core, Letter { message, span, trail }) = (&self.core, letter);
        core.counters.count_dead_letter();
        tracing::warn!(
            target: "tvar::actor",
            parent: span.id(),
            actor = &*core.name,
            message_type = type_name::<M>(),
            cause = cause.to_string(),
            "dead letter"
        );
        let (keeper, dead_end) =
            (core.dead_letters.get().and_then(Weak::upgrade), trail.end(&cause));
        // A message's destructor may panic, this one's or that of one pushed out of the keeper.
        let kept = match keeper {
            Some(keeper) => Some((keeper, DeadLetter::new(&core.name, cause, dead_end, message))),
            None => catch(|| drop((message, dead_end))).ok().and(None),
        };
        let _ = catch(move || {
            at_once(|tx| {
                kept.iter().for_each(|(keeper, letter)| keeper.push(tx, letter.clone()));
                is_queued.then(|| self.remove_first(tx));
            })
        });
    }

    /// Reports all that is left in a closed mailbox.
    pub fn report_rest(&self) {
        while let Some(envelope) = at_once(|tx| self.queue.try_peek(tx).cloned()) {
            self.report(envelope.open(), Fault::Stopped, true);
        }
    }

    /// Ends a mailbox that never had a worker.
    pub fn abandon(&self) {
        at_once(|tx| self.core.close(tx, Phase::Closed));
        self.report_rest();
        at_once(|tx| {
            self.core.record(tx, &Outcome::of(Err(Fault::Stopped)));
            self.core.close(tx, Phase::Ended);
        });
        self.core.remove_registrations();
    }
}
