//! An actor's settings, and starting one without a supervisor.

use super::behavior::{Async, Behavior, Transactional};
use super::dead_letters::Keeper;
use super::mailbox::Mailbox;
use super::node::Node;
use super::supervisor::{Child, Tree};
use super::worker::Worker;
use super::{Actor, Addr, AsyncActor, DeadLetters, Restart};
use crate::util::{at_once, not_in_transaction, runtime_for};
use std::any::type_name;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::runtime::Handle;
use tvar_stm::{Tx, after_attempt};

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
    restart: Restart,
    workers: usize,
    stop_limit: Option<Duration>,
    dead_letters: AssertUnwindSafe<Option<Weak<Keeper>>>,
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
        let addr = Addr::counted(Arc::new(Mailbox::new(name.into(), capacity)));
        let abandon = |mailbox: Arc<Mailbox<M>>| after_attempt(move || mailbox.abandon());
        let (restart, dead_letters) = (Restart::Permanent, AssertUnwindSafe(None));
        Self { addr, restart, workers: 1, stop_limit: None, dead_letters, abandon: Some(abandon) }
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

    /// The time that the actor has to finish its message when it is stopped, and again for its stop
    /// hook. This replaces its supervisor's [`stop_limit`](super::Policy::stop_limit), or the 5 seconds
    /// of an actor without one. It holds within a shutdown too, except for the messages of a drain.
    pub fn stop_limit(mut self, limit: Duration) -> Self {
        self.stop_limit = Some(limit);
        self
    }

    /// Where the actor's dead letters are kept, in place of its supervisor's choice.
    pub fn dead_letters(mut self, queue: &DeadLetters) -> Self {
        self.dead_letters.0 = Some(queue.keeper());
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
    fn spawn_alone<B: Behavior<Message = M>>(mut self, actor: B) -> Addr<M> {
        not_in_transaction("actor::spawn", "after_commit");
        assert!(self.workers == 1, "a pool needs a supervisor: use `Supervisor::add`");
        let runtime = runtime_for("actor::spawn");
        let node = Node::new(self.addr.core().name.clone(), self.restart, None);
        self.settle_on(&runtime);
        at_once(|tx| self.addr.core().set_workers(tx, std::slice::from_ref(&node)));
        self.abandon = None;
        let (me, mut actor) = (Addr::uncounted(self.addr.mailbox.clone()), Some(actor));
        Worker::new(me, node, None, false).spawn(&runtime, move || actor.take().expect("one run"));
        self.addr()
    }

    /// Starts the workers as children of `tree`, or ends the mailbox if it takes no more.
    pub(super) fn spawn_under<B: Behavior<Message = M>>(
        mut self,
        tree: &Arc<Tree>,
        make: impl Fn() -> B + Clone + Send + 'static,
    ) -> Addr<M> {
        self.dead_letters.0 = self.dead_letters.take().or_else(|| tree.policy.dead_letters.clone());
        self.settle_on(&tree.runtime);
        let core = self.addr.core();
        let adopt = |tx: &Tx| {
            let new_node = |_| tree.new_node(tx, &core.name, self.restart);
            let nodes: Vec<_> = (0..self.workers).map(new_node).collect();
            for node in nodes.iter().cloned() {
                let (actor, mailbox) = (core.clone(), self.addr.mailbox.clone());
                tree.adopt(tx, Child::Worker { node, actor, mailbox });
            }
            core.set_workers(tx, &nodes);
            nodes
        };
        for node in at_once(|tx| tree.takes_children(tx).then(|| adopt(tx))).unwrap_or_default() {
            self.abandon = None;
            let worker = Worker::new(self.addr(), node, Some(tree.clone()), self.workers > 1);
            worker.spawn(&tree.runtime, make.clone());
        }
        self.addr()
    }

    fn settle_on(&mut self, runtime: &Handle) {
        self.addr.core().runtime.get_or_init(|| runtime.clone());
        if let Some(limit) = self.stop_limit {
            self.addr.core().stop_limit.get_or_init(|| limit);
        }
        self.choose_dead_letters();
    }
}

impl<M> Spec<M> {
    fn choose_dead_letters(&mut self) {
        if let Some(keeper) = self.dead_letters.take() {
            self.addr.mailbox.core.dead_letters.get_or_init(|| keeper);
        }
    }
}

impl<M> Drop for Spec<M> {
    fn drop(&mut self) {
        if let Some(abandon) = self.abandon {
            self.choose_dead_letters();
            abandon(self.addr.mailbox.clone());
        }
    }
}

impl<M> fmt::Debug for Spec<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spec")
            .field("name", &self.addr.mailbox.core.name)
            .field("capacity", &self.addr.mailbox.core.room.capacity)
            .field("restart", &self.restart)
            .field("workers", &self.workers)
            .finish()
    }
}
