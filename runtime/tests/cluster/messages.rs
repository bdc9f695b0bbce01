//! Sending, asking, reading, and messages for later.

use std::time::{Duration, Instant, SystemTime};

use futures::future::try_join_all;
use tvar::cluster::ErrorKind::{Closed, InDoubt, Invalid, TimedOut, TooLarge};
use tvar::cluster::{Actor, Cluster};

use crate::script::{Do::*, *};
use crate::support::{Database, assert_fails};

tests!(both:
    state_and_waiting_messages_survive_a_restart,
    messages_between_two_keys_keep_their_order,
    a_repeated_id_does_nothing_until_it_is_forgotten,
    a_message_for_later_survives_a_restart_and_is_never_early,
    any_text_is_a_key_and_limits_are_errors,
    more_bytes_than_one_fetch_holds_all_arrive,
    an_ask_that_ends_early_leaves_its_message,
);

async fn state_and_waiting_messages_survive_a_restart(database: Database) {
    let cluster = open(&database).await;
    assert_eq!(cluster.state(&at("a")).await.unwrap(), None);
    assert_eq!(cluster.ask(&at("a"), Note(1), LONG).await.unwrap(), [1]);
    assert_eq!(cluster.state(&at("a")).await.unwrap().unwrap(), [1]);
    cluster.close().await.unwrap();
    assert_fails(cluster.send(&at("a"), Note(9)).await, Closed, "closed");
    assert_fails(cluster.state(&at("a")).await, Closed, "closed");

    let client = Cluster::builder().open(&database.location).await.unwrap();
    client.send(&at("a"), Note(2)).await.unwrap();
    let status = client.status().await.unwrap();
    let behind = &status.partitions[client.partition_of(&at("a")).unwrap() as usize];
    assert!(status.members.is_empty() && behind.owner.is_none());
    assert!(behind.backlog == 1 && backlog(&status) == 1 && behind.lag > Duration::ZERO);
    client.close().await.unwrap();

    let cluster = open(&database).await;
    assert_eq!(notes(&cluster, "a").await, [1, 2]);
    cluster.ask(&at("a"), Delete, LONG).await.unwrap();
    assert_eq!(cluster.state(&at("a")).await.unwrap(), None);
    assert!(notes(&cluster, "a").await.is_empty());
}

async fn messages_between_two_keys_keep_their_order(database: Database) {
    let cluster = open(&database).await;
    let hundred = |from| All((from..from + 100).map(|n| send("b", send("c", Note(n)))).collect());
    for from in (0..1200).step_by(100) {
        cluster.send(&at("a"), hundred(from)).await.unwrap();
    }
    drained(&cluster).await;
    assert_eq!(notes(&cluster, "c").await, Vec::from_iter(0..1200));
}

async fn a_repeated_id_does_nothing_until_it_is_forgotten(database: Database) {
    let cluster = open(&database).await;
    let repeats = (0..20).map(|_| cluster.send(&at("a"), Note(1)).id("x").into_future());
    try_join_all(repeats).await.unwrap();
    cluster.close().await.unwrap();

    let brief = Duration::from_millis(50);
    let cluster = Script::shut().builder().remember_ids(brief);
    let cluster = cluster.open(&database.location).await.unwrap();
    cluster.send(&at("b"), Note(2)).id("x").await.unwrap();
    cluster.send(&at("a"), Note(3)).id("y").await.unwrap();
    until(async || database.column("SELECT id FROM tvar_ids").await == ["x"]).await;
    cluster.send(&at("a"), Note(4)).id("y").await.unwrap();
    assert_eq!((notes(&cluster, "a").await, notes(&cluster, "b").await), (vec![1, 3, 4], vec![]));
}

async fn a_message_for_later_survives_a_restart_and_is_never_early(database: Database) {
    let (cluster, delay, start) =
        (open(&database).await, Duration::from_millis(700), Instant::now());
    cluster.send(&at("a"), Note(9)).after(Duration::MAX).await.unwrap();
    cluster.send(&at("a"), Note(1)).at(SystemTime::UNIX_EPOCH - delay).await.unwrap();
    cluster.send(&at("a"), Note(2)).after(delay).await.unwrap();
    cluster.ask(&at("b"), SendAfter("a".into(), Box::new(Note(3)), delay), LONG).await.unwrap();
    cluster.close().await.unwrap();

    let cluster = open(&database).await;
    until(async || notes(&cluster, "a").await.len() > 1).await;
    assert!(start.elapsed() >= delay);
    until_status(&cluster, |status| status.scheduled == 1).await;
    assert_eq!(notes(&cluster, "a").await, [1, 2, 3]);
}

async fn any_text_is_a_key_and_limits_are_errors(database: Database) {
    let cluster = open(&database).await;
    for (n, key) in (0..).zip(["", "\0", "'); DROP TABLE tvar_states; --", "{\"é\",NULL}\\", "😀"])
    {
        cluster.send(&at(key), Note(n)).id(format!("'{n}\\\"é")).await.unwrap();
        assert_eq!(notes(&cluster, key).await, [n]);
    }
    assert_fails(cluster.send(&at(&"k".repeat(1023)), Note(0)).await, TooLarge, "key");
    assert_fails(
        cluster.send(&at("a"), FailWhileShut("x".repeat(8 << 20))).await,
        TooLarge,
        "value",
    );
    for id in ["", "a\0", &"i".repeat(129)] {
        assert_fails(cluster.send(&at("a"), Note(0)).id(id).await, Invalid, "an id");
    }
    assert_eq!(Script::at("a".into()), at("a"));
    assert!(notes(&cluster, "a").await.is_empty());
}

async fn more_bytes_than_one_fetch_holds_all_arrive(database: Database) {
    let client = Cluster::builder().open(&database.location).await.unwrap();
    for n in 0..3 {
        let padded = All(vec![Generate("x".repeat(6 << 20), 0), Note(n)]);
        client.send(&at("a"), padded).await.unwrap();
    }
    client.send(&at("a"), Note(3)).await.unwrap();
    client.close().await.unwrap();
    assert_eq!(notes(&open(&database).await, "a").await, [0, 1, 2, 3]);
}

async fn an_ask_that_ends_early_leaves_its_message(database: Database) {
    let script = Script::shut();
    let cluster = script.builder().open(&database.location).await.unwrap();
    let (a, message) = (at("a"), All(vec![Note(1), WaitWhileShut]));
    let close = async {
        script.until_stopped(1).await;
        assert_fails(cluster.ask(&a, Note(2), Duration::from_millis(50)).await, TimedOut, "50ms");
        cluster.close().await.unwrap();
    };
    assert_fails(tokio::join!(cluster.ask(&a, message, LONG), close).0, InDoubt, "closed");

    script.is_open.store(true);
    let cluster = script.builder().open(&database.location).await.unwrap();
    assert!(matches!(notes(&cluster, "a").await[..], [1] | [1, 2]));
}
