//! The handle to an open store, and transactions that wait for the database.

use std::fmt;
use std::sync::Arc;

use tvar_stm::{Retry, Stop, Tx, after_attempt, atomically, check, try_atomically};

use super::error::Error;
use super::error::ErrorKind::InDoubt;
use super::memory::{Memory, Role};

/// An open store. Clones share it, and dropping the last one closes it in the background.
///
/// After any crash, the database holds the store's commits up to some point, each of them whole,
/// and every acknowledged one is among them.
#[derive(Clone)]
pub struct Store(Arc<Handle>);

struct Handle {
    memory: Arc<Memory>,
    is_shared: bool,
}

/// What an answer has to wait for.
#[derive(Clone, Copy)]
enum Wait {
    /// A follower has only what is saved.
    Nothing,
    Saved,
    /// Nothing was written, so only a new write can show that this process was still the owner.
    Confirmed,
}

impl Store {
    pub(crate) fn new(memory: Arc<Memory>, is_shared: bool) -> Self {
        Self(Arc::new(Handle { memory, is_shared }))
    }

    /// Runs `transaction` like [`atomically`](crate::atomically), and returns once all that it wrote
    /// to this store, or saw in it, is saved.
    ///
    /// # Errors
    ///
    /// After [`InDoubt`](super::ErrorKind::InDoubt) it has committed in memory, and may or may not
    /// be saved. After any other error it has had no effect. To make a repeat harmless, record an
    /// id in the transaction, and do nothing if it is there already.
    ///
    /// # Cancel safety
    ///
    /// Dropped while the closure waits, it has done nothing. Dropped after the commit, it stays
    /// committed and is saved as usual, but its result is lost. The caller cannot tell which.
    #[track_caller]
    pub fn atomically<T>(
        &self,
        transaction: impl Fn(&Tx) -> Result<T, Stop<Error>>,
    ) -> impl Future<Output = Result<T, Error>> {
        self.try_atomically(transaction)
    }

    /// Like [`atomically`](Self::atomically), for a transaction that can [`abort`](crate::abort)
    /// with an error of its own. A refusal tells its caller something too, so it also waits until
    /// what it saw is saved, and is replaced by the store's error if that fails.
    #[track_caller]
    pub fn try_atomically<T, E: From<Error>>(
        &self,
        transaction: impl Fn(&Tx) -> Result<T, Stop<E>>,
    ) -> impl Future<Output = Result<T, E>> {
        let memory = &*self.0.memory;
        let outcome = try_atomically(move |tx| {
            let role = memory
                .check_open(tx)
                .map_err(|error| Stop::Abort((error.into(), Wait::Nothing)))?;
            match transaction(tx) {
                Ok(value) => {
                    Ok((value, self.wait_for(role, memory.backlog.transaction_bytes(tx) > 0)))
                }
                Err(Stop::Abort(refusal)) => {
                    Err(Stop::Abort((refusal, self.wait_for(role, false))))
                }
                Err(Stop::Retry) => Err(Stop::Retry),
            }
        });
        async move {
            match outcome.await {
                Ok((value, wait)) => match self.settle(wait).await {
                    Ok(()) => Ok(value),
                    Err(cause) => {
                        Err(InDoubt.because(format!("the outcome is unknown: {cause}")).into())
                    }
                },
                Err((refusal, wait)) => {
                    self.settle(wait).await?;
                    Err(refusal)
                }
            }
        }
    }

    /// Waits until every transaction that has committed is saved. This is for those that were run
    /// some other way, as by an actor, or that ended in doubt.
    ///
    /// # Errors
    ///
    /// At once, while the database is failing or if the store has ended.
    pub async fn sync(&self) -> Result<(), Error> {
        let role = atomically(|tx| Ok(self.0.memory.check_open(tx))).await?;
        self.settle(self.wait_for(role, false)).await
    }

    fn wait_for(&self, role: Role, has_written: bool) -> Wait {
        match role {
            Role::Owner if self.0.is_shared && !has_written => Wait::Confirmed,
            Role::Owner => Wait::Saved,
            Role::Follower | Role::Closed => Wait::Nothing,
        }
    }

    async fn settle(&self, wait: Wait) -> Result<(), Error> {
        match wait {
            Wait::Nothing => Ok(()),
            Wait::Saved => self.0.memory.settle(false).await,
            Wait::Confirmed => self.0.memory.settle(true).await,
        }
    }

    /// What this process is to the store, as far as it knows.
    pub fn role(&self, tx: &Tx) -> Role {
        self.0.memory.check_open(tx).unwrap_or(Role::Closed)
    }

    /// Gives the error that a write would get now: this process is a follower, the database is
    /// failing, or the store has ended. A waiting transaction that calls it wakes when that changes.
    pub fn check_writable(&self, tx: &Tx) -> Result<(), Error> {
        self.0.memory.check_writable(tx)
    }

    /// Why the database is failing, if it is. A follower then falls behind, and serves what it has.
    pub fn fault(&self, tx: &Tx) -> Option<Error> {
        self.0.memory.fault.get(tx)
    }

    /// Waits until this process owns the store and the database works.
    ///
    /// # Errors
    ///
    /// If the store ends first.
    pub async fn owned(&self) -> Result<(), Error> {
        let memory = &self.0.memory;
        try_atomically(|tx| {
            memory.check_open(tx).map_err(Stop::Abort)?;
            Ok(check(memory.check_writable(tx).is_ok())?)
        })
        .await
    }

    /// How far the saved state has come, as this process knows it. It grows with each change, and
    /// means the same in every process and after a restart. It covers a transaction once that is
    /// acknowledged.
    pub fn position(&self, tx: &Tx) -> u64 {
        *self.0.memory.position.read(tx)
    }

    /// Waits until this process has all that was saved up to `position`. With the owner's
    /// [`position`](Self::position) after a write, a follower can read that write.
    pub fn reached(&self, tx: &Tx, position: u64) -> Result<(), Retry> {
        check(self.position(tx) >= position)
    }

    /// Stops taking transactions, saves what is left, and lets go of the database, so that a
    /// follower takes over at once.
    ///
    /// # Errors
    ///
    /// [`InDoubt`](super::ErrorKind::InDoubt) if changes are unsaved and the database is failing
    /// after the [timeout](super::Options::timeout); or why the store had ended already.
    pub async fn close(&self) -> Result<(), Error> {
        atomically(|tx| Ok(self.0.memory.begin_closing(tx))).await;
        self.closed().await
    }

    /// Waits until the store has ended, and gives what [`close`](Self::close) would. It ends by
    /// itself when this process is [`Deposed`](super::ErrorKind::Deposed), or follows a store that
    /// it can no longer read. Its collections are stale from then on: open it again.
    pub async fn closed(&self) -> Result<(), Error> {
        atomically(|tx| self.0.memory.outcome.get(tx).ok_or(Retry)).await
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let memory = Arc::clone(&self.memory);
        after_attempt(move || atomically(|tx| Ok(memory.begin_closing(tx))).wait());
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}
