//! The ledger's own first format, which has a table for accounts and one for transfers.
//! `sqlite.sql` migrates it. A file that must be refused is refused here, before that changes it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, ensure};
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, OpenFlags};

use super::NOT_A_LEDGER;
use crate::model::{Account, Record, audit};

pub const APPLICATION_ID: i32 = i32::from_be_bytes(*b"TVLG");

/// Fails if the file has this format's id, but cannot be migrated. Any other file passes.
pub fn check(path: &Path) -> Result<()> {
    if !path.is_file() {
        return Ok(());
    }
    // SQLite may write to a file merely to open it, so the bytes come first.
    let mut header = Vec::new();
    File::open(path)?.take(100).read_to_end(&mut header)?;
    if !header.starts_with(b"SQLite format 3\0")
        || header.get(68..72) != Some(&APPLICATION_ID.to_be_bytes())
    {
        return Ok(());
    }
    check_version(i32::from_be_bytes(header[60..64].try_into()?))?;

    let mut connection =
        Connection::open_with_flags(path.canonicalize()?, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    let snapshot = connection.transaction()?;
    // The write-ahead log may hold a later header, even the migration's.
    let pragma = |name| snapshot.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    if pragma("application_id")? != APPLICATION_ID {
        return Ok(());
    }
    check_version(pragma("user_version")?)?;
    check_balances(&snapshot)
}

fn check_version(version: i32) -> Result<()> {
    ensure!(version <= 1, "it has format version {version}, which is newer than this ledger's 1");
    ensure!(version == 1, NOT_A_LEDGER);
    Ok(())
}

fn check_balances(snapshot: &Connection) -> Result<()> {
    let accounts: BTreeMap<String, Account> = snapshot
        .prepare("SELECT name, opening_balance, balance FROM accounts")?
        .query_map((), |row| {
            Ok((row.get(0)?, Account { opening_balance: row.get(1)?, balance: row.get(2)? }))
        })?
        .collect::<Result<_, _>>()?;
    let transfers: Vec<Record> = snapshot
        .prepare("SELECT sequence, payer, payee, amount FROM transfers")?
        .query_map((), |row| {
            let (sequence, from, to, amount) = row.try_into()?;
            Ok(Record { sequence, from, to, amount })
        })?
        .collect::<Result<_, _>>()?;
    audit(accounts.iter(), transfers.iter()).map_err(anyhow::Error::msg)
}
