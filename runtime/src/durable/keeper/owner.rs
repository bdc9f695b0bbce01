//! Saving the backlog: whole transactions, in commit order, one batch at a time.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};
use tvar_stm::{atomically, check};

use super::Keeper;
use super::update::Update;
use crate::durable::backend::{Backend, Batch, Row, patience};
use crate::durable::error::Error;
use crate::durable::error::ErrorKind::{Deposed, Unavailable};
use crate::durable::memory::Commit;

/// A batch ends with the transaction that takes it past this size.
const BATCH_BYTES: u64 = 1 << 20;
/// How often an idle owner writes in the time of one lease.
const BEATS_PER_LEASE: u32 = 5;
/// The pauses between tries of a batch grow from the first to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(25), Duration::from_millis(500));
/// Deletions are kept for at least this many positions, and are trimmed this many at a time.
const TRIM_STEP: i64 = 10_000;

impl<B: Backend> Keeper<B> {
    /// Saves until the store is closing and nothing is left.
    pub(super) async fn own(&mut self) -> Result<(), Error> {
        let (mut waiting, mut saved) = (VecDeque::new(), 0);
        loop {
            if waiting.is_empty() {
                let Some(commits) = self.next_commits(saved).await else { break };
                waiting = commits.into();
            }
            let (rows, bytes) = next_batch(&mut waiting);
            let batch = Arc::new(Batch { owner: self.id, start: self.head.position, rows });
            self.save(&batch).await?;
            (self.head.position, saved) = (batch.end(), saved + bytes);
            let copies = Update::of_copies(&self.tables, &batch.rows)?.finish().await?;
            atomically(|tx| {
                copies.apply(tx);
                self.memory.saved.write(tx, saved);
                Ok(self.publish_head(tx))
            })
            .await;
            self.trim().await;
        }
        // If this fails, the lease runs out by itself.
        _ = timeout(self.policy.timeout, self.backend.release(&self.store, self.id)).await;
        Ok(())
    }

    /// Waits for commits past the first `taken` bytes. It gives none when the lease is due, and
    /// `None` when there will be no more.
    async fn next_commits(&self, taken: u64) -> Option<Vec<Commit>> {
        let cut = atomically(|tx| match self.memory.backlog.cut(tx, taken) {
            None => check(self.memory.is_closing(tx)).map(|()| None),
            cut => Ok(cut),
        });
        let cut = match B::IS_SHARED {
            true => timeout(self.policy.lease / BEATS_PER_LEASE, cut).await,
            false => Ok(cut.await),
        };
        cut.map_or(Some(Vec::new()), |cut| Some(cut?.take()))
    }

    /// Tries the same batch until the database has it, or has another owner.
    async fn save(&self, batch: &Arc<Batch>) -> Result<(), Error> {
        let tries = async {
            // A connection that has merely gone stale is no fault, so the first error is free.
            let mut outcome = self.backend.save(&self.store, Arc::clone(batch)).await;
            let mut pause = None;
            loop {
                match (outcome, pause) {
                    (Ok(is_saved), _) => return is_saved,
                    (Err(cause), None) => tracing::debug!(%cause, "saving a batch again"),
                    (Err(cause), Some(pause)) => {
                        self.memory.report_fault(&cause).await;
                        sleep(pause).await;
                    }
                }
                pause = Some(pause.map_or(PAUSES.0, |pause| PAUSES.1.min(pause * 2)));
                outcome = self.backend.save(&self.store, Arc::clone(batch)).await;
            }
        };
        if self.reporting_silence(patience(self.policy.timeout, &batch.rows), tries).await {
            return Ok(());
        }
        Err(Deposed.because(
            "another process has taken the store over, or the database has gone back in time",
        ))
    }

    /// Awaits `work`, and counts the database as failing if that takes longer than `limit`.
    async fn reporting_silence<T>(&self, limit: Duration, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        if let Ok(outcome) = timeout(limit, &mut work).await {
            return outcome;
        }
        if atomically(|tx| Ok(self.memory.fault.read(tx).is_none())).await {
            self.memory.report_fault(&Unavailable.because("it is not responding")).await;
        }
        work.await
    }

    /// Forgets old deletions. It keeps as many positions as there are keys: a follower that is
    /// further behind loses little by loading everything.
    async fn trim(&mut self) {
        let untrimmed = self.head.position - self.head.trimmed;
        if !B::IS_SHARED || untrimmed < 2 * TRIM_STEP {
            return;
        }
        let due = untrimmed - TRIM_STEP.max(self.count_keys().await as i64);
        if due < TRIM_STEP {
            return;
        }
        // Bounded, so that the writers are not kept waiting, but more than a batch can add.
        let horizon = self.head.trimmed + due.min(4 * TRIM_STEP);
        let trimming = self.backend.trim(&self.store, self.id, horizon);
        match self.reporting_silence(self.policy.timeout, trimming).await {
            Ok(()) => self.head.trimmed = horizon,
            Err(cause) => tracing::debug!(%cause, "cannot trim a store's deletions yet"),
        }
    }
}

/// Takes the oldest commits, and gives the last row for each key, and the bytes that they stand for.
fn next_batch(waiting: &mut VecDeque<Commit>) -> (Vec<Row>, u64) {
    let (mut rows, mut bytes) = (Vec::new(), 0);
    while bytes < BATCH_BYTES {
        let Some(commit) = waiting.pop_front() else { break };
        rows.extend(commit.rows);
        bytes += commit.bytes;
    }
    // The sort is stable, so each key's newest row comes first.
    rows.reverse();
    rows.sort_by(|a, b| (&a.collection, &a.key).cmp(&(&b.collection, &b.key)));
    rows.dedup_by(|a, b| (&a.collection, &a.key) == (&b.collection, &b.key));
    (rows, bytes)
}
