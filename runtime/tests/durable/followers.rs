//! Several processes on one store. Each `Store` here stands for one.

use std::pin::pin;
use std::time::Duration;

use futures::future::join_all;
use futures::poll;
use tvar::durable::ErrorKind::{Deposed, InDoubt, Incompatible, NotOwner};
use tvar::durable::{Map, Options, Role, Schema, Spec, Store};
use tvar::{Retry, Tx, atomically, check};

use crate::proxy::{Network, Proxy};
use crate::support::*;

on_postgres!(
    a_follower_reads_waits_and_cannot_write,
    a_follower_sees_only_whole_transactions,
    of_many_that_start_together_one_owns,
    closing_hands_over_without_waiting_for_the_lease,
    an_idle_owner_keeps_its_store,
    a_frozen_owner_is_replaced_and_never_answers_again,
    a_claimant_that_freezes_with_the_lock_is_evicted,
    a_follower_behind_the_trimmed_deletions_reloads,
    a_database_that_goes_back_in_time_deposes_its_owner,
    a_newer_follower_upgrades_when_it_takes_over,
    lost_replies_double_nothing,
);

fn numbers(schema: &mut Schema) -> Map<u32, i64> {
    schema.map("numbers")
}

fn brisk() -> Options {
    Options::new().lease(Duration::from_secs(1)).poll_interval(Duration::from_millis(10))
}

fn patient() -> Options {
    brisk().lease(Duration::from_secs(3600)).timeout(Duration::from_secs(60))
}

async fn catch_up(follower: &Store, owner: &Store) {
    let position = peek(|tx| owner.position(tx)).await;
    atomically(|tx| follower.reached(tx, position)).await;
}

async fn a_follower_reads_waits_and_cannot_write(database: Database) {
    let (owner, written) = database.open_with(patient(), numbers).await;
    owner.atomically(|tx| written.insert(tx, 1, 10)).await.unwrap();
    let (follower, read) = database.open_with(patient(), numbers).await;
    assert_eq!(
        peek(|tx| (follower.role(tx), read.get(tx, &1).copied())).await,
        (Role::Follower, Some(10))
    );
    assert_fails(follower.atomically(|tx| read.insert(tx, 1, 0)).await, NotOwner, "follows");

    let mut parked = pin!(follower.atomically(|tx| Ok(*read.get(tx, &2).ok_or(Retry)?)));
    assert!(poll!(&mut parked).is_pending());
    owner.atomically(|tx| written.insert(tx, 2, 20)).await.unwrap();
    assert_eq!(parked.await.unwrap(), 20);

    owner.atomically(|tx| written.remove(tx, &1)).await.unwrap();
    catch_up(&follower, &owner).await;
    assert!(!peek(|tx| read.contains_key(tx, &1)).await);
}

/// Has 16 clients each move a unit between two keys `times` times, and count that under key 100.
async fn shuffle(store: &Store, map: &Map<u32, i64>, times: u32) {
    let client = |client: u32| {
        let (store, map) = (store.clone(), map.clone());
        tokio::spawn(async move {
            for n in 0..times {
                let step = store.atomically(|tx| {
                    map.modify_or_default(tx, (client + n) % 7, |value| *value -= 1)?;
                    map.modify_or_default(tx, 100, |value| *value += 1)
                });
                if let Err(error) = step.await {
                    assert_eq!(error.kind(), InDoubt);
                }
                store.owned().await.unwrap();
            }
        })
    };
    join_all((0..16).map(client)).await.into_iter().for_each(Result::unwrap);
}

async fn watch_until(map: &Map<u32, i64>, count: i64) {
    let whole = |tx: &Tx| {
        assert_eq!(map.values(tx).sum::<i64>(), 0);
        check(map.get(tx, &100) == Some(&count))
    };
    atomically(whole).await;
}

async fn a_follower_sees_only_whole_transactions(database: Database) {
    let (owner, written) = database.open_with(patient(), numbers).await;
    let (_follower, read) = database.open_with(patient(), numbers).await;
    tokio::join!(shuffle(&owner, &written, 50), watch_until(&read, 16 * 50));
}

async fn lost_replies_double_nothing(database: Database) {
    let proxy = Proxy::to(&database).await;
    let (owner, written) = patient().open(&proxy.location, numbers).await.unwrap();
    let (_follower, read) = database.open_with(patient(), numbers).await;
    let mut cuts = 0;
    let cut = async {
        loop {
            let position = peek(|tx| owner.position(tx)).await;
            atomically(|tx| owner.reached(tx, position + 1)).await;
            proxy.network.store(Network::LosingAReply);
            proxy.until(Network::Working).await;
            cuts += 1;
        }
    };
    tokio::select! {
        _ = async { tokio::join!(shuffle(&owner, &written, 10), watch_until(&read, 16 * 10)) } => {}
        () = cut => {}
    }
    assert!(cuts >= 3, "only {cuts} replies were lost");
    assert!(database.rows().await.contains(&"numbers 100 160".to_owned()));
}

async fn of_many_that_start_together_one_owns(database: Database) {
    let stores = join_all((0..6).map(|_| database.open_with(patient(), numbers))).await;
    let owners =
        peek(|tx| stores.iter().filter(|(store, _)| store.role(tx) == Role::Owner).count());
    assert_eq!(owners.await, 1);
    let (other, _) = database.open_with(patient().name("other"), numbers).await;
    assert_eq!(peek(|tx| other.role(tx)).await, Role::Owner);
}

