//! The ledger's state in memory, and the transactions on it.

use std::collections::BTreeMap;
use std::time::Duration;

use tvar::{Deadline, Stop, TMap, Tx, abort, atomically, try_atomically};

use crate::journal::{Journal, Position};
use crate::model::{Account, Change, Contents, Error, Money, Transfer};

/// The books run ahead of the disk, so no method answers until what it saw has been saved.
#[derive(Clone)]
pub struct Books {
    accounts: TMap<String, Account>,
    transfers: TMap<String, (Transfer, Position)>,
    /// The balances as they are on disk. Reading these needs no wait, even if the disk has failed.
    saved_balances: TMap<String, Money>,
    pub journal: Journal,
}

impl Books {
    pub fn new(Contents { accounts, transfers }: Contents, journal: Journal) -> Self {
        Self {
            saved_balances: accounts.iter().map(|(name, a)| (name.clone(), a.balance)).collect(),
            accounts: accounts.into_iter().collect(),
            transfers: transfers.into_iter().map(|t| (t.id.clone(), (t, 0))).collect(),
            journal,
        }
    }

    /// Opens an account. Repeating the call changes nothing.
    pub async fn open_account(&self, name: &str, balance: Money) -> Result<(), Error> {
        self.durably(|tx| match self.accounts.get(tx, name) {
            Some(account) if account.opening_balance == balance => Ok(self.journal.end(tx)),
            Some(_) => abort(Error::AccountExists(name.into())),
            None => {
                let account = Account { opening_balance: balance, balance };
                self.record(tx, Change { accounts: vec![(name.into(), account)], transfer: None })
            }
        })
        .await
    }

    /// Moves money between two different accounts, waiting up to `patience` for the funds.
    /// Repeating the call changes nothing.
    pub async fn transfer(&self, transfer: &Transfer, patience: Duration) -> Result<(), Error> {
        let Transfer { id, from, to, amount } = transfer;
        let deadline = Deadline::after(patience);
        self.durably(|tx| {
            match self.transfers.get(tx, id) {
                Some((earlier, position)) if earlier == transfer => return Ok(*position),
                Some(_) => return abort(Error::IdTaken(id.clone())),
                None => {}
            }
            let (mut payer, mut payee) = (self.account(tx, from)?, self.account(tx, to)?);
            if payer.balance < *amount {
                // Parks until the deadline, or until something read so far changes.
                self.journal.check_open(tx)?;
                deadline.reached(tx)?;
                return abort(Error::InsufficientFunds(from.clone()));
            }
            payer.balance -= amount;
            payee.balance = match payee.balance.checked_add(*amount) {
                Some(balance) => balance,
                None => return abort(Error::BalanceOverflow(to.clone())),
            };
            let accounts = vec![(from.clone(), payer), (to.clone(), payee)];
            self.record(tx, Change { accounts, transfer: Some(transfer.clone()) })
        })
        .await
    }

    pub async fn find_transfer(&self, id: &str) -> Result<Transfer, Error> {
        let found = atomically(|tx| Ok(self.transfers.get(tx, id).cloned())).await;
        let (transfer, position) = found.ok_or_else(|| Error::UnknownTransfer(id.into()))?;
        self.journal.saved_up_to(position).await?;
        Ok(transfer)
    }

    /// Every balance, from one snapshot. It never delays a transfer and never runs twice.
    pub async fn balances(&self) -> BTreeMap<String, Money> {
        atomically(|tx| Ok(self.saved_balances.iter(tx).map(|(n, b)| (n.clone(), *b)).collect()))
            .await
    }

    /// Publishes the journal's current batch, which is now on disk.
    pub fn mark_saved(&self, tx: &Tx) {
        for change in self.journal.finish_batch(tx) {
            for (name, account) in &change.accounts {
                self.saved_balances.insert(tx, name.clone(), account.balance);
            }
        }
    }

    fn account(&self, tx: &Tx, name: &str) -> Result<Account, Stop<Error>> {
        let account = self.accounts.get(tx, name).copied();
        account.ok_or_else(|| Stop::Abort(Error::UnknownAccount(name.into())))
    }

    /// Applies a change and appends it to the journal: both happen, or neither.
    fn record(&self, tx: &Tx, change: Change) -> Result<Position, Stop<Error>> {
        let position = self.journal.append(tx, change.clone())?;
        for (name, account) in change.accounts {
            self.accounts.insert(tx, name, account);
        }
        if let Some(transfer) = change.transfer {
            self.transfers.insert(tx, transfer.id.clone(), (transfer, position));
        }
        Ok(position)
    }

    /// Runs a transaction, then waits until the journal is saved up to the position it returns.
    async fn durably(
        &self,
        transaction: impl Fn(&Tx) -> Result<Position, Stop<Error>>,
    ) -> Result<(), Error> {
        match try_atomically(transaction).await {
            Ok(position) => self.journal.saved_up_to(position).await,
            Err(refusal) => {
                // A refusal tells the client something too, and may rest on an unsaved change.
                let end = atomically(|tx| Ok(self.journal.end(tx))).await;
                self.journal.saved_up_to(end).await?;
                Err(refusal)
            }
        }
    }
}
