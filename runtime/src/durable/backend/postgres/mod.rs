//! Stores in PostgreSQL, which many processes share. A deletion leaves a row with no value, for
//! followers to see, until it is trimmed.

pub(crate) mod failure;
pub(crate) mod pool;
mod statements;
mod url;

use std::sync::Arc;
use std::time::Duration;

use tokio_postgres::error::SqlState;
use tokio_postgres::types::ToSql;

use self::failure::{Failure, within};
use self::pool::{Pool, Session};
use self::statements::{CLAIM, DESCRIBE, EVICT, RELEASE, SAVE, TRIM};
pub(crate) use self::url::Url;
use super::{
    Backend, Batch, Claim, Description, Head, Reader, Row, check_format, patience, vanished,
};
use crate::durable::error::Error;
use crate::durable::error::ErrorKind::{Foreign, Incompatible};

/// How many rows a read fetches at a time.
const PAGE_ROWS: usize = 4096;

type Parameters<'a> = [&'a (dyn ToSql + Sync)];

pub(crate) struct Postgres {
    pool: Pool,
    timeout: Duration,
}

impl Postgres {
    /// It connects when it needs to, at most `connections` times at once.
    pub fn new(url: Url, connections: usize, timeout: Duration) -> Result<Self, Error> {
        Ok(Self { pool: Pool::new(url, connections, timeout)?, timeout })
    }

    async fn run(&self, session: &Session<'_>, sql: &str) -> Result<(), Failure> {
        within(self.timeout, session.client().batch_execute(sql)).await
    }

    async fn query(
        &self,
        session: &Session<'_>,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<tokio_postgres::Row>, Failure> {
        within(self.timeout, session.client().query(sql, parameters)).await
    }

    /// Runs one statement on a connection of its own.
    async fn execute(&self, sql: &str, parameters: &Parameters<'_>) -> Result<(), Failure> {
        let session = self.pool.session().await?;
        self.query(&session, sql, parameters).await?;
        Ok(session.finish())
    }

    /// Gives `None` if not even the tables are there.
    async fn has_store(&self, session: &Session<'_>, store: &str) -> Result<Option<bool>, Failure> {
        // Unlike `to_regclass`, a query sees a table that was made while this session waited.
        let tables = "SELECT FROM pg_tables
                      WHERE tablename = 'tvar_format' AND schemaname = current_schema()";
        if self.query(session, tables, &[]).await?.is_empty() {
            return Ok(None);
        }
        let version =
            self.query(session, "SELECT max(version)::bigint FROM tvar_format", &[]).await?;
        check_format(version[0].try_get::<_, Option<i64>>(0)?.unwrap_or(0))?;
        let found =
            self.query(session, "SELECT FROM tvar_stores WHERE name = $1", &[&store]).await?;
        Ok(Some(!found.is_empty()))
    }

    async fn try_create(&self, store: &str, setup: &str) -> Result<(), Failure> {
        let session = self.pool.session().await?;
        let encoding = self.query(&session, "SHOW server_encoding", &[]).await?;
        if !matches!(encoding[0].try_get(0)?, "UTF8" | "SQL_ASCII") {
            return Err(Incompatible.because("the database's encoding must be UTF8").into());
        }
        if self.has_store(&session, store).await? != Some(true) {
            // Processes that start together take turns. The number is "TVAR".
            let begin =
                "BEGIN; SET LOCAL lock_timeout = 0; SELECT pg_advisory_xact_lock(1414938962)";
            self.run(&session, begin).await?;
            let found = self.has_store(&session, store).await?;
            if found.is_none() {
                self.run(&session, include_str!("format.sql")).await?;
            }
            if found != Some(true) {
                self.query(&session, "INSERT INTO tvar_stores (name) VALUES ($1)", &[&store])
                    .await?;
                // The user's statements take as long as they take.
                session.client().batch_execute(setup).await?;
            }
            self.run(&session, "COMMIT").await?;
        }
        Ok(session.finish())
    }

    async fn read_head(&self, session: &mut Session<'_>, store: &str) -> Result<Head, Failure> {
        let statement = session.prepared(Head::QUERY).await?;
        let row = within(self.timeout, session.client().query_opt(&statement, &[&store])).await?;
        let row = row.ok_or_else(vanished)?;
        Ok(Head::from_columns(|column| row.try_get(column))?)
    }

