//! What a cluster shows of itself.

use std::time::{Duration, SystemTime};

/// Who owns what, and how far behind each partition is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The processes that serve actors, in the order of their ids.
    pub members: Vec<Member>,
    /// Every partition, at the index of its number.
    pub partitions: Vec<Partition>,
    /// How many messages wait for a later time.
    pub scheduled: u64,
    /// How many dead letters there are.
    pub dead_letters: u64,
}

/// A process that serves actors.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// A random number, which is new each time that a process opens the cluster.
    pub id: u64,
    /// Its [`process_name`](super::Builder::process_name).
    pub name: String,
    /// Whether it has been silent for longer than its lease.
    pub is_overdue: bool,
}

/// The state of one partition.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// The [id](Member::id) of the member that owns it, if one does.
    pub owner: Option<u64>,
    /// How many messages are due, and have yet to take effect.
    pub backlog: u64,
    /// How long the oldest of them has waited. It is zero if there are none.
    pub lag: Duration,
}

/// A message that failed every attempt, and has had no effect.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeadLetter {
    /// For [`resend`](super::Cluster::resend) and [`discard`](super::Cluster::discard). It is above
    /// 0, and is never used again.
    pub id: u64,
    /// The receiver's [`NAME`](super::Actor::NAME).
    pub actor: String,
    /// The receiver's key, as JSON.
    pub key: String,
    /// The message, as JSON.
    pub message: String,
    /// The last attempt's error or panic, up to 1,024 characters.
    pub cause: String,
    /// When it was given up, by the database's clock.
    pub died: SystemTime,
}
