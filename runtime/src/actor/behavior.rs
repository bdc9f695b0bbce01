//! The two kinds of actor, and the one shape in which a worker runs them.

use super::{Addr, BoxError, Exit, Fault, Step};
use std::sync::Arc;
use tvar_stm::{Retry, Stop, Tx, try_atomically};

/// An actor whose every step is one transaction. Its state lives in `TVar`s and their kin.
///
/// The value itself, and so its state, is kept across restarts. See the [module](super) for an
/// example.
pub trait Actor: Send + Sync + 'static {
    /// What the actor receives. It need not be `Clone`.
    type Message: Send + 'static;

    /// Handles one message, in the commit that removes it from the mailbox. Like any transaction
    /// it may run again, so it does no I/O.
    ///
    /// A retry waits with the message at the head of the mailbox. An error or a panic undoes the
    /// whole step and makes the message a dead letter; a supervisor then applies its policy, and an
    /// actor without one goes on to the next message.
    fn handle(&self, tx: &Tx, message: &Self::Message, me: &Addr<Self::Message>) -> Step;

    /// Runs before the first message, and again after each restart. An error fails the actor.
    fn started(
        &self,
        me: &Addr<Self::Message>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        let _ = me;
        async { Ok(()) }
    }

    /// Runs at the end of each run that [`started`](Self::started) well, also before a restart.
    fn stopped(&self, exit: &Exit) -> impl Future<Output = ()> + Send {
        let _ = exit;
        async {}
    }
}

/// An actor that owns its state and may await I/O. A restart builds a new value.
///
/// ```
/// use tvar::actor::{self, Addr, AsyncActor, BoxError, Reply};
///
/// struct Tickets(u64);
///
/// impl AsyncActor for Tickets {
///     type Message = Reply<u64>;
///
///     async fn handle(&mut self, reply: &mut Reply<u64>, _: &Addr<Reply<u64>>) -> Result<(), BoxError> {
///         tokio::task::yield_now().await;
///         self.0 += 1;
///         reply.send(self.0);
///         Ok(())
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let tickets = actor::spawn_async(Tickets(0));
/// assert_eq!(tickets.ask(|reply| reply).await.unwrap(), 1);
/// # }
/// ```
pub trait AsyncActor: Send + 'static {
    /// What the actor receives. It need not be `Clone`.
    type Message: Send + 'static;

    /// Handles one message. An error or a panic fails the actor.
    ///
    /// The message is lent, so that it can still become a dead letter if the handler fails. To keep
    /// a part of it, use [`std::mem::take`] or [`Option::take`].
    fn handle(
        &mut self,
        message: &mut Self::Message,
        me: &Addr<Self::Message>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send;

    /// A second source of messages: a transaction that the actor waits for beside its mailbox.
    /// What it gives goes to [`handle`](Self::handle), and counts as accepted.
    ///
    /// If both have something, they take turns. It is not tried once a shutdown has reached the
    /// actor, and it does not keep alive an actor whose addresses are gone. A panic fails the actor.
    ///
    /// ```
    /// use tvar::actor::{self, Addr, AsyncActor, BoxError};
    /// use tvar::{Retry, TQueue, Tx, atomically};
    ///
    /// struct Printer(TQueue<String>);
    ///
    /// impl AsyncActor for Printer {
    ///     type Message = String;
    ///
    ///     fn input(&self, tx: &Tx) -> Result<String, Retry> {
    ///         self.0.pop(tx)
    ///     }
    ///
    ///     async fn handle(&mut self, page: &mut String, me: &Addr<String>) -> Result<(), BoxError> {
    ///         println!("{page}");
    ///         Ok(me.stop())
    ///     }
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let spool = TQueue::new();
    /// let printer = actor::spawn_async(Printer(spool.clone()));
    /// atomically(|tx| spool.push(tx, "page one".into())).await;
    /// printer.until_ended().await.unwrap();
    /// # }
    /// ```
    fn input(&self, tx: &Tx) -> Result<Self::Message, Retry> {
        let _ = tx;
        Err(Retry)
    }

    /// Runs before the first message. An error fails the actor.
    fn started(
        &mut self,
        me: &Addr<Self::Message>,
    ) -> impl Future<Output = Result<(), BoxError>> + Send {
        let _ = me;
        async { Ok(()) }
    }

    /// Runs last if the actor [`started`](Self::started) well, also after a failed handler.
    fn stopped(&mut self, exit: &Exit) -> impl Future<Output = ()> + Send {
        let _ = exit;
        async {}
    }
}

/// Why an actor's code did not finish well.
pub(super) enum Cut {
    /// Boxed, so that the result of a step that goes well is cheap to pass on.
    Failed(Box<Fault>),
    TimedOut,
    /// A transactional step had not begun, or was waiting, when the order to stop came.
    Abandoned,
}

impl Cut {
    #[cold]
    pub fn failed(fault: impl Into<Fault>) -> Self {
        Self::Failed(Box::new(fault.into()))
    }

    #[cold]
    pub fn panicked(text: String) -> Self {
        Self::failed(Fault::Panicked(text))
    }
}

pub(super) trait Behavior: Send + 'static {
    type Message: Send + 'static;

    /// Whether a step that is abandoned or fails has had no effect.
    const ATOMIC: bool;

    fn started(&mut self, me: &Addr<Self::Message>) -> impl Future<Output = Exit> + Send;

    fn input(&self, _: &Tx) -> Result<Self::Message, Retry> {
        Err(Retry)
    }

    /// An atomic step calls `take` in its transaction.
    fn step(
        &mut self,
        message: &mut Self::Message,
        me: &Addr<Self::Message>,
        take: impl Fn(&Tx) -> Result<(), Cut> + Send,
    ) -> impl Future<Output = Result<(), Cut>> + Send;

    fn stopped(&mut self, exit: &Exit) -> impl Future<Output = ()> + Send;
}

pub(super) struct Transactional<A>(pub Arc<A>);

impl<A: Actor> Behavior for Transactional<A> {
    type Message = A::Message;
    const ATOMIC: bool = true;

    async fn started(&mut self, me: &Addr<A::Message>) -> Exit {
        self.0.started(me).await.map_err(Fault::from)
    }

    fn step(
        &mut self,
        message: &mut A::Message,
        me: &Addr<A::Message>,
        take: impl Fn(&Tx) -> Result<(), Cut> + Send,
    ) -> impl Future<Output = Result<(), Cut>> + Send {
        try_atomically(move |tx| {
            take(tx).map_err(Stop::Abort)?;
            self.0.handle(tx, message, me).map_err(|stop| stop.map_abort(Cut::failed))
        })
    }

    async fn stopped(&mut self, exit: &Exit) {
        self.0.stopped(exit).await;
    }
}

pub(super) struct Async<A>(pub A);

impl<A: AsyncActor> Behavior for Async<A> {
    type Message = A::Message;
    const ATOMIC: bool = false;

    async fn started(&mut self, me: &Addr<A::Message>) -> Exit {
        self.0.started(me).await.map_err(Fault::from)
    }

    fn input(&self, tx: &Tx) -> Result<A::Message, Retry> {
        tx.nested(|| self.0.input(tx))
    }

    async fn step(
        &mut self,
        message: &mut A::Message,
        me: &Addr<A::Message>,
        _: impl Fn(&Tx) -> Result<(), Cut> + Send,
    ) -> Result<(), Cut> {
        self.0.handle(message, me).await.map_err(Cut::failed)
    }

    async fn stopped(&mut self, exit: &Exit) {
        self.0.stopped(exit).await;
    }
}
