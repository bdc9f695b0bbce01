//! The SQLite file. Everything here blocks.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, OpenFlags};

use crate::model::{Account, Change, Contents, Transfer};

/// Marks the file as a ledger, in SQLite's `application_id`.
const APPLICATION_ID: [u8; 4] = *b"TVLG";
/// Kept in SQLite's `user_version`. A release that raises it must still open the earlier ones.
const FORMAT_VERSION: i32 = 1;

/// The sole right to a database, held for as long as the process has its books in memory.
pub struct Claim {
    path: PathBuf,
    _lock: File,
}

impl Claim {
    /// Claims the database at `path`, creating it if need be, and reads it.
    pub fn open(path: &Path) -> Result<(Self, Contents)> {
        check_header(path)?;
        let path = path.canonicalize()?;
        let claim = Self { _lock: lock(&path)?, path };
        let mut database = Database::connect(&claim.path)?;
        database.create_if_empty()?;
        database.check_version()?;
        let contents = database.read()?;
        database.prepare()?;
        database.sync_earlier_commits()?;
        Ok((claim, contents))
    }

    pub fn connect(&self) -> Result<Database> {
        let database = Database::connect(&self.path)?;
        database.check_version()?;
        database.prepare()?;
        database.sync_earlier_commits()?;
        Ok(database)
    }
}

/// Creates an empty file if there is none, and refuses one that is not a ledger's. This reads the
/// bytes itself because SQLite may write to a file merely to open it.
fn check_header(path: &Path) -> Result<()> {
    let file = File::options().read(true).append(true).create(true).open(path)?;
    ensure!(file.metadata()?.is_file(), "it is not a regular file");
    let mut header = Vec::new();
    file.take(100).read_to_end(&mut header)?;
    if header.is_empty() {
        return Ok(());
    }
    let is_ledger =
        header.starts_with(b"SQLite format 3\0") && header.get(68..72) == Some(&APPLICATION_ID);
    ensure!(is_ledger, "it is not a ledger database");
    check_version(i32::from_be_bytes(header[60..64].try_into()?))
}

fn check_version(version: i32) -> Result<()> {
    ensure!(
        version <= FORMAT_VERSION,
        "it has format version {version}, which is newer than this ledger's {FORMAT_VERSION}"
    );
    ensure!(version >= 1, "it is not a ledger database");
    Ok(())
}

/// Locks a file beside the database. SQLite's own locks end with the connection, which the writer
/// replaces after a failure. The system releases this one however the process ends.
fn lock(database: &Path) -> Result<File> {
    let mut path = database.as_os_str().to_owned();
    path.push("-lock");
    let file = File::options().append(true).create(true).open(&path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => bail!("it is in use by another ledger"),
        Err(TryLockError::Error(error)) => Err(error).context("cannot lock it"),
    }
}

pub struct Database(Connection);

impl Database {
    fn connect(path: &Path) -> Result<Self> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        // Until `prepare`, the file may yet be refused, so closing must not write to it.
        connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.busy_timeout(Duration::from_secs(1))?;
        Ok(Self(connection))
    }

    fn create_if_empty(&mut self) -> Result<()> {
        if self.pragma("page_count")? == 0 {
            let creation = self.0.transaction()?;
            creation.pragma_update(None, "application_id", i32::from_be_bytes(APPLICATION_ID))?;
            creation.pragma_update(None, "user_version", FORMAT_VERSION)?;
            creation.execute_batch(include_str!("schema.sql"))?;
            creation.commit()?;
        }
        Ok(())
    }

    /// The write-ahead log may hold a newer version than the file's header.
    fn check_version(&self) -> Result<()> {
        check_version(self.pragma("user_version")?.try_into()?)
    }

    /// Accepts the file as ours to write.
    fn prepare(&self) -> Result<()> {
        self.0.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        // With these, a commit returns only once the disk has it.
        self.0.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
             PRAGMA foreign_keys = ON;",
        )?;
        Ok(())
    }

    /// A commit that was killed, or whose sync failed, can be visible without being on disk. Saving
    /// it again would change no page and so sync nothing. A checkpoint writes and syncs it afresh.
    fn sync_earlier_commits(&self) -> Result<()> {
        let busy = self.0.query_row("PRAGMA wal_checkpoint(TRUNCATE)", (), |row| row.get(0))?;
        if busy {
            bail!("the database is locked by another program");
        }
        Ok(())
    }

    fn pragma(&self, name: &str) -> rusqlite::Result<i64> {
        self.0.pragma_query_value(None, name, |row| row.get(0))
    }

    fn read(&self) -> Result<Contents> {
        let mut accounts = self.0.prepare("SELECT name, opening_balance, balance FROM accounts")?;
        let accounts = accounts.query_map((), |row| {
            Ok((row.get(0)?, Account { opening_balance: row.get(1)?, balance: row.get(2)? }))
        })?;
        let mut transfers = self.0.prepare("SELECT id, payer, payee, amount FROM transfers")?;
        let transfers = transfers.query_map((), |row| {
            let (id, from, to, amount) = row.try_into()?;
            Ok(Transfer { id, from, to, amount })
        })?;
        let contents = Contents {
            accounts: accounts.collect::<Result<_, _>>()?,
            transfers: transfers.collect::<Result<_, _>>()?,
        };
        audit(&contents).context("it is damaged")?;
        Ok(contents)
    }

    /// Saves all of `batch` or none of it. After an error either may be true, so saving the same
    /// batch again is harmless.
    pub fn save(&mut self, batch: &[Change]) -> Result<()> {
        let saving = self.0.transaction()?;
        {
            let mut put_account = saving.prepare(
                "INSERT INTO accounts (name, opening_balance, balance) VALUES (?, ?, ?)
                 ON CONFLICT (name) DO UPDATE SET balance = excluded.balance",
            )?;
            let mut put_transfer = saving.prepare(
                "INSERT INTO transfers (id, payer, payee, amount) VALUES (?, ?, ?, ?)
                 ON CONFLICT (id) DO NOTHING",
            )?;
            for change in batch {
                for (name, account) in &change.accounts {
                    put_account.execute((name, account.opening_balance, account.balance))?;
                }
                if let Some(Transfer { id, from, to, amount }) = &change.transfer {
                    put_transfer.execute((id, from, to, amount))?;
                }
            }
        }
        Ok(saving.commit()?)
    }
}

/// Checks that each balance is what the transfers make of the opening balance.
fn audit(Contents { accounts, transfers }: &Contents) -> Result<()> {
    let mut gains = BTreeMap::<&str, i128>::new();
    for Transfer { from, to, amount, .. } in transfers {
        *gains.entry(from).or_default() -= i128::from(*amount);
        *gains.entry(to).or_default() += i128::from(*amount);
    }
    for (name, account) in accounts {
        let expected = i128::from(account.opening_balance) + gains.remove(&**name).unwrap_or(0);
        ensure!(
            i128::from(account.balance) == expected,
            "the balance of account {name:?} does not match its transfers"
        );
    }
    ensure!(gains.is_empty(), "a transfer names an account that does not exist");
    Ok(())
}
