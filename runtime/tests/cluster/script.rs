//! An actor that does as its messages say, and ways to wait for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tvar::cluster::{Actor, Addr, BoxError, Builder, Cluster, Context, Status};
use tvar::{TVar, atomically, check};

use crate::support::Database;

/// Makes a test of each `async fn(Database)`, for the databases that are named.
macro_rules! tests {
    (both: $($test:ident),+ $(,)?) => {
        mod sqlite {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                crate::support::soon(super::$test(crate::support::Database::sqlite())).await;
            }
        )+}
        tests!(postgres: $($test),+);
    };
    (postgres: $($test:ident),+ $(,)?) => {
        mod postgres {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            #[ignore = "needs PostgreSQL: run .ci/cluster"]
            async fn $test() {
                crate::support::soon(super::$test(crate::support::Database::postgres().await)).await;
            }
        )+}
    };
}

pub const LONG: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Do {
    /// Appends to the state.
    Note(u32),
    Send(String, Box<Do>),
    SendAfter(String, Box<Do>, Duration),
    All(Vec<Do>),
    /// Sends itself on, this many times, between two keys. Then it notes 0.
    Bounce(String, u32),
    /// Notes 0 at that key, this many times, in a step each.
    Generate(String, u32),
    FailWhileShut(String),
    WaitWhileShut,
    Panic,
    Delete,
}

#[derive(Clone)]
pub struct Script {
    pub is_open: TVar<bool>,
    /// How many steps have met the shut gate.
    pub stopped: Arc<AtomicU32>,
}

impl Actor for Script {
    const NAME: &str = "script";
    type Key = String;
    type State = Vec<u32>;
    type Message = Do;
    type Reply = Vec<u32>;

    async fn handle(
        &self,
        notes: &mut Vec<u32>,
        message: &Do,
        context: &mut Context<Self>,
    ) -> Result<Vec<u32>, BoxError> {
        let actions =
            if let Do::All(actions) = message { actions } else { std::slice::from_ref(message) };
        for action in actions {
            match action.clone() {
                Do::Note(number) => notes.push(number),
                Do::Send(to, message) => context.send(&at(&to), *message)?,
                Do::SendAfter(to, message, delay) => {
                    context.send_after(&at(&to), *message, delay)?
                }
                Do::Bounce(_, 0) => notes.push(0),
                Do::Bounce(to, left) => {
                    context.send(&at(&to), Do::Bounce(context.key().clone(), left - 1))?
                }
                Do::Generate(to, left @ 1..) => {
                    context.send(&at(&to), Do::Note(0))?;
                    context.send(&context.me(), Do::Generate(to, left - 1))?;
                }
                Do::FailWhileShut(cause) if !self.is_open.load() => {
                    self.stopped.fetch_add(1, Relaxed);
                    return Err(cause.into());
                }
                Do::WaitWhileShut => {
                    self.stopped.fetch_add(1, Relaxed);
                    atomically(|tx| check(*self.is_open.read(tx))).await;
                }
                Do::Panic => panic!("as told"),
                Do::Delete => context.delete_state(),
                Do::All(_) | Do::Generate(..) | Do::FailWhileShut(_) => {}
            }
        }
        Ok(notes.clone())
    }
}

impl Script {
    pub fn shut() -> Self {
        Self { is_open: TVar::new(false), stopped: Arc::default() }
    }

    pub fn builder(&self) -> Builder {
        Cluster::builder().actor(self.clone())
    }

    pub async fn until_stopped(&self, steps: u32) {
        until(async || self.stopped.load(Relaxed) >= steps).await;
    }
}

pub fn at(key: &str) -> Addr<Script> {
    Script::at(key.to_owned())
}

pub fn send(to: &str, message: Do) -> Do {
    Do::Send(to.to_owned(), Box::new(message))
}

pub async fn open(database: &Database) -> Cluster {
    Script::shut().builder().open(&database.location).await.unwrap()
}

/// An actor's notes, after all that was sent to it so far.
pub async fn notes(cluster: &Cluster, key: &str) -> Vec<u32> {
    cluster.ask(&at(key), Do::All(Vec::new()), LONG).await.unwrap()
}

/// For what happens in the database, and so cannot be awaited.
pub async fn until(mut is_so: impl AsyncFnMut() -> bool) {
    while !is_so().await {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub async fn until_status(cluster: &Cluster, is_so: impl Fn(&Status) -> bool) {
    until(async || is_so(&cluster.status().await.unwrap())).await;
}

pub fn backlog(status: &Status) -> u64 {
    status.partitions.iter().map(|partition| partition.backlog).sum()
}

pub async fn drained(cluster: &Cluster) {
    until_status(cluster, |status| backlog(status) == 0).await;
}

/// Keys that belong to `partition`.
pub fn keys_in(cluster: &Cluster, partition: u32) -> impl Iterator<Item = String> {
    (0..)
        .map(|n| format!("k{n}"))
        .filter(move |key| cluster.partition_of(&at(key)).unwrap() == partition)
}
