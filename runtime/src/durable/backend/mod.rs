//! The databases, behind one small interface of text rows.
//!
//! A back end keeps no state about any store, so one can serve many. `format.sql`, beside each,
//! is format version 1.

mod location;
#[cfg(feature = "postgres")]
pub(crate) mod postgres;
mod sqlite;

use std::sync::Arc;
use std::time::Duration;

use super::error::{Error, ErrorKind};
pub(crate) use location::Location;
pub use location::is_postgres;
#[cfg(feature = "postgres")]
pub(crate) use postgres::Postgres;
pub(crate) use sqlite::Sqlite;

/// The version of the tables. A release that raises it must still open the earlier ones.
const FORMAT_VERSION: i64 = 1;

/// A database that holds stores. Each call is one database transaction, and `store` is an encoded
/// name. After an error the call may or may not have taken effect, and may yet.
pub(crate) trait Backend: Send + Sync + 'static {
    /// Whether other processes may have the store open too, and so may take it over.
    const IS_SHARED: bool;

    /// Creates the tables and the store, if they are absent. With a new store it runs `setup`.
    fn create(&self, store: &str, setup: &str) -> impl Call<()>;

    fn head(&self, store: &str) -> impl Call<Head>;

    /// Shows one snapshot of the store to `reader`.
    fn read<R: Reader>(&self, store: &str, reader: R) -> impl Call<R>;

    /// Makes the claimant the owner, unless the head has changed. Gives whether it did.
    fn claim(&self, store: &str, claim: Arc<Claim>) -> impl Call<bool>;

    /// Saves a batch and renews the lease, unless its owner is fenced. Gives whether it did.
    ///
    /// Repeating the latest batch is harmless. It is a new write, so success also proves that the
    /// first is as safe as the database makes anything.
    fn save(&self, store: &str, batch: Arc<Batch>) -> impl Call<bool>;

    /// Forgets the deletions up to `position`, if `owner` still owns the store.
    fn trim(&self, store: &str, owner: i64, position: i64) -> impl Call<()>;

    /// Ends `owner`'s lease, so that another process need not wait for it.
    fn release(&self, store: &str, owner: i64) -> impl Call<()>;

    /// Gives up the connections.
    fn close(&self) -> impl Future<Output = ()> + Send;
}

/// A call to a [`Backend`].
pub(crate) trait Call<T>: Future<Output = Result<T, Error>> + Send {}

impl<T, F: Future<Output = Result<T, Error>> + Send> Call<T> for F {}

/// Takes in a snapshot of a store.
pub(crate) trait Reader: Send + 'static {
    /// Gives the position after which it wants the changes, or `None` for all present rows.
    fn begin(&mut self, head: Head, collections: Vec<Description>) -> Result<Option<i64>, Error>;

    /// Rows come in any order, each key once. A deletion has no value.
    fn row(&mut self, collection: &str, key: &str, value: Option<&str>) -> Result<(), Error>;
}

/// A store's row in `tvar_stores`, which every write must match: that is the fence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Head {
    /// The latest owner's random number.
    pub owner: i64,
    /// Counts the owners' writes, so that a live owner can be told from a silent one.
    pub beat: i64,
    /// How long the owner may be silent. It is 0 if there is none.
    pub lease_ms: i64,
    /// Counts the rows ever saved.
    pub position: i64,
    /// Deletions up to this position are forgotten.
    pub trimmed: i64,
    /// The previous owner, and the position at which it was replaced.
    pub predecessor: i64,
    pub handover: i64,
}

impl Head {
    /// Selects the columns of [`Self::from_columns`].
    const QUERY: &str = "SELECT owner, beat, lease_ms, position, trimmed, predecessor, handover
                         FROM tvar_stores WHERE name = $1";

    fn from_columns<E>(column: impl Fn(usize) -> Result<i64, E>) -> Result<Self, E> {
        Ok(Self {
            owner: column(0)?,
            beat: column(1)?,
            lease_ms: column(2)?,
            position: column(3)?,
            trimmed: column(4)?,
            predecessor: column(5)?,
            handover: column(6)?,
        })
    }

