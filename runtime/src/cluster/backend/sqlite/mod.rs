//! A cluster in an SQLite file, which one process has to itself.

mod tables;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

pub(in crate::cluster) use self::tables::{Host, Transaction};
use super::{Backend, Call, STORE, check_partitions, check_version, creation};
use crate::cluster::message::Due;
use crate::cluster::{BoxFuture, Error, ErrorKind};
use crate::durable::backend::{Backend as _, Batch, Claim, Sqlite};

pub(in crate::cluster) const TABLES: &str = include_str!("format.sql");

pub(super) async fn open(
    path: PathBuf,
    partitions: Option<u32>,
) -> Result<(Arc<dyn Backend>, u32), Error> {
    let file = Sqlite::open(path, None).await?;
    if let Some(other) = file.stores().await?.iter().find(|store| *store != STORE) {
        return Err(
            ErrorKind::Foreign.because(format!("it holds the store \"{other}\", not a cluster"))
        );
    }
    file.create(STORE, &creation(TABLES, partitions)).await?;
    let setting =
        |query| file.with_connection(move |sql| sql.query_row(query, (), |row| row.get(0)));
    check_version(setting("SELECT coalesce(max(version), 0) FROM tvar_cluster").await?)?;
    let partitions =
        check_partitions(setting("SELECT partitions FROM tvar_cluster").await?, partitions)?;

    // Claiming the store readies the file for writing.
    let seen = file.head(STORE).await?;
    let batch = Batch { owner: 1, start: seen.position, rows: Vec::new() };
    file.claim(STORE, Arc::new(Claim { seen, lease_ms: 0, collections: Vec::new(), batch }))
        .await?;
    file.with_connection(|sql| {
        sql.set_prepared_statement_cache_capacity(32);
        // The file's lock shows that the last process has ended.
        sql.execute("DELETE FROM tvar_members", ())
    })
    .await?;
    Ok((Arc::new(file), partitions))
}

impl Host for Sqlite {
    const IS_SHARED: bool = false;

    fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Transaction) -> rusqlite::Result<T> + Send + 'static,
    ) -> Call<'_, T> {
        Box::pin(
            self.with_connection(|sql| {
                Transaction::run(sql, Due::at(SystemTime::now()).micros, work)
            }),
        )
    }

    fn broadcast(&self, _: String) {}

    fn disconnect(&self) -> BoxFuture<'_, ()> {
        Box::pin(crate::durable::backend::Backend::close(self))
    }
}
