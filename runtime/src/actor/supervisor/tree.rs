//! A supervisor's state, and the transactions that change it.
//!
//! A child reports its start, exit and end in its own commit, which decides what is to follow. The
//! supervisor's task then carries that out a child at a time: stops from the last child down, starts
//! from the first child up. Neither waits for one thing alone, so an order or another failure is
//! seen in the middle of a slow start, a slow stop or a back-off.

use super::{Policy, Strategy};
use crate::Deadline;
use crate::actor::mailbox::Core;
use crate::actor::node::{Backoff, Cause, Ending, Node, Restart, Stage, StopReason};
use crate::actor::order::{Order, Outcome, Shutdown};
use crate::actor::{Exit, Fault};
use crate::util::{at_once, later};
use std::iter::successors;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::Instant;
use tvar_channels::{TOrdMap, TQueue};
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically, check};

pub(in crate::actor) struct Tree {
    pub node: Arc<Node>,
    pub policy: Policy,
    pub runtime: Handle,
    parent: Option<Arc<Tree>>,
    children: TOrdMap<u64, Child>,
    next_id: TVar<u64>,
    /// The children from this id on wait for their turn to start, the first after this back-off.
    to_start: TVar<(u64, Option<Backoff>)>,
    /// The children whose turn has come, and that have not yet started well.
    starting: TOrdMap<u64, ()>,
    to_stop: TOrdMap<u64, Arc<Node>>,
    /// The children from this id on have the order to shut down.
    dismissed: TVar<u64>,
    recent_restarts: TQueue<Instant>,
    /// What the parent is told once all children have stopped.
    exit: TVar<Exit>,
    outcome: TVar<Outcome>,
}

#[derive(Clone)]
pub(in crate::actor) enum Child {
    Worker(Arc<Node>, Arc<Core>),
    Tree(Arc<Tree>),
}

impl Child {
    fn node(&self) -> &Arc<Node> {
        match self {
            Self::Worker(node, _) => node,
            Self::Tree(tree) => &tree.node,
        }
    }

    fn shut_down(&self, tx: &Tx, order: &Order) {
        match self {
            Self::Worker(_, actor) => actor.shut_down(tx, order),
            Self::Tree(tree) => tree.shut_down(tx, order),
        }
    }
}

/// What handles and children do to a supervisor.
impl Tree {
    pub fn new(
        node: Arc<Node>,
        policy: Policy,
        runtime: Handle,
        parent: Option<Arc<Tree>>,
    ) -> Arc<Self> {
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
        })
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
        for tree in successors(Some(self), |tree| tree.parent.as_deref()) {
            if tree.node.shutdown(tx).is_some() {
                tree.outcome.modify(tx, |sum| sum.add(outcome));
            }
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
        let Some(Child::Worker(_, pool)) = self.children.get(tx, &counted.id) else { return };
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
                _ => self.to_stop.insert(tx, *id, node.clone()),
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
    fn end_run(&self, tx: &Tx, exit: Exit, is_final: bool) {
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

/// What the supervisor's own task does. Each step retries while it has nothing to do.
impl Tree {
    pub fn spawn(self: &Arc<Self>) {
        let task = TreeTask(self.clone());
        self.runtime.spawn(async move { while !atomically(|tx| task.step(tx)).await {} });
    }

    fn supervise(&self, tx: &Tx) -> Result<(), Retry> {
        let status = self.node.status.read(tx);
        check(status.shutdown.as_ref().is_none_or(Order::may_drain))?;
        match status.stage {
            Stage::Down | Stage::Due(_) => match self.node.final_order(tx) {
                Some(order) => Ok(self.shut_down(tx, order)),
                None => self.node.begin_run(tx).map(|()| self.recent_restarts.clear(tx)),
            },
            Stage::Starting | Stage::Running if status.stop.is_some() => {
                Ok(self.end_run(tx, Ok(()), false))
            }
            _ if !self.to_stop.is_empty(tx) => self.stop_next(tx),
            Stage::Stopping => {
                let ending = Ending { exit: self.exit.get(tx), cause: Cause::Other };
                Ok(self
                    .parent
                    .iter()
                    .for_each(|parent| parent.child_exited(tx, &self.node, &ending)))
            }
            _ => self.start_next(tx),
        }
    }

    fn stop_next(&self, tx: &Tx) -> Result<(), Retry> {
        let (_, last) = self.to_stop.last_key_value(tx).ok_or(Retry)?;
        check(last.status.read(tx).stop.is_none())?;
        Ok(last.stop(tx, StopReason::Halted))
    }

    fn start_next(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.starting.is_empty(tx))?;
        let (first, backoff) = self.to_start.get(tx);
        let Some((id, child)) = self.children.range(tx, first..).next() else {
            check(self.node.stage(tx) == Stage::Starting)?;
            self.node.set_stage(tx, Stage::Running);
            return Ok(self.parent.iter().for_each(|parent| parent.child_started(tx, &self.node)));
        };
        if child.node().stage(tx) == Stage::Down {
            child.node().set_stage(tx, Stage::Due(backoff));
            self.starting.insert(tx, *id, ());
        }
        Ok(self.to_start.write(tx, (id + 1, None)))
    }

    fn dismiss_next(&self, tx: &Tx) -> Result<(), Retry> {
        let order = self.node.shutdown(tx).ok_or(Retry)?;
        let dismissed = self.dismissed.get(tx);
        let (id, child) = self.children.range(tx, ..dismissed).next_back().ok_or(Retry)?;
        if self.children.range(tx, dismissed..).next().is_some() {
            // Halfway through the grace, so that a hook that hangs cannot use up the others' time.
            let limit = order.limit.ok_or(Retry)?;
            Deadline::at(limit.at + (limit.grace - limit.at) / 2).reached(tx)?;
        }
        child.shut_down(tx, order);
        Ok(self.dismissed.write(tx, *id))
    }

    fn end(&self, tx: &Tx) {
        self.node.set_stage(tx, Stage::Ended);
        if let Some(parent) = &self.parent {
            parent.record(tx, &Outcome::of(self.outcome.read(tx).exit(None)));
            parent.child_ended(tx, &self.node);
        }
    }

    /// Ends a tree that has no task, unless it has ended.
    pub fn abandon(&self) {
        at_once(|tx| {
            if self.node.stage(tx) != Stage::Ended {
                self.outcome.modify(tx, |outcome| outcome.add(&Outcome::of(Err(Fault::Stopped))));
                self.end(tx);
            }
        });
    }
}

/// Ends the tree even if the runtime drops its task.
struct TreeTask(Arc<Tree>);

impl TreeTask {
    /// Tells whether the tree has ended.
    fn step(&self, tx: &Tx) -> Result<bool, Retry> {
        let tree = &self.0;
        if tree.node.shutdown(tx).is_some() && tree.children.is_empty(tx) {
            tree.end(tx);
            return Ok(true);
        }
        tx.or_else(|| tree.dismiss_next(tx), || tree.supervise(tx)).map(|()| false)
    }
}

impl Drop for TreeTask {
    fn drop(&mut self) {
        let tree = self.0.clone();
        after_attempt(move || tree.abandon());
    }
}
