//! Following a store, and taking it over.
//!
//! The lease is only a reason to try: a follower bids once it has seen the same head for that long,
//! by its own clock. The bid succeeds only if the head is still the same, and from then on the
//! former owner's writes match nothing. So no clock can make two owners.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tvar_stm::{atomically, check};

use super::Keeper;
use super::update::{Snapshot, Update, compute};
use crate::durable::backend::{Backend, Batch, Claim, Head};
use crate::durable::error::{Error, ErrorKind};
use crate::durable::memory::Phase;

impl<B: Backend> Keeper<B> {
    /// Follows until it has taken over, which gives true, or the store is closing.
    pub(super) async fn follow(&mut self) -> Result<bool, Error> {
        let memory = Arc::clone(&self.memory);
        loop {
            let poll = async {
                sleep(self.policy.poll_interval).await;
                self.catch_up().await
            };
            let caught_up = tokio::select! {
                biased;
                () = atomically(|tx| check(memory.is_closing(tx))) => return Ok(false),
                caught_up = poll => caught_up,
            };
            let is_owner = match caught_up {
                Ok(()) if self.may_claim() => self.claim().await,
                Ok(()) => Ok(false),
                Err(error) => {
                    // The owner may have been cut off too, so it gets a whole lease to come back.
                    self.heard = Instant::now();
                    Err(error)
                }
            };
            match is_owner {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(error) if error.kind() == ErrorKind::Unavailable => {
                    memory.report_fault(&error).await
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn may_claim(&self) -> bool {
        let lease = Duration::from_millis(self.head.lease_ms.unsigned_abs());
        // The head is its own if the answer to its last bid was lost.
        self.policy.takes_over && (self.head.owner == self.id || self.heard.elapsed() >= lease)
    }

    async fn catch_up(&mut self) -> Result<(), Error> {
        let head = self.backend.head(&self.store).await?;
        if (head.owner, head.position) != (self.head.owner, self.head.position) {
            return self.load(Some(self.head)).await;
        }
        self.note(head);
        Ok(atomically(|tx| Ok(self.publish_head(tx))).await)
    }

    /// Makes memory match the database.
    pub(super) async fn load(&mut self, known: Option<Head>) -> Result<(), Error> {
        let reader = Snapshot::new(Arc::clone(&self.tables), known);
        let snapshot = self.backend.read(&self.store, reader).await?;
        let steps = snapshot.update.finish().await?;
        self.note(snapshot.head);
        self.stored = snapshot.collections;
        atomically(|tx| {
            steps.apply(tx);
            Ok(self.publish_head(tx))
        })
        .await;
        Ok(())
    }

    fn note(&mut self, head: Head) {
        if head != self.head {
            (self.head, self.heard) = (head, Instant::now());
        }
    }

    /// Bids for the store, with the collections that it adds or upgrades. Gives whether it won.
    pub(super) async fn claim(&mut self) -> Result<bool, Error> {
        let mut changed = self.tables.to_vec();
        changed
            .retain(|table| !table.is_saved_copy() && !self.stored.contains(table.description()));
        let collections = changed.iter().map(|table| table.description().clone()).collect();
        let keys = atomically(|tx| Ok(changed.iter().map(|table| table.len(tx)).sum())).await;
        let encode = move || {
            atomically(|tx| {
                Ok(changed.iter().map(|table| table.rows(tx)).collect::<Result<Vec<_>, _>>())
            })
            .wait()
        };
        let rows = compute(keys, encode).await??.into_iter().flatten().collect();
        let claim = Arc::new(Claim {
            seen: self.head,
            lease_ms: self.policy.lease.as_millis() as i64,
            collections,
            batch: Batch { owner: self.id, start: self.head.position, rows },
        });
        // An upgrade need not give the same value twice, and the copies ran it for themselves.
        let copies = Update::of_copies(&self.tables, &claim.batch.rows)?.finish().await?;
        if !self.backend.claim(&self.store, Arc::clone(&claim)).await? {
            return Ok(false);
        }
        self.head = claim.head();
        atomically(|tx| {
            copies.apply(tx);
            if !self.memory.is_closing(tx) {
                self.memory.phase.write(tx, Phase::Owning);
            }
            Ok(self.publish_head(tx))
        })
        .await;
        tracing::debug!(store = self.store, position = self.head.position, "took over a store");
        Ok(true)
    }
}