    async fn try_read(&self, store: &str, reader: &mut impl Reader) -> Result<(), Failure> {
        let mut session = self.pool.session().await?;
        self.run(&session, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        let head = self.read_head(&mut session, store).await?;
        let query = "SELECT name, kind, version FROM tvar_collections WHERE store = $1";
        let mut collections = Vec::new();
        for row in self.query(&session, query, &[&store]).await? {
            let name = row.try_get::<_, &str>(0)?.into();
            collections.push(Description { name, kind: row.try_get(1)?, version: row.try_get(2)? });
        }
        let select = "DECLARE page NO SCROLL CURSOR FOR
                      SELECT collection, key, value FROM tvar_rows WHERE store = $1";
        match reader.begin(head, collections)? {
            None => {
                self.query(&session, &format!("{select} AND value IS NOT NULL"), &[&store]).await?
            }
            Some(since) => {
                self.query(&session, &format!("{select} AND position > $2"), &[&store, &since])
                    .await?
            }
        };
        loop {
            // Rows may be large, so the time limit is on silence and not on the whole page.
            let fetch = format!("FETCH {PAGE_ROWS} FROM page");
            let no_parameters: [&str; 0] = [];
            let rows =
                within(self.timeout, session.client().query_raw(&fetch, no_parameters)).await?;
            let (mut rows, mut count) = (std::pin::pin!(rows), 0);
            while let Some(row) = within(self.timeout, next_row(rows.as_mut())).await? {
                reader.row(row.try_get(0)?, row.try_get(1)?, row.try_get(2)?)?;
                count += 1;
            }
            if count < PAGE_ROWS {
                self.run(&session, "COMMIT").await?;
                return Ok(session.finish());
            }
            tokio::task::yield_now().await;
        }
    }

    async fn try_claim(&self, store: &str, claim: &Claim) -> Result<bool, Failure> {
        let Claim { seen, lease_ms, collections, batch } = claim;
        let mut session = self.pool.session().await?;
        self.run(&session, "BEGIN").await?;
        let bid: &Parameters =
            &[&store, &seen.owner, &seen.beat, &seen.position, &batch.owner, lease_ms];
        let is_won = within(self.timeout, session.client().execute(CLAIM, bid)).await? == 1;
        if is_won {
            for Description { name, kind, version } in collections {
                self.query(&session, DESCRIBE, &[&store, &&**name, kind, version]).await?;
            }
            for page in pages(&batch.rows) {
                self.write_rows(&mut session, store, batch, page).await?;
            }
        }
        self.run(&session, "/* tvar */ COMMIT").await?;
        session.finish();
        Ok(is_won)
    }

    async fn try_save(&self, store: &str, batch: &Batch) -> Result<bool, Failure> {
        let mut session = self.pool.session().await?;
        let is_saved = self.write_rows(&mut session, store, batch, &batch.rows).await?;
        session.finish();
        Ok(is_saved)
    }

    /// Writes `rows`, which are all or some of `batch`'s.
    async fn write_rows(
        &self,
        session: &mut Session<'_>,
        store: &str,
        batch: &Batch,
        rows: &[Row],
    ) -> Result<bool, Failure> {
        let statement = session.prepared(SAVE).await?;
        let collections: Vec<_> = rows.iter().map(|row| &*row.collection).collect();
        let keys: Vec<_> = rows.iter().map(|row| &*row.key).collect();
        let values: Vec<_> = rows.iter().map(|row| row.value.as_deref()).collect();
        let parameters: &Parameters =
            &[&store, &batch.owner, &batch.start, &batch.end(), &collections, &keys, &values];
        let saving = session.client().execute(&statement, parameters);
        Ok(within(patience(self.timeout, rows), saving).await? == 1)
    }

    /// Gives the outcome of a write. If the store's row was locked, it clears the way for the next.
    async fn evicting<T>(&self, store: &str, outcome: Result<T, Failure>) -> Result<T, Error> {
        if outcome.as_ref().is_err_and(|failure| failure.is(&SqlState::LOCK_NOT_AVAILABLE)) {
            _ = self.execute(EVICT, &[&store]).await;
        }
        Ok(outcome?)
    }
}

impl Backend for Postgres {
    const IS_SHARED: bool = true;

    async fn create(&self, store: &str, setup: &str) -> Result<(), Error> {
        self.try_create(store, setup).await.map_err(|failure| {
            let is_foreign = failure.is(&SqlState::DUPLICATE_TABLE);
            if is_foreign { Foreign.because(Error::from(failure)) } else { failure.into() }
        })
    }

    async fn head(&self, store: &str) -> Result<Head, Error> {
        let mut session = self.pool.session().await?;
        let head = self.read_head(&mut session, store).await?;
        session.finish();
        Ok(head)
    }

    async fn read<R: Reader>(&self, store: &str, mut reader: R) -> Result<R, Error> {
        self.try_read(store, &mut reader).await?;
        Ok(reader)
    }

    async fn claim(&self, store: &str, claim: Arc<Claim>) -> Result<bool, Error> {
        self.evicting(store, self.try_claim(store, &claim).await).await
    }

    async fn save(&self, store: &str, batch: Arc<Batch>) -> Result<bool, Error> {
        self.evicting(store, self.try_save(store, &batch).await).await
    }

    async fn trim(&self, store: &str, owner: i64, position: i64) -> Result<(), Error> {
        Ok(self.execute(TRIM, &[&store, &owner, &position]).await?)
    }

    async fn release(&self, store: &str, owner: i64) -> Result<(), Error> {
        Ok(self.execute(RELEASE, &[&store, &owner]).await?)
    }

    async fn close(&self) {
        self.pool.disconnect();
    }
}

/// Splits `rows` into runs of about a MiB.
fn pages(rows: &[Row]) -> impl Iterator<Item = &[Row]> {
    let mut bytes = 0;
    rows.split_inclusive(move |row| {
        bytes += row.bytes();
        let is_full = bytes >= 1 << 20;
        if is_full {
            bytes = 0;
        }
        is_full
    })
}

pub(crate) async fn next_row(
    mut rows: std::pin::Pin<&mut tokio_postgres::RowStream>,
) -> Result<Option<tokio_postgres::Row>, tokio_postgres::Error> {
    std::future::poll_fn(|cx| futures_core::Stream::poll_next(rows.as_mut(), cx)).await.transpose()
}
