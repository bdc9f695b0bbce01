//! Steps that fail, and dead letters.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tvar::cluster::ErrorKind::{Corrupt, Failed, Unstorable};
use tvar::cluster::{Actor, BoxError, Cluster, Context};

use crate::script::{Do::*, *};
use crate::support::{Database, assert_fails};

tests!(both:
    a_failed_step_leaves_only_a_dead_letter_which_can_be_resent,
    a_step_that_works_later_keeps_its_place,
    a_stuck_actor_holds_up_no_neighbour,
    every_kind_of_failure_is_named,
);

async fn a_failed_step_leaves_only_a_dead_letter_which_can_be_resent(database: Database) {
    let script = Script::shut();
    let cluster = script.builder().attempts(3).open(&database.location).await.unwrap();
    let message = All(vec![Note(1), send("b", Note(1)), FailWhileShut("no\0pe".into())]);
    cluster.send(&at("a"), message.clone()).await.unwrap();
    cluster.send(&at("a"), Panic).await.unwrap();
    assert_eq!(cluster.ask(&at("a"), Note(2), LONG).await.unwrap(), [2]);
    assert_eq!((notes(&cluster, "b").await, script.stopped.load(Relaxed)), (vec![], 3));
    assert_eq!(cluster.status().await.unwrap().dead_letters, 2);

    let [first] = &cluster.dead_letters(0, 1).await.unwrap()[..] else { panic!() };
    assert_eq!((&*first.actor, &*first.key, &*first.cause), ("script", "\"a\"", "no\u{fffd}pe"));
    assert_eq!(serde_json::from_str::<Do>(&first.message).unwrap(), message);
    let [second] = &cluster.dead_letters(first.id, usize::MAX).await.unwrap()[..] else { panic!() };
    assert_eq!(second.cause, "the step panicked: as told");

    script.is_open.store(true);
    assert!(cluster.resend(first.id).await.unwrap() && !cluster.resend(first.id).await.unwrap());
    assert!(cluster.discard(second.id).await.unwrap() && !cluster.resend(second.id).await.unwrap());
    assert_eq!((notes(&cluster, "a").await, notes(&cluster, "b").await), (vec![2, 1], vec![1]));
    assert_eq!(cluster.dead_letters(0, 10).await.unwrap(), []);
}

async fn a_step_that_works_later_keeps_its_place(database: Database) {
    let script = Script::shut();
    let cluster = script.builder().attempts(100).open(&database.location).await.unwrap();
    cluster.send(&at("a"), All(vec![Note(1), FailWhileShut("not yet".into())])).await.unwrap();
    cluster.send(&at("a"), Note(2)).await.unwrap();
    script.until_stopped(2).await;
    script.is_open.store(true);
    assert_eq!(notes(&cluster, "a").await, [1, 2]);
}

async fn a_stuck_actor_holds_up_no_neighbour(database: Database) {
    let script = Script::shut();
    let cluster = script.builder().partitions(1).step_timeout(LONG * 10);
    let cluster = cluster.open(&database.location).await.unwrap();
    // More than a fetch takes, and with a step before the stuck one.
    let mut flood = vec![send("stuck", Note(7)), send("stuck", WaitWhileShut)];
    flood.extend(vec![send("stuck", All(vec![])); 1500]);
    cluster.ask(&at("a"), All(flood), LONG).await.unwrap();
    assert_eq!(cluster.ask(&at("b"), Note(1), LONG).await.unwrap(), [1]);
    until(async || cluster.state(&at("stuck")).await.unwrap() == Some(vec![7])).await;
    script.is_open.store(true);
    drained(&cluster).await;
}

/// Has the name of `Script`, and other types.
struct Divider;

impl Actor for Divider {
    const NAME: &str = "script";
    type Key = String;
    type State = f64;
    type Message = f64;
    type Reply = ();

    async fn handle(
        &self,
        state: &mut f64,
        by: &f64,
        _: &mut Context<Self>,
    ) -> Result<(), BoxError> {
        Ok(*state /= by)
    }
}

struct Absent;

impl Actor for Absent {
    const NAME: &str = "absent";
    type Key = ();
    type State = ();
    type Message = ();
    type Reply = ();

    async fn handle(&self, (): &mut (), (): &(), _: &mut Context<Self>) -> Result<(), BoxError> {
        Ok(())
    }
}

async fn every_kind_of_failure_is_named(database: Database) {
    let cluster = Script::shut().builder().attempts(1).step_timeout(Duration::from_millis(20));
    let cluster = cluster.open(&database.location).await.unwrap();
    assert_fails(cluster.ask(&at("a"), WaitWhileShut, LONG).await, Failed, "longer than 20ms");
    assert_fails(cluster.ask(&Absent::at(()), (), LONG).await, Failed, "no actor named \"absent\"");
    assert_fails(
        cluster.ask(&at("a"), send(&"k".repeat(2000), Note(0)), LONG).await,
        Failed,
        "limit is 1024",
    );
    let (a, b) = (Divider::at("a".into()), Divider::at("b".into()));
    assert_fails(cluster.ask(&a, 1.0, LONG).await, Failed, "the message does not decode");
    cluster.ask(&at("a"), Note(1), LONG).await.unwrap();
    cluster.close().await.unwrap();

    let cluster =
        Cluster::builder().actor(Divider).attempts(1).open(&database.location).await.unwrap();
    assert_fails(cluster.ask(&a, 1.0, LONG).await, Failed, "the state does not decode");
    assert_fails(cluster.state(&a).await, Corrupt, "the state does not decode");
    assert_eq!(cluster.state(&at("a")).await.unwrap().unwrap(), [1]);
    assert_fails(cluster.ask(&b, 0.0, LONG).await, Failed, "cannot be stored");
    assert_fails(cluster.send(&b, f64::NAN).await, Unstorable, "cannot be stored");
}
