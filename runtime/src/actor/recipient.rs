//! An address for one kind of message, whatever actor is behind it.

use super::mailbox::{Core, Envelope, Letter, Refusal};
use super::send::{self, Destination};
use super::{Addr, AskError, Fault, Reply, TellError, ask};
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
    pub async fn tell(&self, message: T) -> Result<(), TellError<T>> {
        send::deliver(&*self.0, Letter::new(message).seal(), None).await.map(drop)
    }

    /// As [`Addr::try_tell`].
    #[track_caller]
    pub fn try_tell(&self, message: T) -> Result<(), TellError<T>> {
        send::try_tell(&*self.0, message)
    }

    /// As [`Addr::tell_tx`].
    pub fn tell_tx(&self, tx: &Tx, message: T) -> Result<(), Stop<Fault>> {
        send::tell_tx(&*self.0, tx, message)
    }

    /// As [`Addr::try_tell_tx`].
    pub fn try_tell_tx(&self, tx: &Tx, message: T) -> Result<(), TellError<T>> {
        send::try_tell_tx(&*self.0, tx, message)
    }

    /// As [`Addr::ask`].
    pub async fn ask<A: Send + 'static>(
        &self,
        make: impl FnOnce(Reply<A>) -> T,
    ) -> Result<A, AskError<T>> {
        ask::send_question(&*self.0, make, None).await?.await.map_err(AskError::NoAnswer)
    }

    /// The actor's name.
    pub fn name(&self) -> &str {
        &self.0.core().name
    }
}

impl<M, F> Wrapping<M, F> {
    fn wrapped<T: Send + 'static>(&self, envelope: &Envelope<T>) -> Envelope<M>
    where
        F: Fn(T) -> M + Send + Sync + 'static,
    {
        let (envelope, wrap) = (envelope.clone(), self.wrap.clone());
        Envelope::made_on_opening(move || {
            let Letter { message, span, trail } = envelope.open();
            Letter { message: wrap(message), span, trail }
        })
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

    fn send(&self, tx: &Tx, envelope: &Envelope<T>) -> Result<u64, Stop<Refusal>> {
        self.actor.mailbox.send(tx, &self.wrapped(envelope))
    }

    fn try_send(&self, tx: &Tx, envelope: &Envelope<T>) -> Result<u64, Refusal> {
        self.actor.mailbox.try_send(tx, &self.wrapped(envelope))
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
