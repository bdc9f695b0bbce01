//! The bodies of requests, and their limits.

use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use tvar_http::{Failure, id, integer, name};

use crate::model::{Money, Transfer};

const MAX_WAIT_MS: i64 = 3_600_000;

// The fields are `Value`s so that an error can name the field and what it should hold.

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewAccount {
    balance: Value,
}

impl NewAccount {
    pub fn validate(self) -> Result<Money, Failure> {
        integer("balance", &self.balance, 0..=Money::MAX)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewTransfer {
    id: Value,
    from: Value,
    to: Value,
    amount: Value,
    wait_ms: Option<Value>,
}

impl NewTransfer {
    /// Returns the transfer, and how long it may wait for funds.
    pub fn validate(self) -> Result<(Transfer, Duration), Failure> {
        let id = id("id", &self.id)?;
        let (from, to) = (name("from", self.from.as_str())?, name("to", self.to.as_str())?);
        if from == to {
            return Err(Failure::invalid("from and to must be different accounts"));
        }
        let amount = integer("amount", &self.amount, 1..=Money::MAX)?;
        let wait_ms = self.wait_ms.map_or(Ok(0), |ms| integer("wait_ms", &ms, 0..=MAX_WAIT_MS))?;
        Ok((Transfer { id, from, to, amount }, Duration::from_millis(wait_ms.unsigned_abs())))
    }
}
