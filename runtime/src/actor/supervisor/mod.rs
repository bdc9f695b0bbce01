//! Supervision trees.

mod link;
mod policy;
mod tree;

pub(super) use link::Link;
pub use policy::{Policy, Restart, Strategy};

use super::behavior::{Async, Behavior, Transactional};
use super::control::{Control, Order};
use super::{Actor, Addr, AsyncActor, Exit, Shutdown, Spec};
use crate::util::{at_once, lock, not_in_transaction, runtime_for};
use link::{Child, News, Shared};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::runtime::Handle;
use tree::Tree;
use tvar_channels::TQueue;
use tvar_stm::{Retry, TVar, Tx, atomically};

/// Starts children in the order they were added, restarts them by a [`Policy`], and stops them in
/// reverse. So add an actor before those that send to it.
///
/// A child's address and queued mail survive its restarts, and those of the supervisors above it.
/// Clones share one supervisor, which runs until it is shut down or fails.
///
/// ```
/// use std::time::Duration;
/// use tvar::actor::{Actor, Addr, Policy, Shutdown, Spec, Step, Strategy, Supervisor};
/// use tvar::{TVar, Tx};
///
/// struct Divide(TVar<u32>);
///
/// impl Actor for Divide {
///     type Message = u32;
///
///     fn handle(&self, tx: &Tx, by: &u32, _: &Addr<u32>) -> Step {
///         Ok(self.0.modify(tx, |value| *value /= by))
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let value = TVar::new(100);
/// let tree = Supervisor::spawn("root", Policy::new(Strategy::OneForOne));
/// let divide = tree.add(Spec::new("divide", 8), Divide(value.clone()));
/// for by in [2, 0, 5] {
///     divide.tell(by).await.unwrap();
/// }
/// tree.shutdown(Shutdown::Drain, Duration::from_secs(5)).await.unwrap();
/// assert_eq!((value.load(), divide.stats().restarts), (10, 1));
/// # }
/// ```
#[derive(Clone)]
pub struct Supervisor(Arc<Shared>);

impl Supervisor {
    /// Starts the root of a tree, with no children yet.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn spawn(name: impl Into<Arc<str>>, policy: Policy) -> Self {
        not_in_transaction("Supervisor::spawn", "after_commit");
        let root = Self::new(name.into(), &policy, runtime_for("Supervisor::spawn"));
        root.0.control.start();
        root.0.runtime.spawn(Tree::new(root.0.clone(), policy, None).live());
        root
    }

    fn new(name: Arc<str>, policy: &Policy, runtime: Handle) -> Self {
        Self(Arc::new(Shared {
            name,
            control: Control::new(),
            events: TQueue::new(),
            closed: TVar::new(false),
            exit: TVar::new(None),
            next_id: AtomicU64::new(0),
            dead_letters: policy.dead_letters.clone(),
            runtime,
        }))
    }

    /// Adds a transactional actor. A restart runs its hooks again and keeps its state.
    ///
    /// A child added after a shutdown has begun ends at once with
    /// [`Fault::Stopped`](super::Fault::Stopped).
    #[track_caller]
    pub fn add<A: Actor>(&self, spec: Spec<A::Message>, actor: A) -> Addr<A::Message> {
        let actor = Arc::new(actor);
        self.add_workers(spec, move || Transactional(actor.clone()))
    }

    /// Adds an async actor, which `make` builds anew for each run.
    #[track_caller]
    pub fn add_async<A: AsyncActor>(
        &self,
        spec: Spec<A::Message>,
        make: impl Fn() -> A + Send + Sync + 'static,
    ) -> Addr<A::Message> {
        let make = Arc::new(make);
        self.add_workers(spec, move || Async(make()))
    }

    /// Adds a supervisor as a child. When it reaches its restart limit, this one's policy applies.
    #[track_caller]
    pub fn add_supervisor(&self, name: impl Into<Arc<str>>, mut policy: Policy) -> Self {
        not_in_transaction("Supervisor::add_supervisor", "after_commit");
        policy.dead_letters = policy.dead_letters.or_else(|| self.0.dead_letters.clone());
        let branch = Self::new(name.into(), &policy, self.0.runtime.clone());
        let (name, control) = (branch.0.name.clone(), branch.0.control.clone());
        let link = self.adopt(Child { name, restart: policy.restart, control, gate: None });
        let adopted = link.is_some();
        let tree = Tree::new(branch.0.clone(), policy, link);
        if adopted {
            self.0.runtime.spawn(tree.live());
        }
        branch
    }

    #[track_caller]
    fn add_workers<B: Behavior>(
        &self,
        spec: Spec<B::Message>,
        make: impl Fn() -> B + Clone + Send + Sync + 'static,
    ) -> Addr<B::Message> {
        not_in_transaction("Supervisor::add", "after_commit");
        let (addr, restart) = (spec.addr(), spec.restart);
        let gate = &addr.mailbox.gate;
        if let Some(keeper) = &self.0.dead_letters {
            lock(&gate.crew).dead_letters.get_or_insert_with(|| keeper.clone());
        }
        for mut worker in spec.staff() {
            let (name, gate) = (gate.name.clone(), Some(gate.clone()));
            worker.link = self.adopt(Child { name, restart, control: worker.control(), gate });
            if worker.link.is_some() {
                let restartable = restart != Restart::Temporary;
                worker.spawn_supervised(&self.0.runtime, make.clone(), restartable);
            }
        }
        addr
    }

    fn adopt(&self, child: Child) -> Option<Link> {
        let (id, news) = (self.0.next_id.fetch_add(1, Relaxed), News::Added(child));
        at_once(|tx| (!self.0.closed.read(tx)).then(|| self.0.report(tx, id, &news)))?;
        Some(Link::new(self.0.clone(), id))
    }

    /// Ends the children one at a time, last added first, and then the supervisor. Each mailbox
    /// stays open until its turn. The shutdown begins in this call; the future only waits.
    ///
    /// `limit` is for the whole tree, and works as in [`Addr::shutdown`]. The result is the first
    /// bad exit among the children, if there is one.
    #[track_caller]
    pub fn shutdown(
        &self,
        how: Shutdown,
        limit: Duration,
    ) -> impl Future<Output = Exit> + Send + use<> {
        not_in_transaction("Supervisor::shutdown", "after_commit");
        self.0.closed.store(true);
        self.0.control.shut_down(&Order::new(how, limit, Ok(())));
        let tree = self.clone();
        atomically(move |tx| tree.ended(tx))
    }

    /// Retries until the supervisor and all below it have ended for good, and tells how.
    pub fn ended(&self, tx: &Tx) -> Result<Exit, Retry> {
        self.0.exit.read(tx).clone().ok_or(Retry)
    }
}

impl fmt::Debug for Supervisor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Supervisor").field(&self.0.name).finish()
    }
}
