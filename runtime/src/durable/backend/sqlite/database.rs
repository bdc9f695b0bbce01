//! The SQL. Everything here blocks.

use std::path::Path;
use std::time::Duration;

use rusqlite::TransactionBehavior::Immediate;
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::Failure;
use super::file::LockedFile;
use crate::durable::backend::{
    Batch, Claim, Description, FORMAT_VERSION, Head, Reader, check_format, foreign, vanished,
};
use crate::durable::error::ErrorKind::Corrupt;

const APPLICATION_ID: i32 = i32::from_be_bytes(*b"TVAR");

pub(super) struct Database {
    // Closed before the lock is given up.
    pub connection: Connection,
    file: LockedFile,
    has_tables: bool,
}

impl Database {
    pub fn open(path: &Path, adopted: Option<i32>) -> Result<Self, Failure> {
        let file = LockedFile::open(path, &[APPLICATION_ID, adopted.unwrap_or(APPLICATION_ID)])?;
        let connection =
            Connection::open_with_flags(&file.path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        // Until it is claimed the file may yet be refused, so closing must not write to it.
        connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.busy_timeout(Duration::from_secs(1))?;
        // The write-ahead log may hold a later header than the file does.
        let pragma = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
        let id = pragma("application_id")?;
        let has_tables = id == i64::from(APPLICATION_ID);
        if has_tables {
            check_format(pragma("user_version")?)?;
        } else if pragma("page_count")? > 0 && Some(id) != adopted.map(i64::from) {
            return Err(foreign().into());
        }
        // With these, a commit returns only once the disk has it.
        connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")?;
        Ok(Self { connection, file, has_tables })
    }

    pub fn stores(&self) -> Result<Vec<String>, Failure> {
        if !self.has_tables {
            return Ok(Vec::new());
        }
        let mut names = self.connection.prepare("SELECT name FROM tvar_stores")?;
        Ok(names.query_map((), |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    pub fn create(&mut self, store: &str, setup: &str) -> Result<(), Failure> {
        if self.stores()?.iter().any(|name| name == store) {
            return Ok(());
        }
        let creation = self.connection.transaction_with_behavior(Immediate)?;
        if !self.has_tables {
            creation.pragma_update(None, "application_id", APPLICATION_ID)?;
            creation.pragma_update(None, "user_version", FORMAT_VERSION)?;
            creation.execute_batch(include_str!("format.sql"))?;
        }
        creation.execute("INSERT INTO tvar_stores (name) VALUES (?)", [store])?;
        creation.execute_batch(setup)?;
        creation.commit()?;
        self.has_tables = true;
        Ok(())
    }

    pub fn head(&self, store: &str) -> Result<Head, Failure> {
        let head = self
            .connection
            .query_row(Head::QUERY, [store], |row| Head::from_columns(|n| row.get(n)));
        Ok(head.optional()?.ok_or_else(vanished)?)
    }

    pub fn read<R: Reader>(&self, store: &str, mut reader: R) -> Result<R, Failure> {
        let snapshot = self.connection.unchecked_transaction()?;
        let collections = snapshot
            .prepare("SELECT name, kind, version FROM tvar_collections WHERE store = ?")?
            .query_map([store], |row| {
                Ok(Description { name: row.get(0)?, kind: row.get(1)?, version: row.get(2)? })
            })?
            .collect::<Result<_, _>>()?;
        let since = reader.begin(self.head(store)?, collections)?;
        assert!(since.is_none(), "a file keeps no deletions, so it can only be read whole");
        let mut query =
            snapshot.prepare("SELECT collection, key, value FROM tvar_rows WHERE store = ?")?;
        let mut rows = query.query([store])?;
        while let Some(row) = rows.next()? {
            let text = |column| {
                let not_text = |error| Corrupt.because(format!("a row is not text: {error}"));
                row.get_ref_unwrap(column).as_str().map_err(not_text)
            };
            reader.row(text(0)?, text(1)?, Some(text(2)?))?;
        }
        Ok(reader)
    }

    /// Nobody else can have the file, so a claim never fails for a changed head.
    pub fn claim(&mut self, store: &str, claim: &Claim) -> Result<bool, Failure> {
        self.connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        self.connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16777216;
             PRAGMA cache_size = -16384",
        )?;
        let head = claim.head();
        let claiming = self.connection.transaction_with_behavior(Immediate)?;
        self.file.sync_log()?;
        claiming.execute(
            "UPDATE tvar_stores SET owner = ?, beat = ?, position = ?, predecessor = ?, handover = ?
             WHERE name = ?",
            (head.owner, head.beat, head.position, head.predecessor, head.handover, store),
        )?;
        for Description { name, kind, version } in &claim.collections {
            let describe = "INSERT OR REPLACE INTO tvar_collections VALUES (?, ?, ?, ?)";
            claiming.execute(describe, (store, name, kind, version))?;
        }
        write_rows(&claiming, store, &claim.batch)?;
        claiming.commit()?;
        Ok(true)
    }

    pub fn save(&mut self, store: &str, batch: &Batch) -> Result<bool, Failure> {
        let saving = self.connection.transaction_with_behavior(Immediate)?;
        let advance = "UPDATE tvar_stores SET position = ?4, beat = beat + 1
                       WHERE name = ?1 AND owner = ?2 AND position IN (?3, ?4)";
        if saving.prepare_cached(advance)?.execute((
            store,
            batch.owner,
            batch.start,
            batch.end(),
        ))? == 0
        {
            return Ok(false);
        }
        write_rows(&saving, store, batch)?;
        saving.commit()?;
        Ok(true)
    }
}

fn write_rows(connection: &Connection, store: &str, batch: &Batch) -> rusqlite::Result<()> {
    let mut put = connection.prepare_cached(
        "INSERT INTO tvar_rows VALUES (?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET value = excluded.value, position = excluded.position",
    )?;
    let mut delete = connection
        .prepare_cached("DELETE FROM tvar_rows WHERE store = ? AND collection = ? AND key = ?")?;
    for row in &batch.rows {
        match &row.value {
            Some(value) => put.execute((store, &row.collection, &row.key, value, batch.end()))?,
            None => delete.execute((store, &row.collection, &row.key))?,
        };
    }
    Ok(())
}
