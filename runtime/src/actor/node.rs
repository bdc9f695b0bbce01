//! The state machine that workers and supervisors share.
//!
//! ```text
//! Down -> Due -> Starting -> Running -> Stopping -> Ended
//!  ^----------------------------------------'
//! ```
//!
//! A *run* lasts from `Starting` to the next `Down` or `Ended`. The supervisor makes a node `Due`,
//! and the node's own task makes every other move. Orders stand beside the stage, not in the
//! mailbox, so they reach a node that is full, busy or between runs.

use super::Exit;
use super::order::{Order, Shutdown};
use crate::Deadline;
use std::iter::successors;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;
use tvar_stm::{Retry, TVar, Tx};

/// When a child is restarted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restart {
    /// After a failure, and after a normal [`stop`](crate::actor::Addr::stop).
    #[default]
    Permanent,
    /// After a failure.
    Transient,
    /// Never. It also ends when a sibling's restart stops it.
    Temporary,
}

/// One worker or one supervisor.
pub(super) struct Node {
    pub name: Arc<str>,
    /// `Temporary` if there is no supervisor.
    pub restart: Restart,
    /// Siblings start in the order of their ids.
    pub id: u64,
    parent: Option<Arc<Node>>,
    pub status: TVar<Status>,
}

#[derive(Clone, Default)]
pub(super) struct Status {
    pub stage: Stage,
    /// The order to end the current run, or else the next.
    pub stop: Option<StopReason>,
    pub shutdown: Option<Order>,
    /// How a worker's latest start went.
    pub startup: Option<Exit>,
    /// When the latest run began.
    pub since: Option<Instant>,
    /// The latest back-off.
    pub delay: Duration,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Down,
    Due(Option<Backoff>),
    Starting,
    Running,
    /// A supervisor is stopping its children; a worker will take no more messages, ever.
    Stopping,
    Ended,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Backoff {
    pub until: Instant,
    /// A drain cuts short the back-off that it finds, but not those that arise during it.
    pub yields_to_drain: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StopReason {
    /// `Addr::stop` was called.
    Asked,
    /// The same, and another worker of the pool has already counted as a restart for it.
    AskedAndCounted,
    /// The supervisor is restarting a group.
    Halted,
}

/// How a run ended.
pub(super) struct Ending {
    pub exit: Exit,
    pub cause: Cause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    FailedStart,
    /// A message failed by itself, so another run would get further.
    FailedMessage,
    /// An order, a time limit or a failed stop hook.
    Other,
}

impl Node {
    /// A node under `parent` waits to be made due. One without is due already.
    pub fn new(name: Arc<str>, restart: Restart, parent: Option<(Arc<Node>, u64)>) -> Arc<Self> {
        let (parent, id, restart, stage) = match parent {
            Some((parent, id)) => (Some(parent), id, restart, Stage::Down),
            None => (None, 0, Restart::Temporary, Stage::Due(None)),
        };
        let status = named(&name, "orders", || TVar::new(Status { stage, ..Status::default() }));
        Arc::new(Self { name, restart, id, parent, status })
    }

    pub fn stage(&self, tx: &Tx) -> Stage {
        self.status.read(tx).stage
    }

    pub fn set_stage(&self, tx: &Tx, stage: Stage) {
        self.status.modify(tx, |status| status.stage = stage);
    }

    pub fn set_startup(&self, tx: &Tx, result: &Exit) {
        self.status.modify(tx, |status| status.startup = Some(result.clone()));
    }

    pub fn shutdown<'t>(&self, tx: &'t Tx) -> Option<&'t Order> {
        self.status.read(tx).shutdown.as_ref()
    }

    pub fn stop(&self, tx: &Tx, reason: StopReason) {
        self.status.modify(tx, |status| _ = status.stop.get_or_insert(reason));
    }

    pub fn shut_down(&self, tx: &Tx, order: &Order) {
        let order = order.after(self.shutdown(tx));
        self.status.modify(tx, |status| status.shutdown = Some(order));
    }

    /// This node and the supervisors above it.
    pub fn lineage(&self) -> impl Iterator<Item = &Node> {
        successors(Some(self), |node| node.parent.as_deref())
    }

    /// Whether this node, or a tree that it is in, is being drained.
    pub fn is_draining(&self, tx: &Tx) -> bool {
        self.lineage().any(|node| node.shutdown(tx).is_some_and(Order::may_drain))
    }

    /// The order, its own or its supervisor's, that rules out another run.
    pub fn final_order<'t>(&self, tx: &'t Tx) -> Option<&'t Order> {
        self.lineage().take(2).filter_map(|node| node.shutdown(tx)).find(|order| !order.may_drain())
    }

    /// Retries until the node is due and its back-off is over, and then begins a run.
    pub fn begin_run(&self, tx: &Tx) -> Result<(), Retry> {
        let Stage::Due(backoff) = self.stage(tx) else { return Err(Retry) };
        if let Some(backoff) = backoff
            && !(backoff.yields_to_drain && self.is_draining(tx))
        {
            Deadline::at(backoff.until).reached(tx)?;
        }
        let now = Instant::now();
        Ok(self
            .status
            .modify(tx, |status| (status.stage, status.since) = (Stage::Starting, Some(now))))
    }

    /// Whether there will be no run after one that ends with `exit`.
    pub fn is_last_run(&self, tx: &Tx, exit: &Exit) -> bool {
        let Status { stop, shutdown, .. } = self.status.read(tx);
        let is_drained = shutdown.as_ref().is_some_and(|order| order.how == Shutdown::Drain)
            && stop.is_none()
            && exit.is_ok();
        let comes_back = match self.restart {
            Restart::Permanent => true,
            Restart::Transient => exit.is_err() || *stop == Some(StopReason::Halted),
            Restart::Temporary => false,
        };
        is_drained || !comes_back || self.final_order(tx).is_some()
    }
}

/// Names the variables that `make` makes after their actor, for the diagnostics report.
pub(super) fn named<T>(actor: &str, role: &str, make: impl FnOnce() -> T) -> T {
    match cfg!(feature = "diagnostics") {
        true => tvar_stm::name_variables(&format!("{actor}: {role}"), make),
        false => make(),
    }
}
