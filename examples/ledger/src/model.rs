//! What the ledger records, and why it may refuse to.

use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use tvar::durable::{self, ErrorKind};

/// Whole units, never negative. Signed because SQL's integers are.
pub type Money = i64;

/// Stored, and named in the SQL views: its fields cannot change without an upgrade.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

/// A transfer that has been made. It is stored under its id, as an [`Account`] is under its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// Its place in commit order, from 1.
    pub sequence: i64,
    pub from: String,
    pub to: String,
    pub amount: Money,
}

impl Record {
    pub fn to_transfer(&self, id: &str) -> Transfer {
        Transfer {
            id: id.into(),
            from: self.from.clone(),
            to: self.to.clone(),
            amount: self.amount,
        }
    }
}

/// Checks that each balance is what the transfers make of the opening balance.
pub fn audit<'a>(
    accounts: impl Iterator<Item = (&'a String, &'a Account)>,
    transfers: impl Iterator<Item = &'a Record>,
) -> Result<(), String> {
    let mut gains = HashMap::<&str, i128>::new();
    for Record { from, to, amount, .. } in transfers {
        *gains.entry(from).or_default() -= i128::from(*amount);
        *gains.entry(to).or_default() += i128::from(*amount);
    }
    for (name, account) in accounts {
        let expected = i128::from(account.opening_balance) + gains.remove(&**name).unwrap_or(0);
        if i128::from(account.balance) != expected {
            return Err(format!(
                "it is damaged: the balance of account {name:?} does not match its transfers"
            ));
        }
    }
    if !gains.is_empty() {
        return Err("it is damaged: a transfer names an account that does not exist".into());
    }
    Ok(())
}

#[derive(Debug)]
pub enum Error {
    UnknownAccount(String),
    UnknownTransfer(String),
    AccountExists(String),
    IdTaken(String),
    InsufficientFunds(String),
    BalanceOverflow(String),
    Store(durable::Error),
    ShuttingDown,
}

impl From<durable::Error> for Error {
    fn from(cause: durable::Error) -> Self {
        Self::Store(cause)
    }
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
            Self::Store(cause) if cause.kind() == ErrorKind::NotOwner => f.write_str(
                "this ledger is a follower; send changes to the one that owns the database",
            ),
            Self::Store(cause) => write!(
                f,
                "cannot write to the disk ({cause}); repeat the same request to learn its outcome"
            ),
            Self::ShuttingDown => f.write_str("the ledger is shutting down"),
        }
    }
}
