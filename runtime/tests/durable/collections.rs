//! The collections: that they last, wait and compose.

use std::collections::{BTreeMap, VecDeque};
use std::pin::pin;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures::future::join_all;
use futures::poll;
use tvar::actor::{self, Actor, Addr, Reply, Step};
use tvar::durable::{Error, ErrorKind, Map, Options, OrdMap, Queue, Schema, Var};
use tvar::{Stop, TVar, Tx, abort, check, try_atomically};

use crate::support::*;

on_both_databases!(
    random_changes_match_a_model_after_each_reopening,
    undone_writes_are_not_saved,
    a_queue_waits_for_items_and_for_room,
    writers_of_different_keys_do_not_conflict,
    a_waiting_writer_is_not_woken_by_other_writes,
    the_last_of_many_blind_writes_is_the_one_saved,
    equal_keys_share_one_row,
    an_actor_writes_in_its_step,
    the_database_does_not_grow_with_history,
    a_closed_store_fails_its_waiters_and_its_writers,
);

type All = (Var<u32>, Map<u8, u32>, OrdMap<(u8, String), u32>, Queue<u32>);

fn all(schema: &mut Schema) -> All {
    (schema.var("var", 7), schema.map("map"), schema.ord_map("ord"), schema.queue("queue"))
}

#[derive(Debug, Default, PartialEq)]
struct Model {
    var: u32,
    map: BTreeMap<u8, u32>,
    ord: Vec<((u8, String), u32)>,
    queue: VecDeque<u32>,
}

async fn random_changes_match_a_model_after_each_reopening(database: Database) {
    let (mut random, mut model) =
        (fastrand::Rng::with_seed(1), Model { var: 7, ..Model::default() });
    for _ in 0..6 {
        let (store, (var, map, ord, queue)) = database.open(all).await;
        let contents = |tx: &Tx| Model {
            var: var.get(tx),
            map: map.iter(tx).map(|(key, value)| (*key, *value)).collect(),
            ord: ord.iter(tx).map(|(key, value)| (key.clone(), *value)).collect(),
            queue: queue.iter(tx).copied().collect(),
        };
        assert_eq!(peek(contents).await, model);
        for _ in 0..400 {
            let (step, key, value) = (random.u8(..13), random.u8(..12), random.u32(..1000));
            let pair = (key, key.to_string());
            let change = try_atomically::<_, Error, _>(|tx| match step {
                0 => var.modify(tx, |var| *var += value),
                1 | 2 => map.insert(tx, key, value),
                3 => map.remove(tx, &key),
                4 => map.modify_or_default(tx, key, |old| *old += value),
                5 => map.retain(tx, |_, old| old % 7 != 0),
                6 | 7 => ord.insert(tx, pair.clone(), value),
                8 => ord.pop_first(tx).map(drop),
                9 => queue.push(tx, value),
                10 => queue.push_front(tx, value),
                11 => queue.try_pop(tx).map(drop),
                _ => map.modify(tx, &key, |old| *old += 1).map(drop),
            });
            change.await.unwrap();
            match step {
                0 => model.var += value,
                1 | 2 => drop(model.map.insert(key, value)),
                3 => drop(model.map.remove(&key)),
                4 => *model.map.entry(key).or_default() += value,
                5 => model.map.retain(|_, old| *old % 7 != 0),
                6 | 7 => {
                    model.ord.retain(|(old, _)| *old != pair);
                    model.ord.push((pair, value));
                    model.ord.sort();
                }
                8 => drop(model.ord.drain(..model.ord.len().min(1))),
                9 => model.queue.push_back(value),
                10 => model.queue.push_front(value),
                11 => drop(model.queue.pop_front()),
                _ => model.map.get_mut(&key).into_iter().for_each(|old| *old += 1),
            }
        }
        assert_eq!(peek(contents).await, model);
        store.close().await.unwrap();
    }
}

#[derive(Debug)]
enum Refusal {
    SoldOut,
    Store,
}

impl From<Error> for Refusal {
    fn from(_: Error) -> Self {
        Self::Store
    }
}

