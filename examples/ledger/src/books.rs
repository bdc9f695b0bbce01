//! The ledger's state, and the transactions on it.

use std::collections::BTreeMap;

use tvar::durable::{Map, Role, Schema, Store, Var};
use tvar::{CancellationToken, Stop, Tx, abort, atomically};

use crate::model::{Account, Error, Money, Record, Transfer, audit};

/// What the store holds.
#[derive(Clone)]
pub struct Tables {
    accounts: Map<String, Account>,
    transfers: Map<String, Record>,
    /// The sequence number of the latest transfer.
    sequence: Var<i64>,
    // As they are on disk. Reading these needs no wait, even if the disk has failed.
    saved_accounts: Map<String, Account>,
    saved_sequence: Var<i64>,
}

impl Tables {
    pub fn declare(schema: &mut Schema) -> Self {
        let (accounts, sequence) = (schema.map("accounts"), schema.var("sequence", 0));
        let tables = Self {
            transfers: schema.map("transfers"),
            saved_accounts: schema.saved_copy(&accounts),
            saved_sequence: schema.saved_copy(&sequence),
            accounts,
            sequence,
        };
        let Self { accounts, transfers, .. } = tables.clone();
        schema.check(move |tx| Ok(audit(accounts.iter(tx), transfers.values(tx))?));
        tables
    }

    fn account(&self, tx: &Tx, name: &str) -> Result<Account, Stop<Error>> {
        let account = self.accounts.get(tx, name).copied();
        account.ok_or_else(|| Stop::Abort(Error::UnknownAccount(name.into())))
    }

    /// The transfer with this id, and whether it is on disk.
    fn transfer(&self, tx: &Tx, id: &str) -> Option<(Transfer, bool)> {
        let record = self.transfers.get(tx, id)?;
        Some((record.to_transfer(id), record.sequence <= *self.saved_sequence.read(tx)))
    }
}

/// Memory runs ahead of the disk, but no method answers with anything that is not saved.
pub struct Books {
    pub store: Store,
    pub tables: Tables,
    pub stopping: CancellationToken,
}

impl Books {
    /// Opens an account. Repeating the call changes nothing.
    pub async fn open_account(&self, name: &str, balance: Money) -> Result<(), Error> {
        let accounts = &self.tables.accounts;
        let opening = self.store.try_atomically(|tx| {
            self.check_open(tx)?;
            match accounts.get(tx, name) {
                Some(account) if account.opening_balance == balance => Ok(()),
                Some(_) => abort(Error::AccountExists(name.into())),
                None => {
                    accounts.insert(tx, name.into(), Account { opening_balance: balance, balance })
                }
            }
        });
        opening.await
    }

    /// Moves money between two different accounts, waiting for the funds until `give_up` is
    /// cancelled. Repeating the call changes nothing.
    pub async fn transfer(
        &self,
        transfer: &Transfer,
        give_up: &CancellationToken,
    ) -> Result<(), Error> {
        let (Transfer { id, from, to, amount }, tables) = (transfer, &self.tables);
        // The repeat of a saved transfer needs nothing of the disk.
        let is_done = |tx: &Tx| {
            let earlier = tables.transfer(tx, id).filter(|_| self.store.role(tx) == Role::Owner);
            Ok(earlier.is_some_and(|(earlier, is_saved)| is_saved && earlier == *transfer))
        };
        if atomically(is_done).await {
            return Ok(());
        }
        let making = self.store.try_atomically(|tx| {
            self.check_open(tx)?;
            match tables.transfer(tx, id) {
                Some((earlier, _)) if earlier == *transfer => return Ok(()),
                Some(_) => return abort(Error::IdTaken(id.clone())),
                None => {}
            }
            let (mut payer, mut payee) = (tables.account(tx, from)?, tables.account(tx, to)?);
            if payer.balance < *amount {
                // Parks until then, or until something read so far changes.
                give_up.cancelled(tx)?;
                return abort(Error::InsufficientFunds(from.clone()));
            }
            payer.balance -= amount;
            payee.balance = match payee.balance.checked_add(*amount) {
                Some(balance) => balance,
                None => return abort(Error::BalanceOverflow(to.clone())),
            };
            let sequence = tables.sequence.get(tx) + 1;
            let record = Record { sequence, from: from.clone(), to: to.clone(), amount: *amount };
            tables.sequence.write(tx, sequence)?;
            tables.accounts.insert(tx, from.clone(), payer)?;
            tables.accounts.insert(tx, to.clone(), payee)?;
            tables.transfers.insert(tx, id.clone(), record)
        });
        making.await
    }

    pub async fn find_transfer(&self, id: &str) -> Result<Transfer, Error> {
        let found = atomically(|tx| Ok(self.tables.transfer(tx, id))).await;
        let (transfer, is_saved) = found.ok_or_else(|| Error::UnknownTransfer(id.into()))?;
        if !is_saved {
            self.store.sync().await?;
        }
        Ok(transfer)
    }

    /// Every balance, from one snapshot. It never delays a transfer and never runs twice.
    pub async fn balances(&self) -> BTreeMap<String, Money> {
        let saved = &self.tables.saved_accounts;
        atomically(|tx| {
            Ok(saved.iter(tx).map(|(name, account)| (name.clone(), account.balance)).collect())
        })
        .await
    }

    /// Aborts unless this ledger is taking changes.
    fn check_open(&self, tx: &Tx) -> Result<(), Stop<Error>> {
        if self.stopping.is_cancelled(tx) {
            return abort(Error::ShuttingDown);
        }
        self.store.check_writable(tx).or_else(|cause| abort(cause.into()))
    }
}
