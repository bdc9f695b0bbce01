//! The databases, behind one interface.
//!
//! The database is the only truth: a process holds nothing that it cannot throw away and fetch
//! again. A member's row is the fence for all its partitions. Every [`Batch`] must match the row's
//! `turn` and advances it, and a partition leaves a member only in such a batch, or with the row.
//! So a batch is saved only if its member has owned its partitions, and has saved nothing that it
//! does not know of, ever since it fetched the batch's messages. Clocks decide only when to evict.
//!
//! A cluster is the durable store named [`STORE`], with the tables of `format.sql` beside it.

mod postgres;
pub(super) mod sqlite;

use std::sync::Arc;
use std::time::Duration;

use super::message::{Address, Answer, Incoming, Outgoing, PartitionId};
use super::status::{DeadLetter, Member};
use super::{BoxFuture, Error, ErrorKind};
use crate::durable::backend::Location;
pub(super) use crate::durable::backend::postgres::pool::Listener;

const STORE: &str = "tvar::cluster";
/// The version of the tables. A release that raises it must still open the earlier ones.
const FORMAT_VERSION: i32 = 1;
const DEFAULT_PARTITIONS: u32 = 64;
pub(super) const MAX_PARTITIONS: u32 = 1024;
/// A fetch ends with the message that takes it past this size.
pub(super) const FETCH_BYTES: usize = 16 << 20;
/// The most rows that one call moves out of `tvar_scheduled`, or sweeps from a table.
pub(super) const PAGE_ROWS: usize = 4096;
/// How long a reply waits for its asker.
const REPLY_LIFETIME: Duration = Duration::from_secs(60);

pub(super) type Call<'a, T> = BoxFuture<'a, Result<T, Error>>;

/// Each call is one database transaction. After an error it may have taken effect, or may yet,
/// unless it is one whose errors say [`InDoubt`](ErrorKind::InDoubt) when that is so.
pub(super) trait Backend: Send + Sync {
    /// Whether there may be other processes.
    fn is_shared(&self) -> bool;

    /// Adds the member if it is absent, and raises its turn, which fences its own earlier batches.
    fn join(&self, lease: Lease, name: String) -> Call<'_, ()>;

    /// Saves a batch and renews the lease, unless the member is fenced. Gives whether it did.
    fn save(&self, batch: Batch) -> Call<'_, bool>;

    /// Removes the member, which frees its partitions.
    fn leave(&self, member: i64) -> Call<'_, ()>;

    /// Removes the overdue members, but for `member`.
    fn evict(&self, member: i64) -> Call<'_, ()>;

    /// Gives the members, in the order of their ids, each with its partitions in order.
    fn members(&self) -> Call<'_, Vec<(Member, Vec<PartitionId>)>>;

    /// Gives the oldest messages, in order. An actor's first comes with its state.
    fn fetch(&self, fetch: Fetch) -> Call<'_, Vec<(Incoming, Option<String>)>>;

    /// Moves scheduled messages that are due to the backlogs. Gives the partitions that got some,
    /// and how long it is until the next.
    fn deliver_due(&self, of: Vec<PartitionId>) -> Call<'_, (Vec<PartitionId>, Option<Duration>)>;

    /// Saves messages from outside, but none whose id is remembered. The ids differ from each other.
    /// Its errors tell whether it is in doubt.
    fn post(&self, messages: Vec<(Outgoing, Option<String>)>, remember: Duration) -> Call<'_, ()>;

    /// Gives those of these ids that are remembered.
    fn remembered(&self, ids: Vec<String>) -> Call<'_, Vec<String>>;

    /// Gives each of these partitions' backlog and lag.
    fn backlogs(&self, of: Vec<PartitionId>) -> Call<'_, Vec<(PartitionId, u64, Duration)>>;

    /// Gives the actors in these partitions that have at least `least` messages, and how many.
    fn long_mailboxes(&self, of: Vec<PartitionId>, least: u64) -> Call<'_, Vec<(Address, u64)>>;

    fn replies(&self, tickets: Vec<i64>) -> Call<'_, Vec<(i64, Answer)>>;

