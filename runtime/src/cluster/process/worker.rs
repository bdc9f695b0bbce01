//! The task that makes a process a member: it keeps the lease and its share of the partitions,
//! fetches their messages, and saves the steps of all of them in one batch at a time.
//!
//! After any error it forgets all that it holds, and joins again. That fences the batch whose fate
//! it does not know, and the next fetch shows whether that was saved.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::backlogs::Backlogs;
use super::visits::Visits;
use super::{Hint, Process, ROOM_POLL, random_id, shares};
use crate::cluster::backend::{Batch, FETCH_BYTES, Fetch, Lease};
use crate::cluster::message::PartitionId;
use crate::cluster::{Error, ErrorKind};

/// The pauses before joining again grow from the first to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(10), Duration::from_millis(500));
/// The most messages in a fetch, and from one partition.
const FETCH_ROWS: (usize, usize) = (16_384, 1024);
/// A partition is not fetched from while this many of its actors are in mid-step.
const MAX_RUNNING: usize = 1024;
/// How many taken messages call for a vacuum.
const VACUUM_ROWS: usize = 20_000;

pub(super) struct Worker {
    process: Arc<Process>,
    lease: Lease,
    /// In order.
    owned: Vec<PartitionId>,
    /// Those that may have messages to fetch.
    stirred: BTreeSet<PartitionId>,
    visits: Visits,
    backlogs: Backlogs,
    /// The pause after the next error.
    pause: Duration,
    taken_since_vacuum: usize,
}

impl Worker {
    pub fn new(process: Arc<Process>) -> Self {
        let length = process.settings.lease.max(process.beat() * 5);
        Self {
            lease: Lease { member: random_id(), turn: 0, length },
            process,
            owned: Vec::new(),
            stirred: BTreeSet::new(),
            visits: Visits::new(),
            backlogs: Backlogs::default(),
            pause: PAUSES.0,
            taken_since_vacuum: 0,
        }
    }

    /// Becomes a member, and takes what is free of its share.
    pub async fn join(&mut self) -> Result<(), Error> {
        self.lease.turn += 1;
        self.process.backend.join(self.lease, self.process.settings.process_name.clone()).await?;
        self.process.hints.give([Hint::Members]);
        self.rebalance().await
    }

    /// Serves until the cluster is closing, and then leaves.
    pub async fn run(mut self, mut joined: Result<(), Error>) -> Result<(), Error> {
        let process = Arc::clone(&self.process);
        loop {
            let served = if joined.is_ok() { self.serve().await } else { joined };
            let Err(cause) = served else { break };
            if self.pause == PAUSES.0 {
                tracing::warn!(%cause, "a cluster's member has to join again");
            }
            self.own(Vec::new());
            joined = tokio::select! {
                biased;
                () = process.closing() => break,
                joined = async {
                    sleep(self.pause).await;
                    self.pause = PAUSES.1.min(self.pause * 2);
                    self.join().await
                } => joined,
            };
        }
        self.own(Vec::new());
        process.backend.leave(self.lease.member).await
    }

    /// Serves until an error, or until the cluster is closing.
    async fn serve(&mut self) -> Result<(), Error> {
        let process = Arc::clone(&self.process);
        let (mut next_beat, mut next_due) = (Instant::now(), None);
        loop {
            let mut hints = process.hints.take_for_worker();
            if Instant::now() >= next_beat {
                next_beat = Instant::now() + process.beat();
                self.save(Batch::default()).await?;
                hints.insert(Hint::Members);
            }
            if hints.contains(&Hint::Members) {
                self.rebalance().await?;
                self.stirred.extend(&self.owned);
                hints.insert(Hint::Scheduled);
            }
            if hints.contains(&Hint::Scheduled) || next_due.is_some_and(|due| Instant::now() >= due)
            {
                let (stirred, wait) = process.backend.deliver_due(self.owned.clone()).await?;
                self.stirred.extend(stirred);
                next_due = wait.map(|wait| Instant::now() + wait.min(process.beat()));
            }
            self.stirred.extend(hints.into_iter().filter_map(|hint| match hint {
                Hint::Messages(partition) => Some(partition),
                _ => None,
            }));
            let has_more = self.fetch().await?;
            let has_saved = self.save_steps().await?;
            let ended = self.visits.end_finished();
            if std::mem::replace(&mut self.pause, PAUSES.0) != PAUSES.0 {
                tracing::info!("a cluster's member has joined again");
            }

            if process.is_closing.load() {
                self.visits.stop();
                while self.save_steps().await? {}
                return Ok(());
            }
            if has_more || has_saved || !ended.is_empty() {
                self.stirred.extend(ended);
                continue;
            }
            let room = self.visits.has_unsaved().then(|| Instant::now() + ROOM_POLL);
            tokio::select! {
                biased;
                () = process.hints.worker.notified() => {}
                () = self.visits.progress() => {}
                () = sleep_until(next_due.into_iter().chain(room).fold(next_beat, Instant::min)) => {}
                () = process.closing() => {}
            }
        }
    }

