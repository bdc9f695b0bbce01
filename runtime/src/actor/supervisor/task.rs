//! A supervisor's task. It carries out what has been decided, a child at a time: stops from the
//! last child down, and starts from the first child up.
//!
//! Each step is a transaction that retries while it has nothing to do. So the task never waits for
//! one thing alone, and sees an order in the middle of a slow start, a slow stop or a back-off.

use super::Tree;
use crate::Deadline;
use crate::actor::Fault;
use crate::actor::node::{Cause, Ending, Stage, StopReason};
use crate::actor::order::{Order, Outcome};
use crate::util::at_once;
use std::sync::Arc;
use tvar_stm::{Retry, Tx, after_attempt, atomically, check};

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
        check(!self.is_ordered() || self.starting.is_empty(tx))?;
        let (first, backoff) = self.to_start.get(tx);
        let Some((id, child)) = self.children.range(tx, first..).next() else {
            check(self.node.stage(tx) == Stage::Starting && self.starting.is_empty(tx))?;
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
        if self.is_ordered() && self.children.range(tx, dismissed..).next().is_some() {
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