async fn undone_writes_are_not_saved(database: Database) {
    let (store, map) = database.open(|schema| schema.map::<u8, u8>("m")).await;
    let ordinary = TVar::new(0);
    let refused = store.try_atomically(|tx| {
        ordinary.write(tx, 1);
        map.insert(tx, 1, 1)?;
        abort::<(), _>(Refusal::SoldOut)
    });
    assert!(matches!(refused.await, Err(Refusal::SoldOut)));
    let chosen = store.atomically(|tx| {
        map.insert(tx, 2, 2)?;
        ordinary.modify(tx, |n| *n += 10);
        let waits = || {
            map.insert(tx, 3, 3)?;
            map.remove(tx, &2)?;
            Err(Stop::Retry)
        };
        tx.or_else(waits, || map.insert(tx, 4, 4))
    });
    chosen.await.unwrap();
    assert_eq!(
        (database.rows().await, ordinary.load()),
        (vec!["m 2 2".into(), "m 4 4".into()], 10)
    );
}

async fn a_queue_waits_for_items_and_for_room(database: Database) {
    let (store, queue) = database.open(|schema| schema.bounded_queue::<u32>("q", 2)).await;
    let consumers = (0..4).map(|_| {
        let (store, queue) = (store.clone(), queue.clone());
        tokio::spawn(async move {
            let mut sum = 0;
            for _ in 0..25 {
                sum += store.atomically(|tx| queue.pop(tx)).await.unwrap();
            }
            sum
        })
    });
    let consumers: Vec<_> = consumers.collect();
    let push = |n| {
        let queue = &queue;
        store.atomically(move |tx| queue.push(tx, n).map(|()| assert!(queue.len(tx) <= 2)))
    };
    assert!(join_all((1..=102).map(push)).await.iter().all(Result::is_ok));
    let taken: u32 = join_all(consumers).await.into_iter().map(Result::unwrap).sum();
    assert_eq!(taken + peek(|tx| queue.iter(tx).sum::<u32>()).await, 102 * 103 / 2);
    assert!(poll!(pin!(push(0))).is_pending());
    assert_eq!(database.rows().await.len(), 2);
}

async fn writers_of_different_keys_do_not_conflict(database: Database) {
    let (store, map) = database.open(|schema| schema.map::<u8, u8>("m")).await;
    store.atomically(|tx| (0..2).try_for_each(|key| map.insert(tx, key, 0))).await.unwrap();
    let (runs, overlap, runtime) =
        (AtomicUsize::new(0), Barrier::new(2), tokio::runtime::Handle::current());
    let write = |key| {
        let writing = store.atomically(|tx| {
            map.modify(tx, &key, |value| *value += 1)?;
            if runs.fetch_add(1, Relaxed) < 2 {
                overlap.wait();
            }
            Ok(())
        });
        runtime.block_on(writing).unwrap();
    };
    std::thread::scope(|threads| {
        threads.spawn(|| write(0));
        threads.spawn(|| write(1));
    });
    assert_eq!(runs.into_inner(), 2);
    assert_eq!(database.rows().await, ["m 0 1", "m 1 1"]);
}

async fn a_waiting_writer_is_not_woken_by_other_writes(database: Database) {
    let (store, (mine, other)) =
        database.open(|schema| (schema.var("a", 0), schema.var("b", 0))).await;
    let (go, runs) = (TVar::new(false), AtomicUsize::new(0));
    let waiter = store.atomically(|tx| {
        runs.fetch_add(1, Relaxed);
        mine.write(tx, 1)?;
        Ok(check(*go.read(tx))?)
    });
    // Each of these is polled only when it is woken.
    let both: futures::stream::FuturesUnordered<_> = [
        futures::future::Either::Left(waiter),
        futures::future::Either::Right(async {
            for n in 0..5 {
                store.atomically(|tx| other.write(tx, n)).await?;
            }
            Ok(go.store(true))
        }),
    ]
    .into_iter()
    .collect();
    futures::TryStreamExt::try_collect::<()>(both).await.unwrap();
    assert_eq!(runs.into_inner(), 2);
}

