//! What a variable costs when there are very many, each at two sizes.

use super::memory::resident_bytes;
use crate::case::{Case, Metrics, metrics, ns_each};
use std::time::Instant;
use tvar::{TVar, atomically};

pub fn cases() -> Vec<Case> {
    vec![
        Case::new("vars1m", "tvar", variables).sized(1_000_000),
        Case::new("vars10m", "tvar", variables).sized(10_000_000),
        Case::new("transaction100k", "tvar", one_transaction).sized(100_000),
        Case::new("transaction1m", "tvar", one_transaction).sized(1_000_000),
    ]
}

fn timed<T>(count: u64, work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (ns_each(start.elapsed(), count), result)
}

fn variables(count: u64) -> Metrics {
    let before = resident_bytes();
    let (create, vars) = timed(count, || (0..count).map(TVar::new).collect::<Vec<_>>());
    let increment = |var: &TVar<u64>| atomically(|tx| Ok(var.modify(tx, |n| *n += 1))).wait();
    let (update, ()) = timed(count, || vars.iter().for_each(increment));
    let bytes = (resident_bytes() - before) / count as f64;
    assert!(vars.iter().map(TVar::load).eq(1..=count));
    let (free, ()) = timed(count, || drop(vars));
    metrics([
        ("bytes/var", bytes),
        ("ns to create", create),
        ("ns to update", update),
        ("ns to drop", free),
    ])
}

fn one_transaction(count: u64) -> Metrics {
    let vars: Vec<_> = (0..count).map(|_| TVar::new(0u64)).collect();
    let (update, ()) = timed(count, || {
        atomically(|tx| Ok(vars.iter().for_each(|var| var.modify(tx, |n| *n += 1)))).wait()
    });
    let (read, sum) = timed(count, || {
        atomically(|tx| Ok(vars.iter().map(|var| var.read(tx)).sum::<u64>())).wait()
    });
    assert_eq!(sum, count);
    metrics([("ns to update a variable", update), ("ns to read a variable", read)])
}
