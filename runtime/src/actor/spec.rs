//! An actor's settings, and starting one without a supervisor.

use super::behavior::{Async, Behavior, Transactional};
use super::control::Control;
use super::gate::Gate;
use super::mailbox::Mailbox;
use super::worker::Worker;
use super::{Actor, Addr, AsyncActor, DeadLetters, Fault, Restart};
use crate::util::{lock, not_in_transaction, runtime_for};
use std::any::type_name;
use std::fmt;
use std::sync::Arc;
use tvar_stm::after_attempt;

const DEFAULT_CAPACITY: usize = 64;

/// Starts a transactional actor with no supervisor and a mailbox of 64. [`Spec`] has the options.
///
/// # Panics
///
/// Outside a tokio runtime, and inside a transaction.
#[track_caller]
pub fn spawn<A: Actor>(actor: A) -> Addr<A::Message> {
    Spec::new(type_name::<A>(), DEFAULT_CAPACITY).spawn(actor)
}

/// Starts an async actor with no supervisor and a mailbox of 64. Its first failure ends it.
///
/// # Panics
///
/// Outside a tokio runtime, and inside a transaction.
#[track_caller]
pub fn spawn_async<A: AsyncActor>(actor: A) -> Addr<A::Message> {
    Spec::new(type_name::<A>(), DEFAULT_CAPACITY).spawn_async(actor)
}

/// A mailbox and the settings of the actor that will serve it.
///
/// The address works from the start, so actors that need each other's addresses can be built.
/// Start the actor with [`spawn`](Self::spawn), or hand the spec to a
/// [`Supervisor`](super::Supervisor). Dropping the spec instead ends the mailbox.
#[must_use = "dropping a `Spec` ends its mailbox"]
pub struct Spec<M> {
    addr: Addr<M>,
    pub(super) restart: Restart,
    workers: usize,
    /// Ends the mailbox if the spec is dropped unused.
    abandon: Option<fn(Arc<Mailbox<M>>)>,
}

impl<M: Send + 'static> Spec<M> {
    /// A mailbox for `capacity` messages. The name is for events and dead letters.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn new(name: impl Into<Arc<str>>, capacity: usize) -> Self {
        assert!(capacity > 0, "a mailbox with a capacity of 0 could take nothing: use 1 or more");
        let addr = Addr::uncounted(Arc::new(Mailbox::new(Gate::new(name.into(), capacity))));
        let abandon =
            |mailbox: Arc<Mailbox<M>>| after_attempt(move || mailbox.end(Err(Fault::Stopped)));
        Self { addr, restart: Restart::Permanent, workers: 1, abandon: Some(abandon) }
    }

    /// The actor's address.
    pub fn addr(&self) -> Addr<M> {
        self.addr.clone()
    }

    /// When a supervisor restarts the actor. The default is [`Restart::Permanent`].
    pub fn restart(mut self, restart: Restart) -> Self {
        self.restart = restart;
        self
    }

    /// Makes a pool: `count` workers take from the one mailbox, each a child of the supervisor.
    /// Transactional workers share one actor value; async ones each have their own.
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    #[track_caller]
    pub fn workers(mut self, count: usize) -> Self {
        assert!(count > 0, "a pool of 0 workers could handle nothing: use 1 or more");
        self.workers = count;
        self
    }

    /// Where the actor's dead letters are kept, in place of its supervisor's choice.
    pub fn dead_letters(self, queue: &DeadLetters) -> Self {
        lock(&self.addr.mailbox.gate.crew).dead_letters = Some(queue.keeper());
        self
    }

    /// Starts a transactional actor with no supervisor. A failed step is undone, and it goes on.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, inside a transaction, and for a pool, which needs a supervisor.
    #[track_caller]
    pub fn spawn<A: Actor<Message = M>>(self, actor: A) -> Addr<M> {
        self.spawn_alone(Transactional(Arc::new(actor)))
    }

    /// Starts an async actor with no supervisor. Its first failure ends it.
    ///
    /// # Panics
    ///
    /// As [`spawn`](Self::spawn).
    #[track_caller]
    pub fn spawn_async<A: AsyncActor<Message = M>>(self, actor: A) -> Addr<M> {
        self.spawn_alone(Async(actor))
    }

    #[track_caller]
    fn spawn_alone<B: Behavior<Message = M>>(self, actor: B) -> Addr<M> {
        not_in_transaction("actor::spawn", "after_commit");
        assert!(self.workers == 1, "a pool needs a supervisor: use `Supervisor::add`");
        let (runtime, addr) = (runtime_for("actor::spawn"), self.addr());
        let worker = self.staff().pop().expect("one worker");
        worker.spawn_alone(&runtime, actor);
        addr
    }

    /// Makes the workers. From here on the last of them to go ends the mailbox.
    pub(super) fn staff(mut self) -> Vec<Box<Worker<M>>> {
        self.abandon = None;
        let mailbox = &self.addr.mailbox;
        let seats =
            mailbox.seats.get_or_init(|| (0..self.workers).map(|_| Control::new()).collect());
        let mut crew = lock(&mailbox.gate.crew);
        crew.controls = seats.to_vec();
        if let Some(order) = &crew.shutdown {
            seats.iter().for_each(|control| control.shut_down(order));
        }
        drop(crew);
        (0..self.workers).map(|seat| Worker::new(mailbox.clone(), seat)).collect()
    }
}

impl<M> Drop for Spec<M> {
    fn drop(&mut self) {
        if let Some(abandon) = self.abandon {
            abandon(self.addr.mailbox.clone());
        }
    }
}

impl<M> fmt::Debug for Spec<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spec")
            .field("name", &self.addr.mailbox.gate.name)
            .field("capacity", &self.addr.mailbox.gate.capacity)
            .field("restart", &self.restart)
            .field("workers", &self.workers)
            .finish()
    }
}
