//! A supervisor's state, and the transactions that change it.
//!
//! A child reports its start, its exit and its end in its own commit, which also decides what is
//! to follow. The supervisor's task carries that out.

use super::{Policy, Strategy};
use crate::actor::mailbox::Core;
use crate::actor::mailbox::waits::Ends;
use crate::actor::node::{Backoff, Cause, Ending, Node, Restart, Stage, StopReason, named};
use crate::actor::order::{Order, Outcome, Shutdown};
use crate::actor::{Exit, Fault};
use crate::util::later;
use std::any::Any;
use std::iter::successors;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::Instant;
use tvar_channels::{TOrdMap, TQueue};
use tvar_stm::{Retry, TVar, Tx, check};

pub(in crate::actor) struct Tree {
    pub node: Arc<Node>,
    pub policy: Policy,
    pub runtime: Handle,
    pub(super) parent: Option<Arc<Tree>>,
    pub(super) children: TOrdMap<u64, Child>,
    next_id: TVar<u64>,
    /// The children from this id on wait for their turn to start, the first after this back-off.
    pub(super) to_start: TVar<(u64, Option<Backoff>)>,
    /// The children whose turn has come, and that have not yet started well.
    pub(super) starting: TOrdMap<u64, ()>,
    pub(super) to_stop: TOrdMap<u64, Arc<Node>>,
    /// The children from this id on have the order to shut down.
    pub(super) dismissed: TVar<u64>,
    pub(super) recent_restarts: TQueue<Instant>,
    /// What the parent is told once all children have stopped.
    pub(super) exit: TVar<Exit>,
    pub(super) outcome: TVar<Outcome>,
    /// Of a worker below that has ended for it, until somebody asks.
    failed_start: TVar<Option<Fault>>,
}

#[derive(Clone)]
pub(in crate::actor) enum Child {
    Worker {
        node: Arc<Node>,
        actor: Arc<Core>,
        /// For making an address of the right type.
        mailbox: Arc<dyn Any + Send + Sync>,
    },
    Tree(Arc<Tree>),
}

impl Child {
    pub fn node(&self) -> &Arc<Node> {
        match self {
            Self::Worker { node, .. } => node,
            Self::Tree(tree) => &tree.node,
        }
    }

    pub fn shut_down(&self, tx: &Tx, order: &Order) {
        match self {
            Self::Worker { actor, .. } => actor.shut_down(tx, order),
            Self::Tree(tree) => tree.shut_down(tx, order),
        }
    }
}

impl Ends for Tree {
    fn actors(self: Arc<Self>, tx: &Tx) -> Vec<Arc<Core>> {
        let actors = |child: &Child| match child {
            Child::Worker { actor, .. } => vec![actor.clone()],
            Child::Tree(tree) => tree.clone().actors(tx),
        };
        self.children.values(tx).flat_map(actors).collect()
    }
}

impl Tree {
    pub fn new(
        node: Arc<Node>,
        policy: Policy,
        runtime: Handle,
        parent: Option<Arc<Tree>>,
    ) -> Arc<Self> {
        let name = node.name.clone();
        named(&name, "children", || {
            Arc::new(Self {
                node,
                policy,
                runtime,
                parent,
                children: TOrdMap::new(),
                next_id: TVar::new(0),
                to_start: TVar::new((0, None)),
                starting: TOrdMap::new(),
                to_stop: TOrdMap::new(),
                dismissed: TVar::new(u64::MAX),
                recent_restarts: TQueue::new(),
                exit: TVar::new(Ok(())),
                outcome: TVar::default(),
                failed_start: TVar::new(None),
            })
        })
    }

    pub fn is_ordered(&self) -> bool {
        self.policy.strategy != Strategy::Independent
    }

    pub fn takes_children(&self, tx: &Tx) -> bool {
        self.node.shutdown(tx).is_none() && self.node.stage(tx) != Stage::Ended
    }

