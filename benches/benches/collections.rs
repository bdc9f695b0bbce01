//! The collections beside their usual rivals, at a size and at ten times that size.
//!
//! `COLLECTION_SIZE` sets the smaller size; the default is 100,000 keys.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion};
use dashmap::{DashMap, DashSet};
use tvar::{TCounter, TMap, TOrdMap, TSet, TVar, Tx, atomically};

type Group<'a> = BenchmarkGroup<'a, WallTime>;

fn commit<T>(f: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(f(tx))).wait()
}

fn sizes() -> [u64; 2] {
    let size = std::env::var("COLLECTION_SIZE")
        .map_or(100_000, |size| size.parse().expect("COLLECTION_SIZE is a number of keys"));
    [size, size * 10]
}

/// Collections hold even keys, so `key + 1` is absent and falls between two that are present.
fn keys(size: u64) -> impl Iterator<Item = u64> {
    (0..size).map(|n| n * 2)
}

/// Times `operation` on keys that are present, in a scattered order.
fn per_key<T>(group: &mut Group, name: &str, size: u64, operation: impl Fn(u64) -> T) {
    let mut n = 0;
    group.bench_function(BenchmarkId::new(name, size), |bencher| {
        bencher.iter(|| {
            n = (n + 2_654_435_761) % size;
            operation(black_box(n * 2))
        });
    });
}

fn map(criterion: &mut Criterion) {
    let group = &mut criterion.benchmark_group("map");
    for size in sizes() {
        let map: TMap<u64, u64> = keys(size).zip(0..).collect();
        per_key(group, "get/tvar", size, |key| commit(|tx| map.get(tx, &key).copied()));
        per_key(group, "replace/tvar", size, |key| commit(|tx| map.replace(tx, key, 1).copied()));
        per_key(group, "insert+remove/tvar", size, |key| {
            commit(|tx| map.replace(tx, key + 1, 1).copied());
            commit(|tx| map.take(tx, &(key + 1)).copied())
        });
        let map: DashMap<u64, u64> = keys(size).zip(0..).collect();
        per_key(group, "get/dashmap", size, |key| map.get(&key).map(|value| *value));
        per_key(group, "replace/dashmap", size, |key| map.insert(key, 1));
        per_key(group, "insert+remove/dashmap", size, |key| {
            map.insert(key + 1, 1);
            map.remove(&(key + 1))
        });
    }
}

fn set(criterion: &mut Criterion) {
    let group = &mut criterion.benchmark_group("set");
    for size in sizes() {
        let set: TSet<u64> = keys(size).collect();
        per_key(group, "contains/tvar", size, |key| commit(|tx| set.contains(tx, &key)));
        per_key(group, "insert+remove/tvar", size, |key| {
            commit(|tx| set.insert(tx, key + 1));
            commit(|tx| set.remove(tx, &(key + 1)))
        });
        let set: DashSet<u64> = keys(size).collect();
        per_key(group, "contains/dashmap", size, |key| set.contains(&key));
        per_key(group, "insert+remove/dashmap", size, |key| {
            set.insert(key + 1);
            set.remove(&(key + 1))
        });
    }
}

fn ord_map(criterion: &mut Criterion) {
    let group = &mut criterion.benchmark_group("ord_map");
    for size in sizes() {
        let map: TOrdMap<u64, u64> = keys(size).zip(0..).collect();
        per_key(group, "get/tvar", size, |key| commit(|tx| map.get(tx, &key).copied()));
        per_key(group, "range100/tvar", size, |key| {
            commit(|tx| map.range(tx, key..key + 200).map(|(_, value)| value).sum::<u64>())
        });
        per_key(group, "insert+remove/tvar", size, |key| {
            commit(|tx| map.replace(tx, key + 1, 1).copied());
            commit(|tx| map.take(tx, &(key + 1)).copied())
        });
        let map: Mutex<BTreeMap<u64, u64>> = Mutex::new(keys(size).zip(0..).collect());
        let lock = || map.lock().unwrap();
        per_key(group, "get/mutex-btreemap", size, |key| lock().get(&key).copied());
        per_key(group, "range100/mutex-btreemap", size, |key| {
            lock().range(key..key + 200).map(|(_, value)| value).sum::<u64>()
        });
        per_key(group, "insert+remove/mutex-btreemap", size, |key| {
            lock().insert(key + 1, 1);
            lock().remove(&(key + 1))
        });
    }
}

/// Times `add`, with the calls divided among `threads` threads.
fn per_addition(group: &mut Group, name: &str, threads: u64, add: impl Fn() + Sync) {
    group.bench_function(BenchmarkId::new(name, threads), |bencher| {
        bencher.iter_custom(|additions| {
            let start = Instant::now();
            thread::scope(|scope| {
                for _ in 0..threads {
                    scope.spawn(|| (0..additions.div_ceil(threads)).for_each(|_| add()));
                }
            });
            start.elapsed()
        });
    });
}

fn counter(criterion: &mut Criterion) {
    let group = &mut criterion.benchmark_group("counter");
    for threads in [2, 20] {
        let (counter, variable, atomic) = (TCounter::new(0), TVar::new(0i64), AtomicI64::new(0));
        per_addition(group, "add/tvar", threads, || commit(|tx| counter.add(tx, 1)));
        per_addition(group, "add/one-tvar", threads, || {
            commit(|tx| variable.modify(tx, |count| *count += 1));
        });
        per_addition(group, "add/atomic", threads, || _ = atomic.fetch_add(1, SeqCst));
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(150))
        .measurement_time(Duration::from_millis(450))
        .sample_size(15)
        .nresamples(2000)
        .configure_from_args();
    for group in [map, set, ord_map, counter] {
        group(&mut criterion);
    }
    criterion.final_summary();
}
