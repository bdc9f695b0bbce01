//! Formats, versions and upgrades: what opens, and what is refused unchanged.

use serde::{Deserialize, Serialize};
use tvar::durable::ErrorKind::{Corrupt, Incompatible};
use tvar::durable::{Map, Options, OrdMap, Queue, Schema, Spec, Var};

use crate::support::*;

on_both_databases!(
    format_version_1_opens,
    rows_are_written_as_in_format_version_1,
    an_upgrade_runs_once_and_shuts_out_older_programs,
    what_cannot_be_read_is_refused_by_name,
    unknown_collections_are_kept,
    a_newer_format_is_refused,
    statements_run_once_with_the_creation,
);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
    tags: Vec<String>,
}

type Fixture = (Var<u32>, Queue<String>, OrdMap<(u8, String), f64>, Map<String, User>);

fn fixture(schema: &mut Schema) -> Fixture {
    (
        schema.var("count", 0),
        schema.queue("jobs"),
        schema.ord_map("nul\0"),
        schema.map(Spec::new("users", 3)),
    )
}

fn zoe() -> User {
    User { name: "Zoë".into(), tags: vec!["x".into()] }
}

async fn fill(database: &Database) {
    let (sqlite, postgres) = (
        include_str!("fixtures/format-1-sqlite.sql"),
        include_str!("fixtures/format-1-postgres.sql"),
    );
    database.run(if database.is_sqlite() { sqlite } else { postgres }).await;
}

async fn format_version_1_opens(database: Database) {
    fill(&database).await;
    let (store, (count, jobs, floats, users)) = database.open(fixture).await;
    let check = store.atomically(|tx| {
        assert_eq!((count.get(tx), store.position(tx)), (42, 8));
        assert_eq!(jobs.iter(tx).collect::<Vec<_>>(), ["first", "second", "third"]);
        assert_eq!(floats.get(tx, &(1, "a\0".to_owned())), Some(&0.1));
        assert_eq!(users.iter(tx).collect::<Vec<_>>(), [(&"zoë".to_owned(), &zoe())]);
        count.write(tx, 43)
    });
    check.await.unwrap();
    assert_eq!(database.rows().await[0], "count null 43");
}

async fn rows_are_written_as_in_format_version_1(database: Database) {
    let (store, (count, jobs, floats, users)) = database.open(fixture).await;
    let write = store.atomically(|tx| {
        count.write(tx, 42)?;
        jobs.push(tx, "second".into())?;
        jobs.push(tx, "third".into())?;
        jobs.push_front(tx, "first".into())?;
        floats.insert(tx, (1, "a\0".into()), 0.1)?;
        users.insert(tx, "zoë".into(), zoe())
    });
    write.await.unwrap();
    let frozen = Database::sqlite();
    fill(&frozen).await;
    assert_eq!(database.rows().await, frozen.rows().await);
    let collections = "SELECT name || kind || version FROM tvar_collections ORDER BY name";
    assert_eq!(database.column(collections).await, frozen.column(collections).await);
}

async fn an_upgrade_runs_once_and_shuts_out_older_programs(database: Database) {
    let first = |schema: &mut Schema| schema.map::<u32, u32>("m");
    let (store, map) = database.open(first).await;
    store.atomically(|tx| (0..12_000).try_for_each(|n| map.insert(tx, n, n))).await.unwrap();
    store.close().await.unwrap();

    let third = || Spec::<String>::new("m", 3);
    database
        .assert_refused(
            |schema| schema.map::<u32, _>(third()),
            Incompatible,
            "no upgrade from its version 1",
        )
        .await;
    let picky = third()
        .upgrade(1, |n: u32| if n == 77 { Err("unlucky".into()) } else { Ok(String::new()) });
    database
        .assert_refused(
            |schema| schema.map::<u32, _>(picky),
            Corrupt,
            "key 77 does not decode: unlucky",
        )
        .await;

    let random = third().upgrade(1, |n: u32| Ok(format!("{n} {}", fastrand::u64(..))));
    let (store, (map, copy)) = database
        .open(|schema| {
            let map = schema.map::<u32, _>(random);
            (map.clone(), schema.saved_copy(&map))
        })
        .await;
    let upgraded = peek(|tx| map.get(tx, &11_999).cloned()).await;
    assert!(upgraded.as_ref().unwrap().starts_with("11999 "));
    assert_eq!(peek(|tx| copy.get(tx, &11_999).cloned()).await, upgraded);
    store.close().await.unwrap();

    database.assert_refused(first, Incompatible, r#""m": it has version 3, which is newer"#).await;
    let (_store, map) = database.open(|schema| schema.map::<u32, _>(third())).await;
    assert_eq!(peek(|tx| (map.len(tx), map.get(tx, &11_999).cloned())).await, (12_000, upgraded));
}

async fn what_cannot_be_read_is_refused_by_name(database: Database) {
    fill(&database).await;
    let wrong_type = |schema: &mut Schema| (schema.var("new", 0), schema.queue::<u8>("jobs"));
    database.assert_refused(wrong_type, Corrupt, r#"collection "jobs": the row with key"#).await;
    database
        .assert_refused(|schema| schema.queue::<u32>("count"), Incompatible, "stored as a var")
        .await;
    let unhappy = |schema: &mut Schema| {
        let count = schema.var("count", 0);
        schema.check(move |tx| Err(format!("the count is {}", count.read(tx)).into()));
    };
    database.assert_refused(unhappy, Corrupt, "the count is 42").await;
    database.run(r#"UPDATE tvar_rows SET key = ' "zoë"' WHERE key = '"zoë"'"#).await;
    database.assert_refused(fixture, Corrupt, "would write that key differently").await;
    database.run("DELETE FROM tvar_collections WHERE name = 'count'").await;
    database
        .assert_refused(|schema| schema.var("count", 0), Corrupt, "no entry in tvar_collections")
        .await;
}

async fn unknown_collections_are_kept(database: Database) {
    fill(&database).await;
    let mut expected = database.rows().await;
    let (store, var) = database.open(|schema| schema.var("zero", 1)).await;
    store.atomically(|tx| var.write(tx, 0)).await.unwrap();
    store.close().await.unwrap();
    expected.push("zero null 0".into());
    assert_eq!(database.rows().await, expected);
    database.open(fixture).await;
}

async fn a_newer_format_is_refused(database: Database) {
    fill(&database).await;
    database
        .run(if database.is_sqlite() {
            "PRAGMA user_version = 2"
        } else {
            "UPDATE tvar_format SET version = 2"
        })
        .await;
    database.assert_refused(fixture, Incompatible, "format version 2").await;
}

async fn statements_run_once_with_the_creation(database: Database) {
    let view = "CREATE VIEW counts AS SELECT value FROM tvar_rows WHERE collection = 'count'";
    let broken = Options::new().on_create(format!("{view}; nonsense"));
    assert!(broken.open(&database.location, fixture).await.is_err());
    for _ in 0..2 {
        let (store, _) = database.open_with(Options::new().on_create(view), fixture).await;
        store.close().await.unwrap();
    }
    assert_eq!(database.column("SELECT value FROM counts").await, ["0"]);
}