    /// Makes the node of a new last child, which the caller then [adopts](Self::adopt).
    pub fn new_node(&self, tx: &Tx, name: &Arc<str>, restart: Restart) -> Arc<Node> {
        let id = *self.next_id.replace(tx, self.next_id.get(tx) + 1);
        Node::new(name.clone(), restart, Some((self.node.clone(), id)))
    }

    pub fn adopt(&self, tx: &Tx, child: Child) {
        self.children.insert(tx, child.node().id, child);
    }

    pub fn shut_down(&self, tx: &Tx, order: &Order) {
        if self.node.stage(tx) == Stage::Ended {
            return;
        }
        self.node.shut_down(tx, order);
        self.outcome.modify(tx, |outcome| {
            outcome.add(&Outcome::of(order.exit.clone()));
            outcome.was_drained |= order.how == Shutdown::Drain;
        });
        for (_, child) in self.children.range(tx, self.dismissed.get(tx)..) {
            child.shut_down(tx, order);
        }
    }

    /// Retries until the tree has ended, and gives its exit for one who ordered `how`.
    pub fn ended(&self, tx: &Tx, how: Option<Shutdown>) -> Result<Exit, Retry> {
        check(self.node.stage(tx) == Stage::Ended).map(|()| self.outcome.read(tx).exit(how))
    }

    /// Adds to the result of every shutdown that is under way here or above.
    pub fn record(&self, tx: &Tx, outcome: &Outcome) {
        for tree in self.lineage() {
            if tree.node.shutdown(tx).is_some() {
                tree.outcome.modify(tx, |sum| sum.add(outcome));
            }
        }
    }

    fn lineage(&self) -> impl Iterator<Item = &Tree> {
        successors(Some(self), |tree| tree.parent.as_deref())
    }

    /// All the workers below, in the order in which they start.
    pub fn workers(&self, tx: &Tx) -> Vec<Arc<Node>> {
        let workers = |child: &Child| match child {
            Child::Worker { node, .. } => vec![node.clone()],
            Child::Tree(tree) => tree.workers(tx),
        };
        self.children.values(tx).flat_map(workers).collect()
    }

    pub fn note_failed_start(&self, tx: &Tx, fault: &Fault) {
        self.lineage().for_each(|tree| tree.failed_start.write(tx, Some(fault.clone())));
    }

    /// Why the tree cannot count as started, whatever its present workers say.
    pub fn take_failed_start(&self, tx: &Tx) -> Exit {
        self.failed_start.replace(tx, None).clone().map_or(Ok(()), Err)?;
        if self.takes_children(tx) {
            Ok(())
        } else {
            self.outcome.read(tx).exit(None).and(Err(Fault::Stopped))
        }
    }

    pub fn child_started(&self, tx: &Tx, child: &Node) {
        self.starting.remove(tx, &child.id);
    }

    pub fn child_ended(&self, tx: &Tx, child: &Node) {
        self.children.remove(tx, &child.id);
        self.starting.remove(tx, &child.id);
        self.to_stop.remove(tx, &child.id);
    }

