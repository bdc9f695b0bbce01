//! An empty database of either kind, and plain SQL beside the store.

use std::fmt::Debug;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tempfile::TempDir;
use tokio_postgres::{NoTls, SimpleQueryMessage};
use tvar::durable::{Error, ErrorKind, Options, Schema, Store};
use tvar::{Tx, atomically};

/// Makes a test of each `async fn(Database)`, for each database.
macro_rules! on_both_databases {
    ($($test:ident),+ $(,)?) => {
        mod sqlite {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 3)]
            async fn $test() {
                crate::support::soon(super::$test(crate::support::Database::sqlite())).await;
            }
        )+}
        on_postgres!($($test),+);
    };
}

macro_rules! on_postgres {
    ($($test:ident),+ $(,)?) => {
        mod postgres {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 3)]
            #[ignore = "needs PostgreSQL: run .ci/durable"]
            async fn $test() {
                crate::support::soon(super::$test(crate::support::Database::postgres().await)).await;
            }
        )+}
    };
}

pub async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(90), work).await.expect("it hangs")
}

/// A file that `.ci/postgres start` made.
pub fn server_file(name: &str) -> PathBuf {
    PathBuf::from(std::env::var("TVAR_TEST_POSTGRES").expect("`.ci/durable` sets it")).join(name)
}

pub struct Database {
    pub location: String,
    pub folder: Option<TempDir>,
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        let location = folder.path().join("store.db").to_str().unwrap().to_owned();
        Self { location, folder: Some(folder) }
    }

    /// A schema of its own on the shared server.
    pub async fn postgres() -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let schema = format!("test_{}_{}", std::process::id(), COUNT.fetch_add(1, Relaxed));
        let url = std::fs::read_to_string(server_file("primary.url")).unwrap();
        let database =
            Self { location: format!("{url}?options=-csearch_path%3D{schema}"), folder: None };
        database.run(&format!("CREATE SCHEMA {schema}")).await;
        database
    }

    pub fn is_sqlite(&self) -> bool {
        self.folder.is_some()
    }

    pub async fn open<T>(&self, declare: impl FnOnce(&mut Schema) -> T) -> (Store, T) {
        Store::open(&self.location, declare).await.unwrap()
    }

    pub async fn open_with<T>(
        &self,
        options: Options,
        declare: impl FnOnce(&mut Schema) -> T,
    ) -> (Store, T) {
        options.open(&self.location, declare).await.unwrap()
    }

    /// Asserts that opening fails so, and changes nothing.
    pub async fn assert_refused<T: Debug>(
        &self,
        declare: impl FnOnce(&mut Schema) -> T,
        kind: ErrorKind,
        text: &str,
    ) {
        let before = self.contents().await;
        assert_fails(Store::open(&self.location, declare).await, kind, text);
        assert!(before == self.contents().await, "the database was changed");
    }

    async fn contents(&self) -> Vec<Vec<u8>> {
        if self.is_sqlite() {
            let read =
                |suffix| std::fs::read(format!("{}{suffix}", self.location)).unwrap_or_default();
            return vec![read(""), read("-wal")];
        }
        let everything =
            "SELECT t::text FROM tvar_stores t UNION SELECT t::text FROM tvar_collections t
                          UNION SELECT t::text FROM tvar_rows t ORDER BY 1";
        self.column(everything).await.into_iter().map(String::into_bytes).collect()
    }

    pub async fn connect(&self) -> Sql {
        if self.is_sqlite() {
            return Sql::Sqlite(rusqlite::Connection::open(&self.location).unwrap());
        }
        let (client, connection) = tokio_postgres::connect(&self.location, NoTls).await.unwrap();
        tokio::spawn(connection);
        Sql::Postgres(client)
    }

    pub async fn run(&self, sql: &str) {
        self.connect().await.run(sql).await;
    }

    /// The first column of a query, which must be text.
    pub async fn column(&self, query: &str) -> Vec<String> {
        match self.connect().await {
            Sql::Sqlite(connection) => {
                let mut query = connection.prepare(query).unwrap();
                query.query_map((), |row| row.get(0)).unwrap().map(Result::unwrap).collect()
            }
            Sql::Postgres(client) => {
                let first = |message| match message {
                    SimpleQueryMessage::Row(row) => row.get(0).map(String::from),
                    _ => None,
                };
                client.simple_query(query).await.unwrap().into_iter().filter_map(first).collect()
            }
        }
    }

    /// Each present row, as `collection key value`.
    pub async fn rows(&self) -> Vec<String> {
        let rows = "SELECT collection || ' ' || key || ' ' || value FROM tvar_rows
                    WHERE value IS NOT NULL ORDER BY collection, key";
        self.column(rows).await
    }

    /// Keeps the store from writing until the result is dropped.
    pub async fn block(&self) -> Sql {
        let mut sql = self.connect().await;
        let postgres = "BEGIN; LOCK tvar_stores IN EXCLUSIVE MODE";
        sql.run(if self.is_sqlite() { "BEGIN IMMEDIATE" } else { postgres }).await;
        sql
    }
}

pub enum Sql {
    Sqlite(rusqlite::Connection),
    Postgres(tokio_postgres::Client),
}

impl Sql {
    pub async fn run(&mut self, sql: &str) {
        match self {
            Self::Sqlite(connection) => connection.execute_batch(sql).unwrap(),
            Self::Postgres(client) => client.batch_execute(sql).await.unwrap(),
        }
    }
}

/// What memory holds, saved or not.
pub async fn peek<T>(look: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(look(tx))).await
}

#[track_caller]
pub fn assert_fails<T: Debug>(outcome: Result<T, Error>, kind: ErrorKind, text: &str) {
    let error = outcome.unwrap_err();
    assert!(
        error.kind() == kind && error.to_string().contains(text),
        "wanted {kind:?} {text:?}, got {error:?}"
    );
}