async fn the_last_of_many_blind_writes_is_the_one_saved(database: Database) {
    let (store, var) = database.open(|schema| schema.var("v", 0)).await;
    for round in 0..20 {
        std::thread::scope(|threads| {
            for thread in 0..4 {
                let var = &var;
                let write = move |n| {
                    try_atomically::<_, Error, _>(|tx| {
                        var.write(tx, round * 1000 + thread * 100 + n)
                    })
                    .wait()
                };
                threads.spawn(move || (0..20).try_for_each(write).unwrap());
            }
        });
        store.sync().await.unwrap();
        assert_eq!(database.rows().await, [format!("v null {}", peek(|tx| var.get(tx)).await)]);
    }
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct AnyCase(String);

impl PartialEq for AnyCase {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for AnyCase {}

impl std::hash::Hash for AnyCase {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.to_ascii_lowercase().hash(state);
    }
}

async fn equal_keys_share_one_row(database: Database) {
    let (store, map) = database.open(|schema| schema.map::<AnyCase, u8>("m")).await;
    store.atomically(|tx| map.insert(tx, AnyCase("Ann".into()), 1)).await.unwrap();
    store.atomically(|tx| map.insert(tx, AnyCase("ANN".into()), 2)).await.unwrap();
    assert_eq!(database.rows().await, [r#"m "Ann" 2"#]);
    store.atomically(|tx| map.remove(tx, &AnyCase("ann".into()))).await.unwrap();
    assert!(database.rows().await.is_empty());
}

async fn the_database_does_not_grow_with_history(database: Database) {
    let (store, map) = database.open(|schema| schema.map::<u32, ()>("m")).await;
    for round in 0..45 {
        let churn = store.atomically(|tx| {
            (round * 1000..(round + 1) * 1000).try_for_each(|key| map.insert(tx, key, ()))?;
            map.retain(tx, |key, ()| key % 1000 == 0)
        });
        churn.await.unwrap();
    }
    store.close().await.unwrap();
    let count = &database.column("SELECT CAST(count(*) AS text) FROM tvar_rows").await[0];
    assert!(count.parse::<u32>().unwrap() < 21_000, "{count} rows");
    assert_eq!(database.rows().await.len(), 45);
}

async fn a_closed_store_fails_its_waiters_and_its_writers(database: Database) {
    let (store, queue) = database.open(|schema| schema.queue::<u8>("q")).await;
    let mut waiter = pin!(store.atomically(|tx| Ok(check(queue.len(tx) > 1)?)));
    assert!(poll!(&mut waiter).is_pending());
    let push = || try_atomically::<_, Error, _>(|tx| queue.push(tx, 1));
    push().await.unwrap();
    store.close().await.unwrap();
    assert_fails(waiter.await, ErrorKind::Closed, "closed");
    assert_fails(push().await, ErrorKind::Closed, "closed");
    assert_eq!(database.rows().await, ["q 0 1"]);
}

struct Counter(Var<u8>);

impl Actor for Counter {
    type Message = Reply<u8>;

    fn handle(&self, tx: &Tx, reply: &Reply<u8>, _: &Addr<Reply<u8>>) -> Step {
        self.0.modify(tx, |count| *count += 1)?;
        reply.send_tx(tx, self.0.get(tx));
        Ok(())
    }
}

async fn an_actor_writes_in_its_step(database: Database) {
    let options = Options::new().backlog(1);
    let (store, count) = database.open_with(options, |schema| schema.var("count", 0)).await;
    let counter = actor::spawn(Counter(count));
    for expected in 1..=3 {
        assert_eq!(counter.ask(|reply| reply).await.unwrap(), expected);
    }
    store.close().await.unwrap();
    let refusal = counter.ask(|reply| reply).await.unwrap_err();
    assert!(refusal.to_string().contains("the store is closed"), "{refusal}");
    assert_eq!(database.rows().await, ["count null 3"]);
}