    /// Evicts those who are overdue, and moves towards an even share.
    async fn rebalance(&mut self) -> Result<(), Error> {
        let (process, me) = (Arc::clone(&self.process), self.lease.member);
        let mut members = process.backend.members().await?;
        if members.iter().any(|(member, _)| member.is_overdue && member.id != me as u64) {
            process.backend.evict(me).await?;
            let before = std::mem::replace(&mut members, process.backend.members().await?);
            if members.len() < before.len() {
                tracing::info!("a cluster's member was silent for too long, and is evicted");
                process.hints.give([Hint::Members]);
            }
        }
        loop {
            let plan = shares::plan(me, &members, process.partitions).ok_or_else(fenced)?;
            self.own(plan.keep);
            if plan.claim.is_empty() && plan.release.is_empty() {
                return Ok(());
            }
            self.save(Batch { claims: plan.claim, releases: plan.release, ..Batch::default() })
                .await?;
            process.hints.give([Hint::Members]);
            members = process.backend.members().await?;
        }
    }

    fn own(&mut self, partitions: Vec<PartitionId>) {
        if partitions != self.owned {
            tracing::debug!(?partitions, "a cluster's member has another share");
            self.visits.keep_only(&partitions);
            self.process.hints.set_owned(&partitions);
            self.stirred = partitions.iter().copied().collect();
            self.owned = partitions;
        }
    }

    /// Starts visits. Gives whether it may have left messages that it could take.
    async fn fetch(&mut self) -> Result<bool, Error> {
        let (mut partitions, running) = (std::mem::take(&mut self.stirred), self.visits.running());
        // The end of a visit stirs its partition again.
        partitions.retain(|partition| {
            self.owned.binary_search(partition).is_ok()
                && running.get(partition) < Some(&MAX_RUNNING)
        });
        if partitions.is_empty() {
            return Ok(false);
        }
        let limit = FETCH_ROWS.1.min(FETCH_ROWS.0 / partitions.len());
        let busy = self.visits.busy().filter(|(partition, _)| partitions.contains(partition));
        let busy = busy.map(|(_, actor)| actor.clone()).collect();
        let fetch = Fetch { partitions: partitions.iter().copied().collect(), busy, limit };
        let fetched = self.process.backend.fetch(fetch).await?;

        let sizes = fetched
            .iter()
            .map(|(message, state)| message.body.len() + state.as_ref().map_or(0, String::len));
        let has_more = fetched.len() >= limit || sizes.sum::<usize>() >= FETCH_BYTES;
        if has_more {
            self.stirred = partitions;
        }
        self.process.slices.start();
        self.visits.start(&self.process, fetched);
        // Steps that are quick then make the next batch.
        tokio::task::yield_now().await;
        Ok(has_more)
    }

    /// Gives whether there were steps that it could save.
    async fn save_steps(&mut self) -> Result<bool, Error> {
        let process = Arc::clone(&self.process);
        self.visits.collect();
        self.backlogs.count(&process, self.visits.unsaved_sends()).await?;
        let batch = self.visits.take_batch(&process, &mut self.backlogs);
        if batch.taken.is_empty() {
            return Ok(false);
        }
        let mut hints: BTreeSet<_> = batch.sends.iter().map(Hint::of).collect();
        let dead: Vec<_> = batch
            .dead
            .iter()
            .map(|(message, cause)| (message.to.actor.clone(), cause.clone()))
            .collect();
        let replies = batch.replies.clone();
        self.taken_since_vacuum += batch.taken.len();
        self.save(batch).await?;

        for (actor, cause) in dead {
            tracing::warn!(actor, ?cause, "a message has become a dead letter");
        }
        for (ticket, answer) in replies {
            if !process.replies.deliver(ticket, answer) {
                hints.insert(Hint::Replies);
            }
        }
        process.hints.give(hints);
        if self.taken_since_vacuum >= VACUUM_ROWS {
            self.taken_since_vacuum = 0;
            process.wants_vacuum.notify_one();
        }
        Ok(true)
    }

    async fn save(&mut self, batch: Batch) -> Result<(), Error> {
        self.lease.turn += 1;
        let is_saved = self.process.backend.save(Batch { lease: self.lease, ..batch }).await?;
        if is_saved { Ok(()) } else { Err(fenced()) }
    }
}

fn fenced() -> Error {
    ErrorKind::Deposed.because("it has been evicted, or the database has gone back in time")
}
