//! A message on its way.

use crate::actor::ask::{Trail, Way, may_hold_reply};
use crate::actor::{Fault, TellError, scope};
use crate::util::catch;
use std::any::Any;
use std::panic::{RefUnwindSafe, UnwindSafe};
use tracing::Span;
use tracing::level_filters::LevelFilter;
use tvar_stm::Stop;

/// A message, with what travels beside it.
pub(in crate::actor) struct Letter<M> {
    pub message: M,
    /// The sender's span, entered while the message is handled. Boxed, as a letter is moved often.
    pub span: Option<Box<Span>>,
    pub trail: Trail,
}

// A panic changes nothing beside the message by halves.
impl<M: UnwindSafe> UnwindSafe for Letter<M> {}
impl<M: RefUnwindSafe> RefUnwindSafe for Letter<M> {}

/// What a mailbox holds for one message.
pub(in crate::actor) enum Contents<M> {
    Ready(Letter<M>),
    Unmade(Box<dyn MakeLetter<M>>),
}

/// A letter that the user's code has yet to turn into one for the actor.
pub(in crate::actor) trait MakeLetter<M>: Send {
    fn make(self: Box<Self>) -> Letter<M>;

    /// The letter as it was sent.
    fn into_original(self: Box<Self>) -> Box<dyn Any>;
}

/// Why a message was not accepted.
#[derive(Clone, Copy)]
pub(in crate::actor) enum Refusal {
    /// There is no room, and the sender will not wait or would wait for ever.
    Full,
    Stopped,
}

impl<M> Letter<M> {
    #[inline]
    pub fn new(message: M) -> Self {
        Self::with_trail(
            message,
            if may_hold_reply::<M>() { scope::trail(Way::Detached) } else { Trail::default() },
        )
    }

    #[inline]
    pub fn with_trail(message: M, trail: Trail) -> Self {
        let is_traced = LevelFilter::current() != LevelFilter::OFF;
        Self { message, span: is_traced.then(current_span).flatten(), trail }
    }
}

fn current_span() -> Option<Box<Span>> {
    Some(Span::current()).filter(|span| !span.is_none()).map(Box::new)
}

impl<M> Contents<M> {
    /// Fails with the message of a panic in the user's code.
    #[inline]
    pub fn open(self) -> Result<Letter<M>, String> {
        let mut letter = match self {
            Self::Ready(letter) => letter,
            Self::Unmade(unmade) => catch(|| unmade.make())?,
        };
        letter.trail.note_arrived();
        Ok(letter)
    }
}

impl Refusal {
    pub fn hand_back<M>(self, message: M) -> TellError<M> {
        if may_hold_reply::<M>() {
            scope::note_refusal();
        }
        match self {
            Self::Full => TellError::Full(message),
            Self::Stopped => TellError::Stopped(message),
        }
    }

    /// For the transaction of a user, who sees faults.
    pub fn explain(stop: Stop<Self>) -> Stop<Fault> {
        stop.map_abort(|refusal| match refusal {
            Self::Full => Fault::Deadlock,
            Self::Stopped => Fault::Stopped,
        })
    }
}