    /// Whether the rows past `earlier`'s position are all that has changed since. They are not if
    /// deletions are forgotten, or a restore or a failover has taken history away.
    pub fn extends(&self, earlier: &Head) -> bool {
        let shared_history = match earlier.owner {
            owner if owner == self.owner => self.position,
            owner if owner == self.predecessor => self.handover,
            _ => return false,
        };
        (self.trimmed..=shared_history).contains(&earlier.position)
    }
}

/// A row of `tvar_collections`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Description {
    pub name: Arc<str>,
    pub kind: String,
    pub version: i64,
}

/// The new value of one key, or its deletion.
#[derive(Debug)]
pub(crate) struct Row {
    pub collection: Arc<str>,
    pub key: String,
    pub value: Option<String>,
}

impl Row {
    /// Stands for what a row costs besides its key and value.
    pub const OVERHEAD: u64 = 128;

    pub fn bytes(&self) -> u64 {
        Self::OVERHEAD + (self.key.len() + self.value.as_ref().map_or(0, String::len)) as u64
    }
}

/// Whole transactions, with each key at most once. With no rows it only renews the lease.
#[derive(Debug)]
pub(crate) struct Batch {
    pub owner: i64,
    /// The position before it.
    pub start: i64,
    pub rows: Vec<Row>,
}

impl Batch {
    pub fn end(&self) -> i64 {
        self.start + self.rows.len() as i64
    }
}

/// A bid to own a store, with the collections that the claimant adds or upgrades, and their rows.
#[derive(Debug)]
pub(crate) struct Claim {
    pub seen: Head,
    pub lease_ms: i64,
    pub collections: Vec<Description>,
    pub batch: Batch,
}

impl Claim {
    /// The head that it makes.
    pub fn head(&self) -> Head {
        Head {
            owner: self.batch.owner,
            beat: self.seen.beat + 1,
            lease_ms: self.lease_ms,
            position: self.batch.end(),
            trimmed: self.seen.trimmed,
            predecessor: self.seen.owner,
            handover: self.seen.position,
        }
    }
}

/// How long to wait for a write of `rows`: a second more than `timeout` for each MiB.
pub(crate) fn patience(timeout: Duration, rows: &[Row]) -> Duration {
    timeout + Duration::from_micros(rows.iter().map(Row::bytes).sum())
}

/// Runs `work` on a thread where it may block. Its panic is the caller's.
pub(crate) async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| match error.try_into_panic() {
        Ok(panic) => std::panic::resume_unwind(panic),
        Err(_) => ErrorKind::Closed.because("the runtime is shutting down"),
    })
}

fn check_format(version: i64) -> Result<(), Error> {
    match version {
        FORMAT_VERSION => Ok(()),
        ..FORMAT_VERSION => Err(foreign()),
        _ => Err(ErrorKind::Incompatible.because(format!(
            "it has format version {version}, which is newer than this program's {FORMAT_VERSION}"
        ))),
    }
}

fn foreign() -> Error {
    ErrorKind::Foreign.because("it is not a tvar store")
}

fn vanished() -> Error {
    ErrorKind::Corrupt.because("the store is no longer in the database")
}

#[cfg(test)]
mod tests {
    use super::Head;

    #[test]
    fn a_head_extends_only_its_own_remembered_history() {
        let head = Head {
            owner: 2,
            position: 30,
            trimmed: 5,
            predecessor: 1,
            handover: 20,
            ..Head::default()
        };
        let extends = |owner, position| head.extends(&Head { owner, position, ..Head::default() });
        assert!(extends(2, 30) && extends(1, 20) && extends(1, 5));
        assert!(!extends(2, 31), "the database has lost commits");
        assert!(!extends(1, 21), "the new owner never saw position 21");
        assert!(!extends(1, 4), "deletions are forgotten");
        assert!(!extends(7, 10), "nothing is known of that owner");
    }
}
