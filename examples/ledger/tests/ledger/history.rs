//! Clients that make transfers through any fault, and the check of what became of them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use serde_json::Value;

use crate::support::*;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const OPENING_BALANCE: i64 = 1_000_000_000;
const CLIENTS: usize = 8;

/// The payer, payee and amount of the transfer with the id `n`.
fn planned(n: usize) -> (&'static str, &'static str, i64) {
    (NAMES[n % 4], NAMES[(n + 1 + n / 4 % 3) % 4], 1 + n as i64 % 17)
}

#[derive(Default)]
pub struct History {
    /// The ledgers that clients choose from.
    ledgers: Mutex<Vec<SocketAddr>>,
    next_id: AtomicUsize,
    /// Each acknowledged id, with how many had been acknowledged when it was first sent.
    acknowledged: Mutex<Vec<(usize, usize)>>,
    is_over: AtomicBool,
}

impl History {
    /// Opens the accounts on `owner`, and runs `faults` while clients make transfers.
    pub fn record(owner: Client, faults: impl FnOnce(&Self)) -> Self {
        struct End<'a>(&'a AtomicBool);
        impl Drop for End<'_> {
            fn drop(&mut self) {
                self.0.store(true, Relaxed);
            }
        }

        NAMES.iter().for_each(|name| owner.open(name, OPENING_BALANCE));
        let history = Self::default();
        history.add(owner);
        thread::scope(|threads| {
            let _end = End(&history.is_over);
            for seed in 0..CLIENTS {
                let history = &history;
                threads.spawn(move || history.client(fastrand::Rng::with_seed(seed as u64)));
            }
            history.progress(20);
            faults(&history);
            history.progress(20);
        });
        history
    }

    pub fn add(&self, ledger: Client) {
        self.ledgers.lock().unwrap().push(ledger.address);
    }

    /// Kills a ledger with requests in flight. It gets no more, as its port may become another's.
    pub fn kill(&self, ledger: &mut Ledger) {
        self.ledgers.lock().unwrap().retain(|address| *address != ledger.address);
        ledger.kill();
    }

    /// Waits for `count` more acknowledgements.
    #[track_caller]
    pub fn progress(&self, count: usize) {
        let goal = self.count() + count;
        eventually(|| (self.count() >= goal).then_some(()));
    }

    fn count(&self) -> usize {
        self.acknowledged.lock().unwrap().len()
    }

    /// Sends a new transfer once, and gives whether it was acknowledged.
    pub fn probe(&self, ledger: Client) -> bool {
        self.send(ledger, self.next_id.fetch_add(1, Relaxed), self.count())
    }

    fn send(&self, ledger: Client, n: usize, after: usize) -> bool {
        let (from, to, amount) = planned(n);
        let Ok(reply) =
            ledger.begin_transfer(&n.to_string(), from, to, amount, 0).and_then(Pending::reply)
        else {
            return false;
        };
        assert!(matches!(reply.status, 200 | 503), "{reply:?}");
        if reply.status == 200 {
            self.acknowledged.lock().unwrap().push((n, after));
        }
        reply.status == 200
    }

    /// Repeats most transfers until they are acknowledged, and abandons the rest in doubt.
    fn client(&self, mut random: fastrand::Rng) {
        let mut in_doubt = None;
        while !self.is_over.load(Relaxed) {
            let (n, after) = in_doubt
                .take()
                .unwrap_or_else(|| (self.next_id.fetch_add(1, Relaxed), self.count()));
            let ledger = random
                .choice(self.ledgers.lock().unwrap().clone())
                .map(|address| Client { address });
            if !ledger.is_some_and(|ledger| self.send(ledger, n, after)) {
                in_doubt = (n % 3 != 0).then_some((n, after));
                thread::sleep(Duration::from_millis(20));
            }
            let balances = ledger
                .filter(|_| random.u8(..8) == 0)
                .map(|ledger| ledger.send("GET /accounts", "")?.reply());
            if let Some(Ok(Reply { body: Value::Object(balances), .. })) = balances
                && balances.len() == NAMES.len()
            {
                let total: i64 = balances.values().filter_map(Value::as_i64).sum();
                assert_eq!(total, 4 * OPENING_BALANCE, "a reader saw half a transfer");
            }
        }
    }

    /// Checks that nothing was lost, doubled, torn or reordered. `column` runs a query, and gives
    /// its one column of text.
    pub fn check(&self, column: impl Fn(&str) -> Vec<String>) {
        // One statement, so one snapshot.
        let rows = column(
            "SELECT sequence || ' ' || id || ' ' || payer || ' ' || payee || ' ' || amount FROM transfers
             UNION ALL SELECT name || ' ' || balance FROM accounts",
        );
        let mut expected = BTreeMap::from(NAMES.map(|name| (name, OPENING_BALANCE)));
        let (mut sequences, mut balances) = (BTreeMap::new(), BTreeMap::new());
        for row in &rows {
            match row.split(' ').collect::<Vec<_>>()[..] {
                [name, balance] => drop(balances.insert(name, balance.parse().unwrap())),
                [sequence, id, from, to, amount] => {
                    let (n, amount) = (id.parse().unwrap(), amount.parse().unwrap());
                    assert_eq!((from, to, amount), planned(n));
                    *expected.get_mut(planned(n).0).unwrap() -= amount;
                    *expected.get_mut(planned(n).1).unwrap() += amount;
                    sequences.insert(n, sequence.parse::<usize>().unwrap());
                }
                _ => panic!("{row}"),
            }
        }
        assert_eq!(balances, expected, "a transfer was doubled or torn");
        let mut order: Vec<_> = sequences.values().copied().collect();
        order.sort();
        assert!(
            order.into_iter().eq(1..=sequences.len()),
            "the transfers are not a prefix of the commits"
        );
        // The highest sequence number among the first so many acknowledgements.
        let mut highest = vec![0];
        for &(n, after) in &*self.acknowledged.lock().unwrap() {
            let sequence = *sequences
                .get(&n)
                .unwrap_or_else(|| panic!("transfer {n} was acknowledged and lost"));
            assert!(sequence > highest[after], "transfer {n} is ordered before an earlier one");
            highest.push(sequence.max(highest[highest.len() - 1]));
        }
    }
}