    /// Decides about a child whose run has ended, and that is to have another.
    pub fn child_exited(&self, tx: &Tx, child: &Node, Ending { exit, cause }: &Ending) {
        let stop = child.status.modify(tx, |status| {
            status.stage = Stage::Down;
            status.stop.take()
        });
        let is_draining = child.is_draining(tx);
        if self.to_stop.take(tx, &child.id).is_some() {
            return;
        }
        // The drain's own limit bounds this, and each such run gets one message further.
        if is_draining && *cause == Cause::FailedMessage {
            self.log_restart(tx, child, exit, Duration::ZERO);
            return child.set_stage(tx, Stage::Due(None));
        }
        if !matches!(self.node.stage(tx), Stage::Starting | Stage::Running) {
            return;
        }
        let counts = stop != Some(StopReason::AskedAndCounted) || exit.is_err();
        if counts && !self.count_restart(tx) {
            return self.give_up(tx, Fault::TooManyRestarts(exit.clone().err().map(Box::new)));
        }
        if stop == Some(StopReason::Asked) {
            self.excuse_pool(tx, child);
        }
        let delay = child.status.modify(tx, |status| self.policy.next_delay(status));
        self.log_restart(tx, child, exit, delay);
        let until = later(Instant::now(), delay);
        let backoff =
            (!delay.is_zero()).then_some(Backoff { until, yields_to_drain: !is_draining });
        // A drain is not held up by stopping children that are well.
        match self.policy.strategy {
            Strategy::OneForAll if counts && !is_draining => self.restart_from(tx, 0, backoff),
            Strategy::RestForOne if counts && !is_draining => {
                self.restart_from(tx, child.id, backoff)
            }
            _ => child.set_stage(tx, Stage::Due(backoff)),
        }
    }

    /// False if one more restart would be past the limit.
    fn count_restart(&self, tx: &Tx) -> bool {
        let (recent, now) = (&self.recent_restarts, Instant::now());
        while recent.try_peek(tx).is_some_and(|then| now - *then >= self.policy.window) {
            recent.try_pop(tx);
        }
        recent.len(tx) < self.policy.max_restarts && recent.push(tx, now).is_ok()
    }

    /// One `stop` of a pool counts once.
    fn excuse_pool(&self, tx: &Tx, counted: &Node) {
        let Some(Child::Worker { actor: pool, .. }) = self.children.get(tx, &counted.id) else {
            return;
        };
        for worker in pool.state.read(tx).workers.iter() {
            if worker.status.read(tx).stop == Some(StopReason::Asked) {
                worker.status.modify(tx, |status| status.stop = Some(StopReason::AskedAndCounted));
            }
        }
    }

    /// Has the children from `first` on stopped, and then started again.
    fn restart_from(&self, tx: &Tx, first: u64, backoff: Option<Backoff>) {
        for (id, child) in self.children.range(tx, first..) {
            let node = child.node();
            self.starting.remove(tx, id);
            match node.stage(tx) {
                Stage::Down | Stage::Due(_) => node.set_stage(tx, Stage::Down),
                // It is on its way out, and stopping it could only lose work.
                _ if node.shutdown(tx).is_some() => {}
                _ => {
                    self.to_stop.insert(tx, *id, node.clone());
                    (!self.is_ordered()).then(|| node.stop(tx, StopReason::Halted));
                }
            }
        }
        self.to_start.modify(tx, |to_start| *to_start = (first.min(to_start.0), backoff));
    }

    fn give_up(&self, tx: &Tx, fault: Fault) {
        let (name, cause) = (self.node.name.clone(), fault.to_string());
        tx.after_commit(move || {
            tracing::error!(target: "tvar::actor", supervisor = &*name, cause, "supervisor gave up");
        });
        let is_final = self.node.shutdown(tx).is_some();
        self.end_run(tx, Err(fault), is_final);
    }

    /// Begins to stop all children, each within its own limit.
    pub(super) fn end_run(&self, tx: &Tx, exit: Exit, is_final: bool) {
        if is_final || self.node.restart == Restart::Temporary {
            return self.shut_down(tx, &Order { how: Shutdown::Now, limit: None, exit });
        }
        self.node.set_stage(tx, Stage::Stopping);
        self.exit.write(tx, exit);
        self.restart_from(tx, 0, None);
    }

    fn log_restart(&self, tx: &Tx, child: &Node, exit: &Exit, delay: Duration) {
        let (name, child) = (self.node.name.clone(), child.name.clone());
        let cause = exit.as_ref().map_or_else(Fault::to_string, |()| "stopped normally".into());
        tx.after_commit(move || {
            let (supervisor, child) = (&*name, &*child);
            tracing::warn!(target: "tvar::actor", supervisor, child, cause, ?delay, "restart");
        });
    }
}
