//! A message on its way.

use super::arrivals::{Chain, Link};
use crate::actor::reply::Trail;
use crate::actor::{Fault, TellError, scope};
use crate::util::lock;
use std::any::Any;
use std::mem::{needs_drop, replace, take};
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
pub(in crate::actor) struct Envelope<M>(Arc<Mutex<Sealed<M>>>);

struct Sealed<M> {
    contents: Option<Contents<M>>,
    /// What was sent before it, as of the latest attempt to send it.
    previous: Chain,
}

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
        Envelope::new(Contents::Ready(self))
    }
}

impl<M> Envelope<M> {
    fn new(contents: Contents<M>) -> Self {
        Self(Arc::new(Mutex::new(Sealed { contents: Some(contents), previous: Chain::default() })))
    }

    pub fn made_on_opening(make: impl FnOnce() -> Letter<M> + Send + 'static) -> Self {
        Self::new(Contents::Unmade(Box::new(make)))
    }

    pub fn open(&self) -> Letter<M> {
        let contents = lock(&self.0).contents.take();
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

impl<M: Send + 'static> Envelope<M> {
    /// Gives `chain` with this as its newest. Nobody else sees the link until a send commits.
    pub(super) fn link_after(&self, chain: &Chain) -> Chain {
        let _outdated = replace(&mut lock(&self.0).previous, chain.clone());
        Chain(Some(self.0.clone()))
    }

    pub(super) fn from_link(link: Arc<dyn Link>) -> Self {
        let link: Arc<dyn Any + Send + Sync> = link;
        Self(link.downcast().expect("a mailbox has one type of message"))
    }
}

impl<M: Send + 'static> Link for Mutex<Sealed<M>> {
    fn take_previous(&self) -> Chain {
        take(&mut lock(self).previous)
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
