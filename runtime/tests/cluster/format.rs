//! What is stored, and what is refused.

use std::time::Duration;

use tvar::cluster::Cluster;
use tvar::cluster::ErrorKind::{Foreign, InUse, Incompatible, Invalid};
use tvar::durable::Store;

use crate::script::{Do::*, *};
use crate::support::{Database, assert_fails};

tests!(both: format_1_opens_whole, another_number_of_partitions_or_a_newer_format_is_refused);

/// Never change the fixtures: users have such databases.
async fn format_1_opens_whole(database: Database) {
    let tables = match database.is_sqlite() {
        true => include_str!("fixtures/format-1-sqlite.sql"),
        false => include_str!("fixtures/format-1-postgres.sql"),
    };
    database.run(&format!("{tables}{}", include_str!("fixtures/format-1-rows.sql"))).await;
    let cluster = open(&database).await;
    assert_eq!(cluster.partitions(), 7);
    until_status(&cluster, |status| status.scheduled == 1).await;
    cluster.send(&at("a"), Note(9)).id("seen").await.unwrap();
    let [dead] = &cluster.dead_letters(0, 10).await.unwrap()[..] else { panic!() };
    assert!(dead.cause == "it failed" && cluster.resend(dead.id).await.unwrap());
    assert_eq!(notes(&cluster, "a").await, [1, 2, 3, 4, 5]);
}

#[tokio::test]
async fn keys_hash_as_they_always_have() {
    let database = Database::sqlite();
    let cluster = Cluster::builder().partitions(1000).open(&database.location).await.unwrap();
    let partitions = ["", "a", "acme", "é\0"].map(|key| cluster.partition_of(&at(key)).unwrap());
    assert_eq!(partitions, [427, 963, 93, 41]);
}

async fn another_number_of_partitions_or_a_newer_format_is_refused(database: Database) {
    let open = |count| Cluster::builder().partitions(count).open(&database.location);
    open(8).await.unwrap().close().await.unwrap();
    assert_fails(open(9).await, Incompatible, "has 8 partitions, not 9");
    database.run("UPDATE tvar_cluster SET version = 2").await;
    assert_fails(open(8).await, Incompatible, "format version 2");
}

#[tokio::test]
async fn a_file_has_one_use_and_one_user() {
    let (ours, theirs) = (Database::sqlite(), Database::sqlite());
    let cluster = open(&ours).await;
    assert_fails(Cluster::builder().open(&ours.location).await, InUse, "in use");
    cluster.close().await.unwrap();
    assert_fails(Store::open(&ours.location, |_| ()).await, Foreign, "tvar::cluster");
    theirs.open(|_| ()).await.0.close().await.unwrap();
    assert_fails(Cluster::builder().open(&theirs.location).await, Foreign, "not a cluster");
}

#[tokio::test]
async fn wrong_settings_are_refused_before_anything_is_made() {
    let (database, builder) = (Database::sqlite(), Script::shut().builder());
    for (wrong, text) in [
        (builder.clone().actor(Script::shut()), "two actors"),
        (builder.clone().partitions(0), "partitions"),
        (builder.clone().partitions(1025), "partitions"),
        (builder.clone().backlog(0), "backlog"),
        (builder.clone().attempts(0), "attempt"),
        (builder.clone().lease(Duration::MAX), "lease"),
        (builder.clone().timeout(Duration::ZERO), "timeout"),
        (builder.clone().step_timeout(Duration::ZERO), "step timeout"),
        (builder.clone().remember_ids(Duration::ZERO), "remembered"),
        (builder.clone().process_name("\0"), "name"),
    ] {
        assert_fails(wrong.open(&database.location).await, Invalid, text);
    }
    assert!(!std::fs::exists(&database.location).unwrap());
}