async fn closing_hands_over_without_waiting_for_the_lease(database: Database) {
    let (reader, _) = database.open_with(patient().follow_only(), numbers).await;
    let (first, written) = database.open_with(patient(), numbers).await;
    let (second, read) = database.open_with(patient(), numbers).await;
    first.atomically(|tx| written.insert(tx, 1, 1)).await.unwrap();
    first.close().await.unwrap();
    second.owned().await.unwrap();
    assert_eq!(
        second.atomically(|tx| read.replace(tx, 1, 2).map(|old| old.copied())).await.unwrap(),
        Some(1)
    );
    catch_up(&reader, &second).await;
    assert_eq!(peek(|tx| reader.role(tx)).await, Role::Follower);
}

async fn an_idle_owner_keeps_its_store(database: Database) {
    let (owner, _) = database.open_with(brisk().lease(Duration::from_secs(3)), numbers).await;
    let (follower, _) = database.open_with(brisk(), numbers).await;
    assert!(tokio::time::timeout(Duration::from_secs(4), follower.owned()).await.is_err());
    owner.sync().await.unwrap();
}

async fn a_frozen_owner_is_replaced_and_never_answers_again(database: Database) {
    let proxy = Proxy::to(&database).await;
    let slow_to_notice = brisk().timeout(Duration::from_secs(60));
    let (old, stale) = slow_to_notice.open(&proxy.location, numbers).await.unwrap();
    old.atomically(|tx| stale.insert(tx, 1, 1)).await.unwrap();
    proxy.network.store(Network::Frozen);
    let (new, fresh) = database.open_with(patient(), numbers).await;
    new.owned().await.unwrap();
    new.atomically(|tx| fresh.insert(tx, 1, 2)).await.unwrap();

    assert_eq!(peek(|tx| old.role(tx)).await, Role::Owner);
    let read = old.atomically(|tx| Ok(stale.get(tx, &1).copied()));
    let write = old.atomically(|tx| stale.insert(tx, 9, 9));
    let (read, write, ()) =
        futures::join!(read, write, async { proxy.network.store(Network::Working) });
    assert_fails(read, InDoubt, "taken the store over");
    assert_fails(write, InDoubt, "taken the store over");
    assert_fails(old.closed().await, Deposed, "taken the store over");
    assert_fails(old.atomically(|_| Ok(())).await, Deposed, "taken the store over");
    assert_eq!(database.rows().await, ["numbers 1 2"]);
}

async fn a_claimant_that_freezes_with_the_lock_is_evicted(database: Database) {
    let (first, _) = database.open_with(patient(), numbers).await;
    let proxy = Proxy::to(&database).await;
    let (frozen, _) = patient().open(&proxy.location, numbers).await.unwrap();
    proxy.network.store(Network::FreezingAtCommit);
    first.close().await.unwrap();
    proxy.until(Network::Frozen).await;
    // Opening must not fail because somebody else holds the row.
    let (third, map) = database.open_with(patient(), numbers).await;
    third.owned().await.unwrap();
    third.atomically(|tx| map.insert(tx, 1, 1)).await.unwrap();
    proxy.network.store(Network::Working);
    catch_up(&frozen, &third).await;
    assert_eq!(peek(|tx| frozen.role(tx)).await, Role::Follower);
}

async fn a_follower_behind_the_trimmed_deletions_reloads(database: Database) {
    let (owner, written) = database.open_with(patient(), numbers).await;
    owner.atomically(|tx| written.insert(tx, 0, 0)).await.unwrap();
    let proxy = Proxy::to(&database).await;
    let (follower, read) = patient().open(&proxy.location, numbers).await.unwrap();
    proxy.network.store(Network::Frozen);
    for round in 0..25 {
        let churn = owner.atomically(|tx| {
            (1..=1000).try_for_each(|n| written.insert(tx, round * 1000 + n, 0))?;
            written.retain(tx, |key, _| *key == (round + 1) * 1000)
        });
        churn.await.unwrap();
    }
    assert!(database.column("SELECT key FROM tvar_rows WHERE key = '0'").await.is_empty());
    proxy.network.store(Network::Working);
    catch_up(&follower, &owner).await;
    assert_eq!(peek(|tx| read.keys(tx).copied().collect::<Vec<_>>()).await, [25_000]);
}

async fn a_database_that_goes_back_in_time_deposes_its_owner(database: Database) {
    let (owner, written) = database.open_with(patient(), numbers).await;
    let (follower, read) = database.open_with(patient(), numbers).await;
    owner.atomically(|tx| written.insert(tx, 1, 1)).await.unwrap();
    catch_up(&follower, &owner).await;
    database.run("DELETE FROM tvar_rows; UPDATE tvar_stores SET position = 0").await;
    assert_fails(owner.atomically(|tx| written.insert(tx, 2, 2)).await, InDoubt, "back in time");
    atomically(|tx| check(read.is_empty(tx))).await;
    assert!(database.rows().await.is_empty());
}

async fn a_newer_follower_upgrades_when_it_takes_over(database: Database) {
    let (owner, written) = database.open_with(patient(), numbers).await;
    let (older, _) = database.open_with(patient().follow_only(), numbers).await;
    let spec = Spec::new("numbers", 2).upgrade(1, |n: i64| Ok(n.to_string()));
    let (newer, read) =
        database.open_with(patient(), |schema| schema.map::<u32, String>(spec)).await;
    owner.atomically(|tx| written.insert(tx, 1, 5)).await.unwrap();
    catch_up(&newer, &owner).await;
    assert_eq!(peek(|tx| read.get(tx, &1).cloned()).await.unwrap(), "5");
    assert_eq!(database.rows().await, ["numbers 1 5"]);
    owner.close().await.unwrap();
    newer.owned().await.unwrap();
    assert_eq!(database.rows().await, [r#"numbers 1 "5""#]);
    assert_fails(older.closed().await, Incompatible, "version 2");
}
