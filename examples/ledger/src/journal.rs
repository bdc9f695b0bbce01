//! The queue of changes between the books and the disk.

use std::sync::Arc;

use tvar::actor::Addr;
use tvar::{CancellationToken, Stop, TQueue, TVar, Tx, abort, try_atomically};

use crate::model::{Change, Error};

/// How many changes may wait for the writer. Further ones wait to be made at all.
const CAPACITY: usize = 1024;

/// A number of changes, counted from the start of the process.
pub type Position = u64;

/// Tells the writer that the journal has changes.
pub struct Save;

#[derive(Clone)]
pub struct Journal {
    queue: TQueue<Change>,
    /// What the writer has taken from the queue. It stays here until it is on disk, so a writer
    /// that fails loses nothing.
    batch: TVar<Arc<[Change]>>,
    appended: TVar<Position>,
    saved: TVar<Position>,
    /// Why the current batch could not be saved.
    fault: TVar<Option<String>>,
    writer: Addr<Save>,
    stopping: CancellationToken,
}

impl Journal {
    pub fn new(writer: Addr<Save>, stopping: CancellationToken) -> Self {
        Self {
            queue: TQueue::bounded(CAPACITY),
            batch: TVar::new(Arc::default()),
            appended: TVar::new(0),
            saved: TVar::new(0),
            fault: TVar::new(None),
            writer,
            stopping,
        }
    }

    /// Adds a change, waiting for room, and returns its position.
    pub fn append(&self, tx: &Tx, change: Change) -> Result<Position, Stop<Error>> {
        self.check_open(tx)?;
        self.queue.push(tx, change)?;
        self.appended.modify(tx, |appended| *appended += 1);
        // If the mailbox is full, the writer has been told already.
        let _ = self.writer.try_tell_tx(tx, Save);
        Ok(self.end(tx))
    }

    /// The position of the latest change.
    pub fn end(&self, tx: &Tx) -> Position {
        *self.appended.read(tx)
    }

    /// How many changes are not on disk.
    pub fn unsaved(&self, tx: &Tx) -> Position {
        self.end(tx) - self.saved.read(tx)
    }

    /// Aborts unless the journal is taking changes.
    pub fn check_open(&self, tx: &Tx) -> Result<(), Stop<Error>> {
        if self.stopping.is_cancelled(tx) {
            return abort(Error::ShuttingDown);
        }
        self.check_disk(tx)
    }

    fn check_disk(&self, tx: &Tx) -> Result<(), Stop<Error>> {
        match self.fault.read(tx) {
            Some(cause) => abort(Error::Disk(cause.clone())),
            None => Ok(()),
        }
    }

    /// Waits until every change up to `position` is on disk, or the disk has failed.
    pub async fn saved_up_to(&self, position: Position) -> Result<(), Error> {
        try_atomically(|tx| {
            if *self.saved.read(tx) >= position {
                return Ok(());
            }
            self.check_disk(tx)?;
            Err(Stop::Retry)
        })
        .await
    }

    /// The changes to save next. It is the same batch until [`Self::finish_batch`] is called.
    pub fn next_batch(&self, tx: &Tx) -> Option<Arc<[Change]>> {
        if self.batch.read(tx).is_empty() {
            self.batch.write(tx, self.queue.drain(tx).into());
        }
        Some(self.batch.get(tx)).filter(|batch| !batch.is_empty())
    }

    /// Records that the batch is on disk, and returns it.
    pub fn finish_batch<'t>(&self, tx: &'t Tx) -> &'t [Change] {
        let batch = self.batch.replace(tx, Arc::default());
        self.saved.modify(tx, |saved| *saved += batch.len() as Position);
        // Every parked transfer has read `fault`, so a needless write would wake them all.
        if self.fault.read(tx).is_some() {
            self.fault.write(tx, None);
        }
        batch
    }

    /// Refuses changes, and fails those who wait for the disk, until the batch is finished.
    pub fn report_fault(&self, cause: String) {
        self.fault.store(Some(cause));
    }
}
