//! An address for one kind of message, whatever actor is behind it.

use super::mailbox::{Contents, Core, Key, Letter, MakeLetter};
use super::send::{self, Destination};
use super::{Addr, AskError, Fault, Reply, TellError, ask};
use std::any::Any;
use std::fmt;
use std::sync::Arc;
use tvar_stm::{Stop, Tx};

/// An address that takes messages of type `T`, from [`Addr::recipient`]. Actors of different types
/// can stand behind recipients of one type. Like an [`Addr`], it keeps its actor alive.
///
/// ```
/// use tvar::actor::{Recipient, Spec, TellError};
///
/// enum Screen {
///     Price(u32),
/// }
///
/// let (screen, log) = (Spec::new("screen", 1), Spec::<String>::new("log", 8));
/// let subscribers: [Recipient<u32>; 2] = [
///     screen.addr().recipient(Screen::Price),
///     log.addr().recipient(|price| format!("now {price}")),
/// ];
/// assert!(subscribers.iter().all(|subscriber| subscriber.try_tell(7).is_ok()));
/// assert_eq!(subscribers[0].try_tell(8), Err(TellError::Full(8)));
/// ```
pub struct Recipient<T>(Arc<dyn Destination<T>>);

struct Wrapping<M, F> {
    actor: Addr<M>,
    wrap: Arc<F>,
}

impl<M: Send + 'static> Addr<M> {
    /// An address for the messages that `wrap` turns into this actor's.
    ///
    /// `wrap` runs only once a message has been accepted, so one that is refused comes back as it
    /// was. If it panics, a dead letter without a message is reported, and the actor goes on.
    pub fn recipient<T: Send + 'static>(
        &self,
        wrap: impl Fn(T) -> M + Send + Sync + 'static,
    ) -> Recipient<T> {
        Recipient(Arc::new(Wrapping { actor: self.clone(), wrap: Arc::new(wrap) }))
    }
}

impl<T: Send + 'static> Recipient<T> {
    /// As [`Addr::tell`].
    #[track_caller]
    pub fn tell(&self, message: T) -> impl Future<Output = Result<(), TellError<T>>> {
        send::tell(&*self.0, message, None)
    }

    /// As [`Addr::try_tell`].
    #[track_caller]
    pub fn try_tell(&self, message: T) -> Result<(), TellError<T>> {
        send::try_tell(&*self.0, message)
    }

    /// As [`Addr::tell_tx`].
    pub fn tell_tx(&self, tx: &Tx, message: T) -> Result<(), Stop<Fault>> {
        send::tell_tx(&self.0, tx, message)
    }

    /// As [`Addr::try_tell_tx`].
    pub fn try_tell_tx(&self, tx: &Tx, message: T) -> Result<(), TellError<T>> {
        send::try_tell_tx(&self.0, tx, message)
    }

    /// As [`Addr::ask`].
    #[track_caller]
    pub fn ask<A: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<A>) -> T,
    ) -> impl Future<Output = Result<A, AskError<T>>> {
        ask::ask(&*self.0, make, None)
    }

    /// The actor's name.
    pub fn name(&self) -> &str {
        &self.0.core().name
    }
}

struct Unwrapped<T, F> {
    letter: Letter<T>,
    wrap: Arc<F>,
}

impl<T: Send + 'static, M, F: Fn(T) -> M + Send + Sync> MakeLetter<M> for Unwrapped<T, F> {
    fn make(self: Box<Self>) -> Letter<M> {
        let Letter { message, span, trail } = self.letter;
        Letter { message: (self.wrap)(message), span, trail }
    }

    fn into_original(self: Box<Self>) -> Box<dyn Any> {
        Box::new(self.letter)
    }
}

impl<T, M, F> Destination<T> for Wrapping<M, F>
where
    T: Send + 'static,
    M: Send + 'static,
    F: Fn(T) -> M + Send + Sync + 'static,
{
    fn core(&self) -> &Arc<Core> {
        self.actor.core()
    }

    fn file(&self, letter: Letter<T>, previous: Key) -> Key {
        let unmade = Box::new(Unwrapped { letter, wrap: self.wrap.clone() });
        self.actor.mailbox.file_unmade(unmade, previous)
    }

    fn take_back(&self, key: Key) -> Letter<T> {
        let Contents::Unmade(unmade) = self.actor.mailbox.take_back_contents(key) else {
            unreachable!("it was filed unmade")
        };
        *unmade.into_original().downcast().expect("it was filed as a `T`")
    }
}

impl<T> Clone for Recipient<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Recipient<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recipient").field(&self.0.core().name).finish()
    }
}
