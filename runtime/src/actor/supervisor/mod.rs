//! Supervision trees.

mod children;
mod policy;
mod task;
mod tree;

pub use children::ChildInfo;
pub(super) use policy::DEFAULT_STOP_LIMIT;
pub use policy::{Policy, Strategy};
pub(super) use tree::{Child, Tree};

use super::behavior::{Async, Transactional};
use super::mailbox::waits::EndWait;
use super::node::Node;
use super::order::Order;
use super::{Actor, Addr, AsyncActor, Exit, Fault, Shutdown, Spec, scope};
use crate::util::{at_once, not_in_transaction, now_on, runtime_for};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use tvar_stm::{Retry, Tx, atomically};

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
pub struct Supervisor(pub(super) Arc<Tree>);

impl Supervisor {
    /// Starts the root of a tree, with no children yet.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn spawn(name: impl Into<Arc<str>>, policy: Policy) -> Self {
        not_in_transaction("Supervisor::spawn", "after_commit");
        let node = Node::new(name.into(), policy.restart, None);
        let root = Tree::new(node, policy, runtime_for("Supervisor::spawn"), None);
        root.spawn();
        Self(root)
    }

    /// Adds a transactional actor. A restart runs its hooks again and keeps its state.
    ///
    /// A child added after a shutdown has begun ends at once with [`Fault::Stopped`].
    #[track_caller]
    pub fn add<A: Actor>(&self, spec: Spec<A::Message>, actor: A) -> Addr<A::Message> {
        not_in_transaction("Supervisor::add", "after_commit");
        let actor = Arc::new(actor);
        spec.spawn_under(&self.0, move || Transactional(actor.clone()))
    }

    /// Adds an async actor, which `make` builds anew for each run.
    #[track_caller]
    pub fn add_async<A: AsyncActor>(
        &self,
        spec: Spec<A::Message>,
        make: impl Fn() -> A + Send + Sync + 'static,
    ) -> Addr<A::Message> {
        not_in_transaction("Supervisor::add_async", "after_commit");
        let make = Arc::new(make);
        spec.spawn_under(&self.0, move || Async(make()))
    }

    /// Adds a supervisor as a child. When it reaches its restart limit, this one's policy applies.
    #[track_caller]
    pub fn add_supervisor(&self, name: impl Into<Arc<str>>, mut policy: Policy) -> Self {
        not_in_transaction("Supervisor::add_supervisor", "after_commit");
        let (parent, name) = (&self.0, name.into());
        policy.dead_letters = policy.dead_letters.or_else(|| parent.policy.dead_letters.clone());
        let tree = |node, above| Tree::new(node, policy.clone(), parent.runtime.clone(), above);
        let adopt = |tx: &Tx| {
            let branch = tree(parent.new_node(tx, &name, policy.restart), Some(parent.clone()));
            parent.adopt(tx, Child::Tree(branch.clone()));
            branch
        };
        let adopted = at_once(|tx| parent.takes_children(tx).then(|| adopt(tx)));
        Self(adopted.inspect(Tree::spawn).unwrap_or_else(|| {
            let refused = tree(Node::new(name.clone(), policy.restart, None), None);
            refused.abandon();
            refused
        }))
    }

    /// Ends the children one at a time, last added first, and then the supervisor. Each mailbox
    /// stays open until its turn. The shutdown begins in this call; the future only waits.
    ///
    /// `limit` is for the whole tree, and works as in [`Addr::shutdown`]. The result is the first
    /// bad exit in the tree since the call, if there is one.
    #[track_caller]
    pub fn shutdown(
        &self,
        how: Shutdown,
        limit: Duration,
    ) -> impl Future<Output = Exit> + Send + use<> {
        not_in_transaction("Supervisor::shutdown", "after_commit");
        let order = Order::new(how, now_on(Some(&self.0.runtime)), limit);
        at_once(|tx| self.0.shut_down(tx, &order));
        self.wait_for_end(Some(how))
    }

    /// Waits until the tree has [`ended`](Self::ended). An actor in it gets [`Fault::Deadlock`].
    #[track_caller]
    pub fn until_ended(&self) -> impl Future<Output = Exit> + Send + use<> {
        self.wait_for_end(None)
    }

    #[track_caller]
    fn wait_for_end(&self, how: Option<Shutdown>) -> impl Future<Output = Exit> + Send + use<> {
        let (tree, wait) = (self.clone(), EndWait::new(self.0.clone()));
        atomically(move |tx| match tree.contains_caller() {
            true => Ok(Err(Fault::Deadlock)),
            false => tree.0.ended(tx, how).or_else(|Retry| wait.go_on(tx)),
        })
    }

    fn contains_caller(&self) -> bool {
        let is_this = |node: &Node| std::ptr::eq(node, &*self.0.node);
        scope::busy_worker().is_some_and(|(_, worker, _)| worker.lineage().any(is_this))
    }

    /// Retries until the supervisor and all below it have ended for good, and tells how.
    pub fn ended(&self, tx: &Tx) -> Result<Exit, Retry> {
        self.0.ended(tx, None)
    }
}

impl fmt::Debug for Supervisor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Supervisor").field(&self.0.node.name).finish()
    }
}
