//! A worker's life as transactions. Each changes the worker, its mailbox and its supervisors in
//! one commit.

use crate::Deadline;
use crate::actor::mailbox::{Core, Phase};
use crate::actor::node::{Cause, Ending, Node, Stage, Status};
use crate::actor::order::{Order, Outcome, Shutdown};
use crate::actor::supervisor::{DEFAULT_STOP_LIMIT, Tree};
use crate::actor::{Exit, Fault};
use crate::util::catch;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use tokio::time::Instant;
use tvar_stm::{Retry, Tx, check};

#[derive(Clone)]
pub(super) struct Lifecycle {
    pub actor: Arc<Core>,
    pub node: Arc<Node>,
    pub supervisor: Option<Arc<Tree>>,
}

impl Lifecycle {
    /// Between runs: retries until the next one begins, or the worker is to end.
    pub fn next_run(&self, tx: &Tx, has_letter: bool) -> Result<ControlFlow<Exit>, Retry> {
        let (node, status) = (&self.node, self.node.status.read(tx));
        let has_work = || has_letter || self.actor.has_work(tx);
        if status.stage != Stage::Due(None) {
            if let Some(order) = node.final_order(tx) {
                return Ok(ControlFlow::Break(cut_short(order, has_work)));
            }
            if status.shutdown.is_some() && status.since.is_some() && !has_work() {
                return Ok(ControlFlow::Break(Ok(())));
            }
        }
        let overdue = || self.overdue(tx, has_letter).map(ControlFlow::Break);
        node.begin_run(tx).map(ControlFlow::Continue).or_else(|_| overdue())
    }

    pub fn started(&self, tx: &Tx) {
        self.node.set_startup(tx, &Ok(()));
        self.node.set_stage(tx, Stage::Running);
        self.supervisor.iter().for_each(|tree| tree.child_started(tx, &self.node));
    }

    /// Between messages: how the run ends, if an order in `status` ends it now.
    #[inline]
    pub fn ordered_exit(&self, tx: &Tx, status: &Status, has_letter: bool) -> Option<Exit> {
        match &status.shutdown {
            Some(order) if !order.may_drain() => {
                Some(cut_short(order, || has_letter || self.actor.has_work(tx)))
            }
            _ => status.stop.map(|_| Ok(())),
        }
    }

    /// With an empty mailbox: retries unless no more mail can come, and tells how the run ends.
    pub fn has_run_dry(&self, tx: &Tx, status: &Status) -> Result<Exit, Retry> {
        if status.shutdown.is_some() {
            return if self.actor.has_work(tx) { self.overdue(tx, false) } else { Ok(Ok(())) };
        }
        check(self.actor.addresses.load(Acquire) == 0)?;
        // A write, so that a message sent before the last address went makes this run again.
        self.actor.close(tx, Phase::Closed);
        Ok(Ok(()))
    }

    /// Retries until a shutdown's limit has passed, and gives the exit for that.
    fn overdue(&self, tx: &Tx, has_letter: bool) -> Result<Exit, Retry> {
        let order = self.node.shutdown(tx).ok_or(Retry)?;
        Deadline::at(order.limit.ok_or(Retry)?.at).reached(tx)?;
        Ok(cut_short(order, || has_letter || self.actor.has_work(tx)))
    }

    pub fn must_stop_now(&self, tx: &Tx) -> bool {
        let is_now = |order: &Order| order.how == Shutdown::Now;
        self.node.status.read(tx).stop.is_some() || self.node.shutdown(tx).is_some_and(is_now)
    }

    /// Retries until a start hook or a handler has had its time.
    pub fn time_is_up(&self, tx: &Tx) -> Result<(), Retry> {
        let status = self.node.status.read(tx);
        let order = status.shutdown.as_ref();
        let keeps_own = |order: &Order| {
            order.limit.is_none()
                || (order.how == Shutdown::Now && self.actor.stop_limit.get().is_some())
        };
        let moment = order.and_then(|order| Some(order.limit?.at));
        self.either_limit(tx, moment, status.stop.is_some() || order.is_some_and(keeps_own))
    }

