//! The same transfer in each way: record a new id, debit an account that has the funds, credit
//! another, and return once that is durable.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use tokio_postgres::{Client, NoTls, Statement};
use tvar::durable::{Map, Options, Store};

pub const ACCOUNTS: i64 = 10_000;
pub const MAX_CLIENTS: usize = 64;
const BALANCE: i64 = 1_000_000;

const TABLES: &str = "
    DROP TABLE IF EXISTS bench_accounts; DROP TABLE IF EXISTS bench_transfers;
    CREATE TABLE bench_accounts (id integer PRIMARY KEY, balance bigint NOT NULL CHECK (balance >= 0));
    CREATE TABLE bench_transfers (id integer PRIMARY KEY, payer bigint, payee bigint, amount bigint)";
const RECORD: &str = "INSERT INTO bench_transfers VALUES (CAST($1 AS bigint), $2, $3, $4)";
const ADD: &str = "UPDATE bench_accounts SET balance = balance + $1 WHERE id = CAST($2 AS bigint)";
/// The whole transaction in one round trip.
const FUNCTION: &str = "
    CREATE OR REPLACE FUNCTION bench_transfer(n bigint, payer bigint, payee bigint, amount bigint)
    RETURNS void LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO bench_transfers VALUES (n, payer, payee, amount);
        UPDATE bench_accounts SET balance = balance + amount * sign(payer - payee)::bigint
        WHERE id = least(payer, payee);
        UPDATE bench_accounts SET balance = balance - amount * sign(payer - payee)::bigint
        WHERE id = greatest(payer, payee);
    END $$";

#[derive(Clone, Copy)]
pub struct Transfer {
    pub id: i64,
    pub from: i64,
    pub to: i64,
    pub amount: i64,
}

impl Transfer {
    /// Each account and what it gains, in the order that keeps SQL from deadlocking.
    fn changes(self) -> [(i64, i64); 2] {
        let mut changes = [(self.from, -self.amount), (self.to, self.amount)];
        changes.sort_unstable();
        changes
    }
}

pub enum Bank {
    Store(Store, Map<i64, i64>, Map<i64, (i64, i64, i64)>),
    /// One connection, since SQLite has one writer, used from tokio's blocking threads.
    Sqlite(Arc<Mutex<rusqlite::Connection>>),
    /// A connection for each client.
    Statements(Arc<[Session]>),
    Function(Arc<[Session]>),
}

pub struct Session {
    client: Client,
    record: Statement,
    add: Statement,
    call: Statement,
}

impl Bank {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Store(..) => "tvar",
            Self::Sqlite(_) | Self::Statements(_) => "one SQL transaction a transfer",
            Self::Function(_) => "the same, as one call of a stored function",
        }
    }

    pub async fn transfer(&self, client: usize, transfer: Transfer) -> Result<()> {
        let Transfer { id, from, to, amount } = transfer;
        match self {
            Self::Store(store, accounts, transfers) => {
                let making = store.atomically(|tx| {
                    assert!(transfers.replace(tx, id, (from, to, amount))?.is_none());
                    for (account, gain) in transfer.changes() {
                        let balance = accounts.get(tx, &account).expect("it was opened") + gain;
                        assert!(balance >= 0);
                        accounts.insert(tx, account, balance)?;
                    }
                    Ok(())
                });
                making.await?;
            }
            Self::Sqlite(connection) => {
                let connection = Arc::clone(connection);
                let making = tokio::task::spawn_blocking(move || {
                    let mut connection = connection.lock().expect("no transfer panics");
                    let making = connection.transaction()?;
                    making.prepare_cached(RECORD)?.execute((id, from, to, amount))?;
                    for (account, gain) in transfer.changes() {
                        ensure!(making.prepare_cached(ADD)?.execute((gain, account))? == 1);
                    }
                    Ok(making.commit()?)
                });
                making.await??;
            }
            Self::Statements(sessions) => {
                let Session { client, record, add, .. } = &sessions[client];
                client.batch_execute("BEGIN").await?;
                client.execute(record, &[&id, &from, &to, &amount]).await?;
                for (account, gain) in transfer.changes() {
                    ensure!(client.execute(add, &[&gain, &account]).await? == 1);
                }
                client.batch_execute("COMMIT").await?;
            }
            Self::Function(sessions) => {
                let Session { client, call, .. } = &sessions[client];
                client.execute(call, &[&id, &from, &to, &amount]).await?;
            }
        }
        Ok(())
    }
}

async fn store(location: &OsStr) -> Result<Bank> {
    let options = Options::new().name(format!("t{}", fastrand::u32(..)));
    let (store, (accounts, transfers)) =
        options.open(location, |schema| (schema.map("accounts"), schema.map("transfers"))).await?;
    store
        .atomically(|tx| (0..ACCOUNTS).try_for_each(|id| accounts.insert(tx, id, BALANCE)))
        .await?;
    Ok(Bank::Store(store, accounts, transfers))
}

fn fill() -> String {
    format!(
        "{TABLES};
         WITH RECURSIVE ids (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM ids WHERE n + 1 < {ACCOUNTS})
         INSERT INTO bench_accounts SELECT n, {BALANCE} FROM ids"
    )
}

/// tvar comes first.
pub async fn on_sqlite(folder: &Path) -> Result<Vec<Bank>> {
    let connection = rusqlite::Connection::open(folder.join("plain.db"))?;
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON",
    )?;
    connection.execute_batch(&fill())?;
    let plain = Bank::Sqlite(Arc::new(Mutex::new(connection)));
    Ok(vec![store(folder.join("store.db").as_os_str()).await?, plain])
}

/// tvar comes first.
pub async fn on_postgres(url: &str) -> Result<Vec<Bank>> {
    let mut sessions = Vec::new();
    for _ in 0..MAX_CLIENTS {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
        tokio::spawn(connection);
        if sessions.is_empty() {
            client
                .batch_execute(&format!("{}; {FUNCTION}; ANALYZE bench_accounts", fill()))
                .await?;
        }
        let (record, add) = (client.prepare(RECORD).await?, client.prepare(ADD).await?);
        let call = client.prepare("SELECT bench_transfer($1, $2, $3, $4)").await?;
        sessions.push(Session { client, record, add, call });
    }
    let sessions: Arc<[Session]> = sessions.into();
    Ok(vec![
        store(url.as_ref()).await?,
        Bank::Statements(Arc::clone(&sessions)),
        Bank::Function(sessions),
    ])
}
