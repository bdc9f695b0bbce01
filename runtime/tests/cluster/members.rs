//! Several members of one cluster.

use std::time::Duration;

use futures::future::{join_all, try_join_all};
use tvar::cluster::ErrorKind::{InDoubt, Unavailable};
use tvar::cluster::{Cluster, Status};

use crate::proxy::{Network, Proxy};
use crate::script::{Do::*, *};
use crate::support::{Database, assert_fails};

tests!(postgres:
    members_share_evenly_and_hand_over_with_no_lease_or_poll,
    a_member_that_was_cut_off_cannot_save_its_step,
    a_session_that_holds_a_members_row_is_ended,
    a_send_whose_answer_is_lost_is_in_doubt,
    a_process_has_five_connections_at_most,
);

/// With this lease nothing is polled within a test, so all that happens comes from hints.
const HOUR: Duration = Duration::from_secs(3600);

fn shares(status: &Status) -> Vec<usize> {
    let share =
        |id| status.partitions.iter().filter(|partition| partition.owner == Some(id)).count();
    status.members.iter().map(|member| share(member.id)).collect()
}

async fn members_share_evenly_and_hand_over_with_no_lease_or_poll(database: Database) {
    let join =
        |name| Script::shut().builder().lease(HOUR).process_name(name).open(&database.location);
    let mut members = try_join_all(["a", "b", "c"].map(join)).await.unwrap();
    let client = Cluster::builder().lease(HOUR).open(&database.location).await.unwrap();
    let keys = Vec::from_iter((0..64).map(|partition| keys_in(&client, partition).next().unwrap()));
    for (round, even) in (0..).zip([&[22, 21, 21][..], &[32, 32], &[64]]) {
        until_status(&client, |status| shares(status) == even).await;
        let later = keys
            .iter()
            .map(|key| SendAfter(key.clone(), Box::new(Note(round)), Duration::from_millis(5)));
        members[0].ask(&at("a"), All(later.collect()), LONG).await.unwrap();
        until_status(&client, |status| status.scheduled == 0).await;
        for notes in join_all(keys.iter().map(|key| notes(&client, key))).await {
            assert_eq!(notes, Vec::from_iter(0..=round));
        }
        // Dropping closes too.
        members.pop();
    }
    until_status(&client, |status| status.members.is_empty()).await;
}

async fn a_member_that_was_cut_off_cannot_save_its_step(database: Database) {
    let (proxy, stale, fresh) = (Proxy::to(&database).await, Script::shut(), Script::shut());
    let first = stale.builder().partitions(1).lease(HOUR).timeout(LONG);
    let first = first.open(&proxy.location).await.unwrap();
    // With no beat to come, the next thing that it tries to write is this step.
    notes(&first, "a").await;
    first.send(&at("a"), All(vec![Note(1), send("b", Note(1)), WaitWhileShut])).await.unwrap();
    stale.until_stopped(1).await;
    proxy.network.store(Network::Frozen);
    stale.is_open.store(true);
    database.run("UPDATE tvar_members SET expires = 0").await;

    fresh.is_open.store(true);
    let second = fresh.builder().open(&database.location).await.unwrap();
    assert_eq!(second.ask(&at("a"), Note(2), LONG).await.unwrap(), [1, 2]);
    proxy.network.store(Network::Working);
    until_status(&second, |status| status.members.len() == 2).await;
    second.close().await.unwrap();
    assert_eq!((notes(&first, "a").await, notes(&first, "b").await), (vec![1, 2], vec![1]));
}

async fn a_session_that_holds_a_members_row_is_ended(database: Database) {
    let client = Cluster::builder().open(&database.location).await.unwrap();
    database
        .run(
            "INSERT INTO tvar_members VALUES (1, 'cut off', 1, 0);
                  INSERT INTO tvar_owners SELECT generate_series(0, 63), 1",
        )
        .await;
    let mut stuck = database.connect().await;
    stuck.run("/* tvar cluster */ BEGIN; UPDATE tvar_members SET turn = 2").await;
    let _member = open(&database).await;
    assert_eq!(client.ask(&at("a"), Note(1), LONG).await.unwrap(), [1]);
}

async fn a_send_whose_answer_is_lost_is_in_doubt(database: Database) {
    let (member, proxy) = (open(&database).await, Proxy::to(&database).await);
    let client =
        Cluster::builder().timeout(Duration::from_secs(3)).open(&proxy.location).await.unwrap();
    client.send(&at("a"), Note(1)).await.unwrap();
    proxy.network.store(Network::Frozen);
    assert_fails(client.send(&at("a"), Note(2)).id("two").await, InDoubt, "no answer");
    assert_fails(client.send(&at("a"), Note(3)).await, Unavailable, "no answer");
    proxy.network.store(Network::Working);
    client.send(&at("a"), Note(2)).id("two").await.unwrap();
    assert_eq!(notes(&member, "a").await, [1, 2]);
}

async fn a_process_has_five_connections_at_most(database: Database) {
    let name = format!("counted_{}", std::process::id());
    let location = format!("{}&application_name={name}", database.location);
    let cluster = Script::shut().builder().partitions(1024).open(location).await.unwrap();
    let use_all = async |n: u32| {
        cluster.ask(&at(&n.to_string()), Note(n), LONG).await.unwrap();
        assert_eq!(cluster.state(&at(&n.to_string())).await.unwrap().unwrap(), [n]);
    };
    join_all((0..200).map(use_all)).await;
    let sessions =
        format!("SELECT pid::text FROM pg_stat_activity WHERE application_name = '{name}'");
    assert!((4..=5).contains(&database.column(&sessions).await.len()));
    cluster.close().await.unwrap();
    until(async || database.column(&sessions).await.is_empty()).await;
}