    /// Retries until a stop hook has had its time. One that `is_for_shutdown` has the shutdown's.
    pub fn stop_hook_time_is_up(
        &self,
        tx: &Tx,
        began: Instant,
        is_for_shutdown: bool,
    ) -> Result<(), Retry> {
        let limit = self.node.shutdown(tx).and_then(|order| order.limit);
        let moment = limit.map(|limit| if began < limit.at { limit.at } else { limit.grace });
        self.either_limit(tx, moment, !is_for_shutdown || self.actor.stop_limit.get().is_some())
    }

    fn either_limit(&self, tx: &Tx, moment: Option<Instant>, has_own: bool) -> Result<(), Retry> {
        if moment.is_some_and(|moment| Deadline::at(moment).is_reached(tx)) {
            return Ok(());
        }
        check(has_own)?;
        let inherited = self.supervisor.as_ref().map(|tree| tree.policy.stop_limit);
        let own = self.actor.stop_limit.get().copied().or(inherited).unwrap_or(DEFAULT_STOP_LIMIT);
        // A runtime without timers can run actors, only not keep this limit.
        catch(|| Deadline::after(own)).map_err(|_| Retry)?.reached(tx)
    }

    /// Hands a run's end to the supervisor. False if there will be no other run.
    pub fn await_restart(&self, tx: &Tx, ending: &Ending) -> bool {
        let is_last =
            self.node.stage(tx) == Stage::Stopping || self.node.is_last_run(tx, &ending.exit);
        let Some(tree) = self.supervisor.as_ref().filter(|_| !is_last) else { return false };
        // A later run makes up for a failed start or message, but not for one that was cut off.
        if ending.cause == Cause::Other && ending.exit.is_err() {
            self.record(tx, &Outcome::of(ending.exit.clone()), self.node.shutdown(tx).is_some());
        }
        tree.child_exited(tx, &self.node, ending);
        true
    }

    /// Gives up taking messages. True if this closed the mailbox, whose rest is then to be reported.
    pub fn retire(&self, tx: &Tx, has_letter: bool) -> bool {
        if self.node.stage(tx) == Stage::Stopping {
            return false;
        }
        self.node.set_stage(tx, Stage::Stopping);
        let is_last = self.actor.worker_retired(tx);
        if has_letter || (is_last && self.actor.has_work(tx)) {
            self.record(tx, &Outcome { has_lost_work: true, ..Outcome::default() }, true);
        }
        is_last
    }

    pub fn end(&self, tx: &Tx, exit: &Exit) {
        let exit = exit.clone().and(self.node.final_order(tx).map_or(Ok(()), |o| o.exit.clone()));
        if self.node.status.read(tx).startup.is_none() {
            self.node.set_startup(tx, &exit.clone().and(Err(Fault::Stopped)));
        } else if let (Some(Err(fault)), Some(tree)) =
            (&self.node.status.read(tx).startup, &self.supervisor)
        {
            tree.note_failed_start(tx, fault);
        }
        if exit.is_err() {
            self.record(tx, &Outcome::of(exit), true);
        }
        self.node.set_stage(tx, Stage::Ended);
        self.actor.worker_ended(tx);
        self.supervisor.iter().for_each(|tree| tree.child_ended(tx, &self.node));
    }

    fn record(&self, tx: &Tx, outcome: &Outcome, is_actors_too: bool) {
        is_actors_too.then(|| self.actor.record(tx, outcome));
        self.supervisor.iter().for_each(|tree| tree.record(tx, outcome));
    }
}

/// The exit under an order that leaves no time for work.
fn cut_short(order: &Order, has_work: impl Fn() -> bool) -> Exit {
    if order.how == Shutdown::Drain && has_work() { Err(Fault::TimedOut) } else { Ok(()) }
}
