//! A database that is slow, or fails.

use std::pin::pin;
use std::time::Duration;

use futures::{FutureExt, poll};
use tokio::task::unconstrained;
use tvar::durable::ErrorKind::{Closed, InDoubt, Invalid, Unavailable};
use tvar::durable::{Error, Options, Schema, Store, Var};
use tvar::{Stop, try_atomically};

use crate::support::*;

on_both_databases!(
    no_answer_shows_what_is_not_saved,
    the_backlog_is_bounded_in_bytes,
    a_full_backlog_does_not_choose_a_branch,
    a_cancelled_transaction_that_has_committed_is_saved,
    closing_reports_what_it_could_not_save,
);

fn impatient() -> Options {
    Options::new().timeout(Duration::from_secs(3))
}

fn with_copy(schema: &mut Schema) -> (Var<u32>, Var<u32>) {
    let var = schema.var("v", 0);
    (var.clone(), schema.saved_copy(&var))
}

async fn no_answer_shows_what_is_not_saved(database: Database) {
    let (store, (var, copy)) = database.open(with_copy).await;
    assert_fails(store.atomically(|tx| copy.write(tx, 1)).await, Invalid, "saved copy");
    let add = || store.atomically(|tx| var.modify(tx, |n| *n += 1));
    let read = || store.atomically(|tx| Ok(var.get(tx)));
    let refuse = || {
        store.try_atomically::<(), Box<dyn std::error::Error>>(|tx| {
            Err(Stop::Abort(var.get(tx).to_string().into()))
        })
    };
    let blocker = database.block().await;
    let (added, seen, refusal) = futures::join!(add(), read(), refuse());
    assert_fails(added, InDoubt, "lock");
    assert_fails(seen, InDoubt, "lock");
    assert_eq!(refusal.unwrap_err().downcast_ref::<Error>().map(Error::kind), Some(Unavailable));
    // From now on the answers are immediate, and writes have no effect.
    assert_fails(
        unconstrained(add()).now_or_never().unwrap(),
        Unavailable,
        "the database is failing",
    );
    assert_fails(store.sync().await, Unavailable, "lock");
    assert_eq!(
        peek(|tx| (var.get(tx), copy.get(tx), store.fault(tx).is_some())).await,
        (1, 0, true)
    );

    drop(blocker);
    store.owned().await.unwrap();
    assert_eq!((read().await.unwrap(), refuse().await.unwrap_err().to_string()), (1, "1".into()));
    assert_eq!(
        (peek(|tx| copy.get(tx)).await, database.rows().await),
        (1, vec!["v null 1".into()])
    );
}

async fn the_backlog_is_bounded_in_bytes(database: Database) {
    let (store, queue) = database
        .open_with(Options::new().backlog(10_000), |schema| schema.queue::<String>("q"))
        .await;
    let push = |items| {
        let queue = &queue;
        unconstrained(try_atomically::<_, Error, _>(move |tx| {
            (0..items).try_for_each(|_| queue.push(tx, "x".repeat(1000)))
        }))
    };
    let blocker = database.block().await;
    let accepted = (0..100).take_while(|_| push(1).now_or_never().is_some()).count();
    assert_eq!(accepted, 9);
    // One that is larger than the whole backlog gets in too, in its turn.
    let mut large = pin!(push(30));
    assert!(poll!(&mut large).is_pending());
    drop(blocker);
    large.await.unwrap();
    store.sync().await.unwrap();
    assert_eq!(database.rows().await.len(), 39);
}

async fn a_full_backlog_does_not_choose_a_branch(database: Database) {
    let options = Options::new().backlog(1);
    let (store, queue) = database.open_with(options, |schema| schema.queue::<u8>("q")).await;
    let blocker = database.block().await;
    let fill = |tx: &_| (1..=3).try_for_each(|item| queue.push(tx, item));
    try_atomically::<_, Error, _>(fill).await.unwrap();
    let pop = |tx: &_| queue.pop(tx).map(Some);
    let mut pops = pin!(unconstrained(futures::future::join3(
        store.atomically(|tx| tx.or_else(|| pop(tx), || Ok(None))),
        try_atomically::<_, Error, _>(|tx| Ok(tx.nested(|| pop(tx)).unwrap_or(None))),
        store.try_atomically(|tx| {
            let pop = || queue.pop::<Box<dyn std::error::Error>>(tx).map(Some);
            tx.or_else(pop, || tvar::abort("the queue is empty".into()))
        }),
    )));
    assert!(poll!(&mut pops).is_pending());
    drop(blocker);
    let (first, second, third) = pops.await;
    let mut items = [first.unwrap(), second.unwrap(), third.unwrap()];
    items.sort();
    assert_eq!(items, [Some(1), Some(2), Some(3)]);
}

async fn a_cancelled_transaction_that_has_committed_is_saved(database: Database) {
    let (store, var) = database.open(|schema| schema.var("v", 0)).await;
    let blocker = database.block().await;
    assert!(unconstrained(store.atomically(|tx| var.write(tx, 1))).now_or_never().is_none());
    drop(blocker);
    store.close().await.unwrap();
    assert_eq!(database.rows().await, ["v null 1"]);
}

async fn closing_reports_what_it_could_not_save(database: Database) {
    let (store, var) = database.open_with(impatient(), |schema| schema.var("v", 0)).await;
    let _blocker = database.block().await;
    let (written, closed) = futures::join!(store.atomically(|tx| var.write(tx, 1)), store.close());
    assert_fails(written, InDoubt, "unknown");
    assert_fails(closed, InDoubt, "could not save");
    assert_eq!(database.rows().await, ["v null 0"]);
}

#[test]
fn a_store_whose_runtime_has_gone_fails_at_once() {
    let database = Database::sqlite();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (store, var) =
        runtime.block_on(Store::open(&database.location, |schema| schema.var("v", 0))).unwrap();
    drop(runtime);
    let write = store.atomically(|tx| var.write(tx, 1));
    assert_fails(futures::executor::block_on(write), Closed, "runtime has shut down");
}
