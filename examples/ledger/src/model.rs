//! What the ledger records, and why it may refuse to.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

/// Whole units, never negative. Signed because SQLite's integers are.
pub type Money = i64;

#[derive(Clone, Copy, Debug)]
pub struct Account {
    pub opening_balance: Money,
    pub balance: Money,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Transfer {
    pub id: String,
    pub from: String,
    pub to: String,
    pub amount: Money,
}

/// An entry of the journal. It holds the resulting balances, so saving it twice does no harm.
#[derive(Clone, Debug)]
pub struct Change {
    pub accounts: Vec<(String, Account)>,
    pub transfer: Option<Transfer>,
}

/// Everything in the database.
#[derive(Debug)]
pub struct Contents {
    pub accounts: BTreeMap<String, Account>,
    pub transfers: Vec<Transfer>,
}

#[derive(Debug)]
pub enum Error {
    UnknownAccount(String),
    UnknownTransfer(String),
    AccountExists(String),
    IdTaken(String),
    InsufficientFunds(String),
    BalanceOverflow(String),
    Disk(String),
    ShuttingDown,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownAccount(name) => write!(f, "unknown account {name:?}"),
            Self::UnknownTransfer(id) => write!(f, "unknown transfer {id:?}"),
            Self::AccountExists(name) => {
                write!(f, "account {name:?} already exists, with another opening balance")
            }
            Self::IdTaken(id) => write!(f, "the id {id:?} belongs to a different transfer"),
            Self::InsufficientFunds(name) => write!(f, "insufficient funds in account {name:?}"),
            Self::BalanceOverflow(name) => {
                write!(f, "the amount would overflow the balance of account {name:?}")
            }
            Self::Disk(cause) => write!(
                f,
                "cannot write to the disk ({cause}); repeat the same request to learn its outcome"
            ),
            Self::ShuttingDown => f.write_str("the ledger is shutting down"),
        }
    }
}
