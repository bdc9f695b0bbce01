//! Full partitions.

use std::time::Duration;

use futures::future::try_join_all;
use tvar::cluster::Cluster;
use tvar::cluster::ErrorKind::Full;

use crate::script::{Do::*, *};
use crate::support::{Database, assert_fails};

tests!(both:
    a_full_partition_refuses_only_its_own_senders,
    a_repeat_needs_no_room,
    a_step_waits_for_a_full_receiver,
    a_cycle_of_full_partitions_keeps_moving,
);

async fn a_full_partition_refuses_only_its_own_senders(database: Database) {
    let client = Cluster::builder().partitions(2).backlog(20).timeout(Duration::from_secs(2));
    let client = client.open(&database.location).await.unwrap();
    let [a, b] = [0, 1].map(|partition| keys_in(&client, partition).next().unwrap());
    try_join_all((0..20).map(|n| client.send(&at(&a), Note(n)).into_future())).await.unwrap();
    let (refused, taken) =
        tokio::join!(client.send(&at(&a), Note(99)), client.send(&at(&b), Note(1)));
    assert_fails(refused, Full, "partition 0");
    taken.unwrap();
    client.close().await.unwrap();
    assert_eq!(notes(&open(&database).await, &a).await, Vec::from_iter(0..20));
}

async fn a_repeat_needs_no_room(database: Database) {
    let client = Cluster::builder().backlog(1).timeout(Duration::from_secs(2));
    let client = client.open(&database.location).await.unwrap();
    let send = |id| client.send(&at("a"), Note(1)).id(id).into_future();
    send("first").await.unwrap();
    let (repeat, new) = tokio::join!(send("first"), send("second"));
    repeat.unwrap();
    assert_fails(new, Full, "is full");
    assert_eq!(backlog(&client.status().await.unwrap()), 1);
}

async fn a_step_waits_for_a_full_receiver(database: Database) {
    let script = Script::shut();
    let cluster = script.builder().partitions(3).backlog(8).step_timeout(LONG * 10);
    let cluster = cluster.open(&database.location).await.unwrap();
    let [far, near, bystander] = [0, 1, 2].map(|n| Vec::from_iter(keys_in(&cluster, n).take(2)));
    // One producer is in another partition than its consumer, and one is in the same.
    for (producer, consumer) in [(&bystander[0], &far[0]), (&near[0], &near[1])] {
        cluster.send(&at(consumer), WaitWhileShut).await.unwrap();
        cluster.send(&at(producer), Generate(consumer.clone(), 60)).await.unwrap();
    }
    until_status(&cluster, |status| status.partitions[..2].iter().all(|p| p.backlog >= 8)).await;
    // Each of these takes a batch, in which a producer that did not wait would send one more.
    for n in 0..20 {
        cluster.ask(&at(&bystander[1]), Note(n), LONG).await.unwrap();
    }
    let status = cluster.status().await.unwrap();
    assert!(status.partitions.iter().all(|partition| partition.backlog <= 11), "{status:?}");

    script.is_open.store(true);
    drained(&cluster).await;
    assert_eq!(
        (notes(&cluster, &far[0]).await.len(), notes(&cluster, &near[1]).await.len()),
        (60, 60)
    );
}

async fn a_cycle_of_full_partitions_keeps_moving(database: Database) {
    let cluster = Script::shut().builder().partitions(2).backlog(1).timeout(LONG);
    let cluster = cluster.open(&database.location).await.unwrap();
    let [a, b] = [0, 1].map(|partition| Vec::from_iter(keys_in(&cluster, partition).take(2)));
    let pairs = [(&a[0], &b[0]), (&b[0], &a[0]), (&a[1], &a[0]), (&b[1], &b[1])];
    let balls = pairs.iter().flat_map(|(from, to)| vec![send(from, Bounce((*to).clone(), 10)); 10]);
    cluster.send(&at("start"), All(balls.collect())).await.unwrap();
    drained(&cluster).await;
    for (from, _) in pairs {
        assert_eq!(notes(&cluster, from).await.len(), 10);
    }
}
