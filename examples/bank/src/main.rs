//! Thousands of tasks pay each other while an auditor keeps summing every account.
//!
//! There is no lock to order and none for the auditor to hold. A customer who cannot afford a
//! payment is parked until the money arrives.

use std::sync::Arc;
use std::time::Instant;
use tvar::{Retry, TVar, Tx, atomically, check};

/// A prime, so each round's payments form one cycle, and every customer is paid in the end.
const CUSTOMERS: usize = 5003;
const ROUNDS: usize = 100;
const PAYMENT: u64 = 25;

struct Bank {
    accounts: Vec<TVar<u64>>,
    open: TVar<bool>,
}

impl Bank {
    /// Takes a `Tx`, so it can be one step of a larger transaction.
    fn transfer(&self, tx: &Tx, from: usize, to: usize, amount: u64) -> Result<(), Retry> {
        check(*self.accounts[from].read(tx) >= amount)?;
        self.accounts[from].modify(tx, |balance| *balance -= amount);
        self.accounts[to].modify(tx, |balance| *balance += amount);
        Ok(())
    }

    fn total(&self, tx: &Tx) -> u64 {
        self.accounts.iter().map(|account| account.read(tx)).sum()
    }
}

async fn customer(bank: Arc<Bank>, me: usize) {
    for round in 1..=ROUNDS {
        let payee = (me + round) % CUSTOMERS;
        atomically(|tx| bank.transfer(tx, me, payee, PAYMENT)).await;
    }
}

/// Counts its audits. Each reads one snapshot, so it never runs twice and holds up no customer.
async fn auditor(bank: Arc<Bank>, expected: u64) -> u64 {
    let mut audits = 0;
    loop {
        let (total, open) = atomically(|tx| Ok((bank.total(tx), *bank.open.read(tx)))).await;
        assert_eq!(total, expected, "money appeared or vanished");
        audits += 1;
        if !open {
            return audits;
        }
    }
}

#[tokio::main]
async fn main() {
    // Three customers in four start with nothing, and have to wait.
    let deposit = |customer| if customer % 4 == 0 { 4 * PAYMENT } else { 0 };
    let accounts = (0..CUSTOMERS).map(|customer| TVar::new(deposit(customer))).collect();
    let bank = Arc::new(Bank { accounts, open: TVar::new(true) });
    let expected = (0..CUSTOMERS).map(deposit).sum();

    let start = Instant::now();
    let auditor = tokio::spawn(auditor(bank.clone(), expected));
    let customers: Vec<_> =
        (0..CUSTOMERS).map(|me| tokio::spawn(customer(bank.clone(), me))).collect();
    for customer in customers {
        customer.await.expect("a customer failed");
    }
    bank.open.store(false);
    let audits = auditor.await.expect("an audit failed");

    // Everyone has paid as often as they were paid.
    assert!(bank.accounts.iter().map(TVar::load).eq((0..CUSTOMERS).map(deposit)));
    let (stats, elapsed) = (tvar::stats(), start.elapsed());
    println!("{} transfers by {CUSTOMERS} tasks in {elapsed:.2?}", CUSTOMERS * ROUNDS);
    println!("{} waits for funds, {} conflicts", stats.parks, stats.conflicts);
    println!("{audits} audits of every account, each with the right total of {expected}");
}