    fn state(&self, of: Address) -> Call<'_, Option<String>>;

    /// Counts the scheduled messages, and the dead letters.
    fn counts(&self) -> Call<'_, (u64, u64)>;

    fn dead_letters(&self, after: i64, limit: i64) -> Call<'_, Vec<DeadLetter>>;

    /// Removes a dead letter, perhaps to its backlog. Gives its partition, if it was there. Its
    /// errors tell whether it is in doubt.
    fn remove_dead_letter(&self, id: i64, resend: bool) -> Call<'_, Option<PartitionId>>;

    /// Forgets some expired ids and replies. Gives whether there may be more.
    fn sweep(&self) -> Call<'_, bool>;

    /// Frees the room of the messages that have been taken.
    fn vacuum(&self) -> Call<'_, ()>;

    /// Passes a hint to every process's [`Listener`], if it can. Even an empty one, which is not
    /// passed on, makes sure that this process listens.
    fn announce(&self, hint: String) -> Call<'_, ()>;

    /// Gives up the connections.
    fn close(&self) -> BoxFuture<'_, ()>;
}

/// A member's row, as a write leaves it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Lease {
    pub member: i64,
    /// Counts the writes that the member has tried.
    pub turn: i64,
    pub length: Duration,
}

#[derive(Debug)]
pub(super) struct Fetch {
    pub partitions: Vec<PartitionId>,
    /// Actors whose messages are passed over.
    pub busy: Vec<Address>,
    /// The most messages from each partition.
    pub limit: usize,
}

/// Whole steps, of any number of actors and partitions.
#[derive(Debug, Default)]
pub(super) struct Batch {
    /// The member's row must be at the turn before this one.
    pub lease: Lease,
    /// Those that another member has by now are left to it.
    pub claims: Vec<PartitionId>,
    pub releases: Vec<PartitionId>,
    pub taken: Vec<(PartitionId, i64)>,
    /// Each actor at most once. `None` deletes.
    pub states: Vec<(Address, Option<String>)>,
    pub sends: Vec<Outgoing>,
    pub replies: Vec<(i64, Answer)>,
    /// With their causes.
    pub dead: Vec<(Incoming, String)>,
    pub bytes: usize,
}

/// Opens or creates the cluster, and gives its number of partitions.
pub(super) async fn open(
    location: Location,
    partitions: Option<u32>,
    timeout: Duration,
    listener: Listener,
) -> Result<(Arc<dyn Backend>, u32), Error> {
    match location {
        Location::File(path) => sqlite::open(path, partitions).await,
        Location::Server(url) => postgres::open(*url, partitions, timeout, listener).await,
    }
}

/// The statements that create a cluster.
pub(super) fn creation(tables: &str, partitions: Option<u32>) -> String {
    let partitions = partitions.unwrap_or(DEFAULT_PARTITIONS);
    format!("{tables} INSERT INTO tvar_cluster VALUES ({FORMAT_VERSION}, {partitions});")
}

fn check_version(version: i32) -> Result<(), Error> {
    if version == FORMAT_VERSION {
        return Ok(());
    }
    Err(ErrorKind::Incompatible.because(format!(
        "the cluster has format version {version}, and this program knows {FORMAT_VERSION}"
    )))
}

fn check_partitions(recorded: i32, wanted: Option<u32>) -> Result<u32, Error> {
    let recorded =
        u32::try_from(recorded).ok().filter(|count| (1..=MAX_PARTITIONS).contains(count));
    match (recorded, wanted) {
        (None, _) => Err(ErrorKind::Corrupt.because("its number of partitions is out of range")),
        (Some(recorded), Some(wanted)) if wanted != recorded => Err(ErrorKind::Incompatible
            .because(format!("the cluster has {recorded} partitions, not {wanted}"))),
        (Some(recorded), _) => Ok(recorded),
    }
}

fn in_doubt(cause: impl Into<Error>) -> Error {
    ErrorKind::InDoubt.because(format!("the outcome is unknown: {}", cause.into()))
}

/// An answer from its columns.
fn answer(text: String, is_failure: bool) -> Answer {
    if is_failure { Err(text) } else { Ok(text) }
}
