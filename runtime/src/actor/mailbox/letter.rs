//! A message on its way.

use crate::actor::reply::Trail;
use crate::actor::{Fault, TellError, scope};
use crate::util::lock;
use std::mem::needs_drop;
use std::sync::{Arc, Mutex};
use tracing::Span;
use tracing::level_filters::LevelFilter;
use tvar_stm::{Stop, in_transaction};

/// A message, with what travels beside it.
pub(in crate::actor) struct Letter<M> {
    pub message: M,
    /// The sender's span, entered while the message is handled. Boxed, as a letter is moved often.
    pub span: Option<Box<Span>>,
    pub trail: Trail,
}

/// How a letter passes through transactions, which may run again and so only copy a pointer. It is
/// opened once: by the worker that is to handle it, or by the sender if it was refused.
pub(in crate::actor) struct Envelope<M>(Arc<Mutex<Option<Contents<M>>>>);

enum Contents<M> {
    Ready(Letter<M>),
    Unmade(Box<dyn FnOnce() -> Letter<M> + Send>),
}

/// Why a message was not accepted.
#[derive(Clone, Copy)]
pub(in crate::actor) enum Refusal {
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
        let span = is_traced.then(Span::current).filter(|span| !span.is_none());
        Self { message, span: span.map(Box::new), trail }
    }

    pub fn seal(self) -> Envelope<M> {
        Envelope(Arc::new(Mutex::new(Some(Contents::Ready(self)))))
    }
}

impl<M> Envelope<M> {
    pub fn made_on_opening(make: impl FnOnce() -> Letter<M> + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Some(Contents::Unmade(Box::new(make))))))
    }

    pub fn open(&self) -> Letter<M> {
        let contents = lock(&self.0).take();
        let mut letter = match contents.expect("an envelope is opened once") {
            Contents::Ready(letter) => letter,
            Contents::Unmade(make) => make(),
        };
        letter.trail.has_arrived = !in_transaction();
        letter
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
