//! What can go wrong for a step, a send, an ask or an actor.

use std::error::Error;
use std::fmt;
use std::sync::Arc;
use tvar_stm::Stop;

/// Any error, as returned by async handlers and start hooks.
pub type BoxError = Box<dyn Error + Send + Sync>;

/// The outcome of a transactional handler: done, waiting, or failed.
pub type Step = Result<(), Stop<Fault>>;

/// How an actor or a supervisor ended.
pub type Exit = Result<(), Fault>;

/// Fails the current step with `error`. On a `Result`, write `.or_else(fail)?`.
pub fn fail<T>(error: impl Into<BoxError>) -> Result<T, Stop<Fault>> {
    Err(Stop::Abort(Fault::from(error.into())))
}

/// Why a message was not handled, an ask was not answered, or an actor ended badly.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Fault {
    /// A handler or a start hook returned this error.
    Failed(Arc<dyn Error + Send + Sync>),
    /// The actor's code panicked with this message.
    Panicked(String),
    /// The actor has stopped, or takes no more messages. From a drain: work was left undone.
    Stopped,
    /// A time limit passed.
    TimedOut,
    /// Every copy of the [`Reply`](super::Reply) was dropped unused.
    Unanswered,
    /// Waiting could never end: an actor waited for itself or closed a cycle of asks, one
    /// transaction sent a mailbox more than its capacity, or a cycle of sends used up its overdraft.
    Deadlock,
    /// A supervisor reached its restart limit. Holds the fault that took it there, if there was one.
    TooManyRestarts(Option<Box<Fault>>),
}

impl From<BoxError> for Fault {
    fn from(error: BoxError) -> Self {
        error.downcast().map_or_else(|other| Self::Failed(other.into()), |fault| *fault)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(error) => write!(f, "failed: {error}"),
            Self::Panicked(message) => write!(f, "panicked: {message}"),
            Self::Stopped => f.write_str("the actor has stopped"),
            Self::TimedOut => f.write_str("the time limit passed"),
            Self::Unanswered => f.write_str("the reply handle was dropped without an answer"),
            Self::Deadlock => f.write_str("waiting for this actor would never end"),
            Self::TooManyRestarts(None) => f.write_str("too many restarts"),
            Self::TooManyRestarts(Some(last)) => write!(f, "too many restarts, last: {last}"),
        }
    }
}

impl Error for Fault {}

/// A message that was not accepted, handed back.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TellError<M> {
    /// There is no room, and the call does not wait or the wait would never end.
    Full(M),
    /// The actor takes no more messages.
    Stopped(M),
}

impl<M> TellError<M> {
    /// The message.
    pub fn into_inner(self) -> M {
        let (Self::Full(message) | Self::Stopped(message)) = self;
        message
    }
}

impl<M> fmt::Debug for TellError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full(_) => "Full(..)",
            Self::Stopped(_) => "Stopped(..)",
        })
    }
}

impl<M> fmt::Display for TellError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full(_) => f.write_str("the actor's mailbox is full"),
            Self::Stopped(_) => Fault::Stopped.fmt(f),
        }
    }
}

impl<M> Error for TellError<M> {}

/// Why an ask gave no answer.
#[non_exhaustive]
pub enum AskError<M> {
    /// The message never reached the mailbox.
    NotSent(TellError<M>),
    /// No answer came. After [`Fault::TimedOut`] the actor may still handle the message.
    NoAnswer(Fault),
}

impl<M> fmt::Debug for AskError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotSent(error) => f.debug_tuple("NotSent").field(error).finish(),
            Self::NoAnswer(fault) => f.debug_tuple("NoAnswer").field(fault).finish(),
        }
    }
}

impl<M> fmt::Display for AskError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotSent(error) => write!(f, "not sent: {error}"),
            Self::NoAnswer(fault) => write!(f, "no answer: {fault}"),
        }
    }
}

impl<M> Error for AskError<M> {}
