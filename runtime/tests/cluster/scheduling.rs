//! How steps share a thread with the rest of their process. One thread makes the order certain.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use futures::future::try_join_all;
use tokio::sync::Notify;
use tvar::cluster::{Actor, BoxError, Cluster, Context};

use crate::script::until;
use crate::support::{Database, soon};

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
enum Work {
    Compute,
    Yield,
    Hang,
}

/// Counts the steps that end: each actor's in its state, and all in `steps`.
#[derive(Clone, Default)]
struct Counter {
    steps: Arc<AtomicU32>,
    hangs: Arc<Notify>,
}

impl Actor for Counter {
    const NAME: &str = "counter";
    type Key = u32;
    type State = u32;
    type Message = Work;
    type Reply = ();

    async fn handle(
        &self,
        count: &mut u32,
        work: &Work,
        _: &mut Context<Self>,
    ) -> Result<(), BoxError> {
        match work {
            Work::Compute => std::thread::sleep(Duration::from_millis(5)),
            Work::Yield => tokio::task::yield_now().await,
            Work::Hang => {
                self.hangs.notify_one();
                std::future::pending().await
            }
        }
        *count += 1;
        self.steps.fetch_add(1, Relaxed);
        Ok(())
    }
}

impl Counter {
    /// Opens a cluster whose first fetch brings all of `messages`.
    async fn serve(&self, database: &Database, messages: Vec<(u32, Work)>) -> Cluster {
        let client = Cluster::builder().open(&database.location).await.unwrap();
        let send = |(key, work)| client.send(&Self::at(key), work).into_future();
        try_join_all(messages.into_iter().map(send)).await.unwrap();
        client.close().await.unwrap();
        Cluster::builder().actor(self.clone()).open(&database.location).await.unwrap()
    }
}

/// The task that renews the lease is one of those others.
#[tokio::test]
async fn a_backlog_of_steps_that_never_await_lets_other_tasks_run() {
    const STEPS: u32 = 200;
    for actors in [1, STEPS] {
        let (database, counter) = (Database::sqlite(), Counter::default());
        let messages = (0..STEPS).map(|n| (n % actors, Work::Compute)).collect();
        let _cluster = counter.serve(&database, messages).await;
        let mut seen = 0;
        soon(until(async || {
            let before = std::mem::replace(&mut seen, counter.steps.load(Relaxed));
            assert!(seen - before < STEPS / 4, "{} steps ran with no break", seen - before);
            seen == STEPS
        }))
        .await;
    }
}

#[tokio::test]
async fn closing_saves_the_steps_that_ended_during_a_save() {
    let (database, counter) = (Database::sqlite(), Counter::default());
    let mut messages = vec![(0, Work::Compute)];
    messages.extend([(0, Work::Yield); 3]);
    messages.push((0, Work::Hang));
    let cluster = counter.serve(&database, messages).await;
    soon(counter.hangs.notified()).await;
    soon(cluster.close()).await.unwrap();

    let client = Cluster::builder().open(&database.location).await.unwrap();
    assert_eq!(client.state(&Counter::at(0)).await.unwrap(), Some(4));
}
