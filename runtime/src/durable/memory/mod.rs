//! What transactions share with the task that keeps their store: whether they may write, what
//! they have written, and how much of that is saved.

mod backlog;
mod lane;

use tvar_stm::{Stop, TVar, Tx, abort, atomically, try_atomically};

pub(crate) use self::backlog::{Backlog, Commit};
use super::backend::Row;
use super::error::Error;
use super::error::ErrorKind::{Closed, NotOwner, TooLarge, Unavailable};

/// The most that one transaction may write to a store. A write counts for the JSON of its key and
/// its value, and 128 bytes more.
pub const MAX_TRANSACTION_BYTES: usize = 64 << 20;

/// What a process is to a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// It is the one process that may write.
    Owner,
    /// It reads what the owner has saved, a little later.
    Follower,
    /// It has closed the store, or can no longer use it.
    Closed,
}

#[derive(Clone)]
pub(crate) enum Phase {
    Following,
    Owning,
    /// No more writes are taken, but those made are still being saved.
    Closing,
    Ended(Error),
}

pub(crate) struct Memory {
    pub phase: TVar<Phase>,
    /// Why the database does not answer as it should, while that is so.
    pub fault: TVar<Option<Error>>,
    pub backlog: Backlog,
    /// How many of the backlog's bytes are saved.
    pub saved: TVar<u64>,
    pub position: TVar<u64>,
    /// How the keeper ended, once it has let go of the database.
    pub outcome: TVar<Option<Result<(), Error>>>,
    backlog_limit: u64,
}

impl Memory {
    pub fn new(backlog_limit: usize) -> Self {
        Self {
            phase: TVar::new(Phase::Following),
            fault: TVar::new(None),
            backlog: Backlog::new(),
            saved: TVar::new(0),
            position: TVar::new(0),
            outcome: TVar::new(None),
            backlog_limit: backlog_limit as u64,
        }
    }

    /// The role, or why the store cannot be used.
    pub fn check_open(&self, tx: &Tx) -> Result<Role, Error> {
        match self.phase.read(tx) {
            Phase::Following => Ok(Role::Follower),
            Phase::Owning => Ok(Role::Owner),
            Phase::Closing => Err(closed()),
            Phase::Ended(cause) => Err(cause.clone()),
        }
    }

    pub fn check_owner(&self, tx: &Tx) -> Result<(), Error> {
        match self.check_open(tx)? {
            Role::Owner => Ok(()),
            _ => {
                Err(NotOwner
                    .because("this process follows the store, and only its owner can write"))
            }
        }
    }

    pub fn check_writable(&self, tx: &Tx) -> Result<(), Error> {
        self.check_owner(tx)?;
        self.fault.get(tx).map_or(Ok(()), Err)
    }

    /// Adds a row to the backlog, if the store takes it and once there is room.
    pub fn append<E: From<Error>>(&self, tx: &Tx, row: Row) -> Result<(), Stop<E>> {
        self.check_writable(tx).map_err(Error::into_stop)?;
        let so_far = self.backlog.transaction_bytes(tx);
        if so_far + row.bytes() > MAX_TRANSACTION_BYTES as u64 {
            let cause = format!("the transaction writes more than {MAX_TRANSACTION_BYTES} bytes");
            return Err(TooLarge.because(cause).into_stop());
        }
        // Only a transaction's first write waits, or a large one could wait for itself.
        let unsaved = || self.backlog.appended(tx).saturating_sub(*self.saved.read_untracked(tx));
        if so_far == 0 && unsaved() >= self.backlog_limit {
            // Only now does the outcome depend on it.
            self.saved.read(tx);
            // A plain retry would make `or_else` take another branch.
            return Err(tx.postpone().into());
        }
        Ok(self.backlog.append(tx, Some(row)))
    }

    /// Waits until all that has been committed is saved. To `confirm` is to wait also for a write
    /// that starts now, which shows that no other process had taken over.
    pub async fn settle(&self, confirm: bool) -> Result<(), Error> {
        let mark = try_atomically(|tx| {
            if confirm {
                self.check_writable(tx).map_err(Stop::Abort)?;
                self.backlog.append(tx, None);
            }
            Ok(self.backlog.appended(tx))
        })
        .await?;
        try_atomically(|tx| {
            if *self.saved.read(tx) >= mark {
                return Ok(());
            }
            match (self.phase.read(tx), self.fault.read(tx)) {
                (Phase::Ended(cause), _) | (_, Some(cause)) => abort(cause.clone()),
                _ => Err(Stop::Retry),
            }
        })
        .await
    }

    pub async fn report_fault(&self, cause: &Error) {
        let fault = Unavailable.because(format!("the database is failing ({cause})"));
        if atomically(|tx| Ok(self.fault.replace(tx, Some(fault.clone())).is_none())).await {
            tracing::warn!(%cause, "a store's database is failing");
        }
    }

    pub fn clear_fault(&self, tx: &Tx) {
        // Every writer has read it, so a needless write would make them all run again.
        if self.fault.read(tx).is_some() {
            self.fault.write(tx, None);
            tx.after_commit(|| tracing::info!("a store's database has recovered"));
        }
    }

    /// Stops taking writes.
    pub fn begin_closing(&self, tx: &Tx) {
        if self.check_open(tx).is_ok() {
            self.phase.write(tx, Phase::Closing);
        }
    }

    pub fn is_closing(&self, tx: &Tx) -> bool {
        matches!(self.phase.read(tx), Phase::Closing)
    }
}

pub(crate) fn closed() -> Error {
    Closed.because("the store is closed")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_on_a_transaction_counts_its_own_writes_only() {
        let memory = Memory::new(usize::MAX);
        memory.phase.store(Phase::Owning);
        let megabyte = || Row {
            collection: "c".into(),
            key: "k".repeat((1 << 20) - Row::OVERHEAD as usize),
            value: None,
        };
        let write = |rows| {
            let append_all = |tx: &Tx| (0..rows).try_for_each(|_| memory.append(tx, megabyte()));
            try_atomically(append_all).wait().map_err(|error: Error| error.kind())
        };
        assert_eq!([write(1), write(65), write(64)], [Ok(()), Err(TooLarge), Ok(())]);
    }
}
