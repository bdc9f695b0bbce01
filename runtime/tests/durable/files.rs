//! Which SQLite files open, and how they are shared.

use std::fs;

use tvar::durable::ErrorKind::{Foreign, InUse, Invalid, Unavailable};
use tvar::durable::{Error, Options, Store};
use tvar::try_atomically;

use crate::support::*;

#[tokio::test]
async fn a_foreign_file_is_refused_with_nothing_made_beside_it() {
    let (text, other) = (Database::sqlite(), Database::sqlite());
    fs::write(&text.location, "x").unwrap();
    other.run("PRAGMA user_version = 1; CREATE TABLE t (x)").await;
    for database in [text, other] {
        database.assert_refused(|_| (), Foreign, "store.db: it is not a tvar store").await;
        assert_eq!(fs::read_dir(database.folder.as_ref().unwrap()).unwrap().count(), 1);
    }
}

#[tokio::test]
async fn another_stores_file_is_refused() {
    let database = Database::sqlite();
    database.open_with(Options::new().name("shop"), |_| ()).await.0.close().await.unwrap();
    database.assert_refused(|_| (), Foreign, r#"holds the store "shop""#).await;
}

#[tokio::test]
async fn an_adopted_file_keeps_its_tables() {
    let database = Database::sqlite();
    database
        .run("PRAGMA application_id = 7; CREATE TABLE old (n); INSERT INTO old VALUES (5)")
        .await;
    let import = "INSERT INTO tvar_collections VALUES ('default', 'v', 'var', 1);
                  INSERT INTO tvar_rows SELECT 'default', 'v', 'null', n, 0 FROM old";
    let options = Options::new().adopt(7).on_create(import);
    let (_store, var) = database.open_with(options, |schema| schema.var("v", 0)).await;
    assert_eq!(peek(|tx| var.get(tx)).await, 5);
    assert_eq!(database.column("SELECT CAST(n AS text) FROM old").await, ["5"]);
}

#[tokio::test]
async fn a_file_has_one_store_until_that_is_dropped() {
    let database = Database::sqlite();
    let (store, var) = database.open(|schema| schema.var("v", 0)).await;
    assert_fails(Store::open(&database.location, |_| ()).await, InUse, "in use");
    try_atomically::<_, Error, _>(|tx| var.write(tx, 1)).await.unwrap();
    drop(store);
    let (_store, var) = database.open(|schema| schema.var("v", 0)).await;
    assert_eq!(peek(|tx| var.get(tx)).await, 1);
}

#[tokio::test]
async fn an_open_reader_stops_neither_a_start_nor_a_write() {
    let database = Database::sqlite();
    let (store, var) = database.open(|schema| schema.var("v", 0)).await;
    let mut reader = database.connect().await;
    reader.run("BEGIN; SELECT count(*) FROM tvar_rows").await;
    store.atomically(|tx| var.write(tx, 1)).await.unwrap();
    store.close().await.unwrap();
    let (store, var) = database.open(|schema| schema.var("v", 0)).await;
    store.atomically(|tx| var.modify(tx, |n| *n += 1)).await.unwrap();
    assert_eq!(database.rows().await, ["v null 2"]);
}

#[tokio::test]
async fn a_path_that_cannot_be_a_file_is_named() {
    let database = Database::sqlite();
    let folder = database.folder.as_ref().unwrap().path();
    assert_fails(Store::open(folder, |_| ()).await, Invalid, "not a regular file");
    assert_fails(Store::open(folder.join("no/x.db"), |_| ()).await, Unavailable, "no/x.db");
}
