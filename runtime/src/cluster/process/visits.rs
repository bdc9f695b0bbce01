//! The actors that are busy in this process. A visit starts when an actor's messages are fetched,
//! and ends when all its steps are saved. Until then no fetch brings that actor's messages, so a
//! slow, failing or waiting actor delays only itself.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::AbortHandle;

use super::Process;
use super::backlogs::{Backlogs, Source};
use super::steps::{self, Step};
use crate::cluster::backend::Batch;
use crate::cluster::message::{Address, Incoming, Outgoing, PartitionId};

/// A batch ends with the step that takes it past this size.
const BATCH_BYTES: usize = 4 << 20;

/// A visit's number, with its next step, or with `None` after its last.
type Report = (u64, Option<Step>);

pub(super) struct Visits {
    /// By number, which is oldest first.
    open: BTreeMap<u64, Visit>,
    started: u64,
    reports: (UnboundedSender<Report>, UnboundedReceiver<Report>),
}

struct Visit {
    actor: Address,
    partition: PartitionId,
    unsaved: VecDeque<Step>,
    /// Until it has reported its last step.
    task: Option<AbortHandle>,
}

impl Drop for Visit {
    fn drop(&mut self) {
        if let Some(task) = &self.task {
            task.abort();
        }
    }
}

impl Visits {
    pub fn new() -> Self {
        Self { open: BTreeMap::new(), started: 0, reports: unbounded_channel() }
    }

    pub fn start(&mut self, process: &Arc<Process>, fetched: Vec<(Incoming, Option<String>)>) {
        let mut mailboxes = BTreeMap::<Address, (Option<String>, Vec<Incoming>)>::new();
        for (message, state) in fetched {
            match mailboxes.get_mut(&message.to) {
                Some((_, messages)) => messages.push(message),
                None => _ = mailboxes.insert(message.to.clone(), (state, vec![message])),
            }
        }
        for (actor, (state, messages)) in mailboxes {
            self.started += 1;
            let (number, partition) = (self.started, messages[0].partition);
            let (process, reports) = (Arc::clone(process), self.reports.0.clone());
            let task = tokio::spawn(async move {
                steps::run(&process, state, messages, |step| {
                    _ = reports.send((number, Some(step)))
                })
                .await;
                _ = reports.send((number, None));
            });
            let task = Some(task.abort_handle());
            self.open.insert(number, Visit { actor, partition, unsaved: VecDeque::new(), task });
        }
    }

    /// Abandons the visits outside these partitions, which are in order.
    pub fn keep_only(&mut self, partitions: &[PartitionId]) {
        self.open.retain(|_, visit| partitions.binary_search(&visit.partition).is_ok());
    }

    /// Drops the steps that are running, and keeps those that have ended.
    pub fn stop(&self) {
        self.open.values().filter_map(|visit| visit.task.as_ref()).for_each(AbortHandle::abort);
    }

    pub fn busy(&self) -> impl Iterator<Item = Source<'_>> {
        self.open.values().map(|visit| (visit.partition, &visit.actor))
    }

    /// How many actors are in mid-step, by partition.
    pub fn running(&self) -> BTreeMap<PartitionId, usize> {
        let mut running = BTreeMap::new();
        for visit in self.open.values().filter(|visit| visit.task.is_some()) {
            *running.entry(visit.partition).or_default() += 1;
        }
        running
    }

    /// Waits for a report. It is cancel safe.
    pub async fn progress(&mut self) {
        if let Some(report) = self.reports.1.recv().await {
            self.record(report);
        }
    }

    /// Takes in the reports that have come.
    pub fn collect(&mut self) {
        for _ in 0..self.reports.1.len() {
            if let Ok(report) = self.reports.1.try_recv() {
                self.record(report);
            }
        }
    }

    fn record(&mut self, (number, step): Report) {
        match (self.open.get_mut(&number), step) {
            (Some(visit), Some(step)) => visit.unsaved.push_back(step),
            (Some(visit), None) => visit.task = None,
            (None, _) => {}
        }
    }

    pub fn has_unsaved(&self) -> bool {
        self.open.values().any(|visit| !visit.unsaved.is_empty())
    }

    pub fn unsaved_sends(&self) -> impl Iterator<Item = (Option<Source<'_>>, &Outgoing)> {
        self.open.values().flat_map(|visit| {
            let source = Some((visit.partition, &visit.actor));
            visit.unsaved.iter().flat_map(Step::sends).map(move |message| (source, message))
        })
    }

    /// Takes each actor's steps, up to the first whose sends have to wait.
    pub fn take_batch(&mut self, process: &Process, backlogs: &mut Backlogs) -> Batch {
        let mut batch = Batch::default();
        for Visit { actor, partition, unsaved, .. } in self.open.values_mut() {
            let mut new_state = None;
            while batch.bytes < BATCH_BYTES {
                let is_admitted = |step: &mut Step| {
                    step.sends()
                        .iter()
                        .all(|message| backlogs.admits(process, (*partition, actor), message))
                };
                if !unsaved.front_mut().is_some_and(is_admitted) {
                    break;
                }
                let Some(step) = unsaved.pop_front() else { break };
                step.sends().iter().for_each(|message| backlogs.spend(message));
                new_state = add(&mut batch, step).or(new_state);
            }
            batch.states.extend(new_state.map(|state| (actor.clone(), state)));
        }
        batch
    }

    /// Ends the visits that have nothing left to run or to save, and gives their partitions.
    pub fn end_finished(&mut self) -> Vec<PartitionId> {
        let mut partitions = Vec::new();
        self.open.retain(|_, visit| {
            let is_finished = visit.task.is_none() && visit.unsaved.is_empty();
            partitions.extend(is_finished.then_some(visit.partition));
            !is_finished
        });
        partitions
    }
}

/// Adds all of a step but its state, which it gives if it has changed.
fn add(batch: &mut Batch, step: Step) -> Option<Option<String>> {
    batch.bytes += step.bytes();
    let Step { message, outcome, changes_state } = step;
    batch.taken.push((message.partition, message.id));
    match outcome {
        Ok(output) => {
            batch.sends.extend(output.sends);
            batch.replies.extend(message.ticket.zip(output.reply.map(Ok)));
            changes_state.then_some(output.state)
        }
        Err(cause) => {
            batch.replies.extend(message.ticket.map(|ticket| (ticket, Err(cause.clone()))));
            batch.dead.push((message, cause));
            None
        }
    }
}
