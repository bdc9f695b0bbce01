//! The task that keeps memory and the database in step. It follows until it owns, and owns until
//! the store is closed or another process takes over.

mod follower;
mod owner;
mod update;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tvar_stm::{Tx, after_attempt, atomically, check};

use self::update::{Tables, compute};
use super::backend::{Backend, Description, Head};
use super::error::Error;
use super::error::ErrorKind::{Closed, Corrupt, InDoubt, Unavailable};
use super::memory::{self, Memory, Phase};
use super::schema::{Check, Schema};

/// The options that a keeper goes by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    pub timeout: Duration,
    pub lease: Duration,
    pub poll_interval: Duration,
    pub takes_over: bool,
}

pub(crate) struct Keeper<B> {
    backend: B,
    /// The store's encoded name.
    store: String,
    policy: Policy,
    memory: Arc<Memory>,
    tables: Tables,
    /// The number that stands for this keeper in the head.
    id: i64,
    /// The head that memory matches, less the backlog.
    head: Head,
    /// When the owner was last seen to write.
    heard: Instant,
    /// The collections as the database describes them.
    stored: Vec<Description>,
}

impl<B: Backend> Keeper<B> {
    /// Loads the store, takes it if nobody has it, and goes on keeping it in a task.
    pub async fn start(
        backend: B,
        store: String,
        policy: Policy,
        schema: Schema,
    ) -> Result<(), Error> {
        let mut keeper = Self {
            backend,
            store,
            policy,
            memory: schema.memory,
            tables: schema.tables.into(),
            // Positive, since 0 stands for nobody.
            id: (tvar_stm::seam::random() >> 1 | 1) as i64,
            head: Head::default(),
            heard: Instant::now(),
            stored: Vec::new(),
        };
        let farewell = Farewell(Arc::clone(&keeper.memory));
        match keeper.open(schema.checks).await {
            Ok(is_owner) => Ok(drop(tokio::spawn(keeper.run(is_owner, farewell)))),
            Err(error) => {
                keeper.backend.close().await;
                Err(error)
            }
        }
    }

    /// Gives whether it owns the store.
    async fn open(&mut self, checks: Vec<Check>) -> Result<bool, Error> {
        self.load(None).await?;
        let check_all =
            move || atomically(|tx| Ok(checks.iter().try_for_each(|check| check(tx)))).wait();
        compute(self.count_keys().await, check_all)
            .await?
            .map_err(|cause| Corrupt.because(cause))?;
        let is_free = !B::IS_SHARED || self.head.lease_ms == 0;
        if !(is_free && self.policy.takes_over) {
            return Ok(false);
        }
        match self.claim().await {
            // The bid may have won unheard, or met a rival's lock. A follower sorts out both.
            Err(cause) if B::IS_SHARED && cause.kind() == Unavailable => {
                self.memory.report_fault(&cause).await;
                Ok(false)
            }
            outcome => outcome,
        }
    }

    async fn run(mut self, is_owner: bool, farewell: Farewell) {
        let (memory, timeout) = (Arc::clone(&self.memory), self.policy.timeout);
        let outcome = tokio::select! {
            biased;
            outcome = self.keep(is_owner) => outcome,
            () = overdue(&memory, timeout) => Ok(()),
        };
        let cause = outcome.clone().err().unwrap_or_else(memory::closed);
        let has_unsaved = atomically(|tx| {
            memory.phase.write(tx, Phase::Ended(cause.clone()));
            Ok(memory.backlog.appended(tx) > *memory.saved.read(tx))
        })
        .await;
        if let Err(cause) = &outcome {
            tracing::warn!(store = self.store, %cause, "a store has ended");
        }
        let outcome = match outcome {
            Ok(()) if has_unsaved => Err(InDoubt.because(
                "the store was closed with changes that it could not save; none was acknowledged",
            )),
            outcome => outcome,
        };
        // A file whose write is stuck cannot be closed; its thread closes it when it can.
        let limit = if has_unsaved { timeout / 10 } else { timeout };
        _ = tokio::time::timeout(limit, self.backend.close()).await;
        atomically(|tx| Ok(memory.outcome.write(tx, Some(outcome.clone())))).await;
        drop(farewell);
    }

    async fn keep(&mut self, is_owner: bool) -> Result<(), Error> {
        if is_owner || self.follow().await? {
            self.own().await?;
        }
        Ok(())
    }

    async fn count_keys(&self) -> usize {
        let originals = || self.tables.iter().filter(|table| !table.is_saved_copy());
        atomically(|tx| Ok(originals().map(|table| table.len(tx)).sum())).await
    }

    /// Shows that memory matches `self.head`, and so that the database works.
    fn publish_head(&self, tx: &Tx) {
        let position = self.head.position as u64;
        if *self.memory.position.read(tx) != position {
            self.memory.position.write(tx, position);
        }
        self.memory.clear_fault(tx);
    }
}

/// Ends once a store has been closing for `timeout`, and its database is failing.
async fn overdue(memory: &Memory, timeout: Duration) {
    atomically(|tx| check(memory.is_closing(tx))).await;
    sleep(timeout).await;
    atomically(|tx| check(memory.fault.read(tx).is_some())).await;
}

/// Fails all who wait on a store whose keeper panics, or is dropped with its runtime.
struct Farewell(Arc<Memory>);

impl Drop for Farewell {
    fn drop(&mut self) {
        let memory = Arc::clone(&self.0);
        let cause = Closed.because("the store's task has panicked, or its runtime has shut down");
        after_attempt(move || {
            atomically(|tx| {
                if memory.outcome.read(tx).is_none() {
                    memory.phase.write(tx, Phase::Ended(cause.clone()));
                    memory.outcome.write(tx, Some(Err(cause.clone())));
                }
                Ok(())
            })
            .wait();
        });
    }
}
