//! A counter actor with one client, on two workers, beside ractor, kameo and a plain tokio task.
//!
//! `cargo bench -p tvar-benches --features actor-peers --bench actors` runs it under criterion.
//! With `-- ratios` it prints medians and ratios from one short interleaved run.

mod counters;

use counters::{Counter, by_hand, with_kameo, with_ractor, with_tvar};
use criterion::Criterion;
use std::time::{Duration, Instant};
use tokio::runtime::{Builder, Runtime};

const ROUNDS: usize = 15;
const OPS_PER_ROUND: u64 = 50_000;

#[derive(Clone, Copy)]
enum Op {
    /// Timed until the last message has been handled.
    Tell,
    Ask,
}

const OPS: [(&str, Op); 2] = [("tell", Op::Tell), ("ask", Op::Ask)];

type Timer = fn(&Runtime, Op, u64) -> Duration;

const SUBJECTS: [(&str, Timer); 6] = [
    ("tvar", time::<with_tvar::Handle<true>>),
    ("tvar-async", time::<with_tvar::Handle<false>>),
    ("ractor", time::<with_ractor::Handle>),
    ("kameo", time::<with_kameo::Handle<true>>),
    ("kameo-unbounded", time::<with_kameo::Handle<false>>),
    ("tokio-by-hand", time::<by_hand::Handle>),
];

fn time<C: Counter>(runtime: &Runtime, op: Op, count: u64) -> Duration {
    let client = runtime.spawn(async move {
        let (counter, start) = (C::start().await, Instant::now());
        for expected in 1..count {
            match op {
                Op::Tell => counter.tell().await,
                Op::Ask => assert_eq!(counter.ask().await, expected),
            }
        }
        assert_eq!(counter.ask().await, count);
        start.elapsed()
    });
    runtime.block_on(client).expect("the client")
}

fn print_ratios(runtime: &Runtime) {
    println!("{:<6}{:<17}{:>10}  of the better of ractor and kameo", "", "", "median ns");
    for (op_name, op) in OPS {
        let rounds =
            [(); ROUNDS].map(|()| SUBJECTS.map(|(_, time)| time(runtime, op, OPS_PER_ROUND)));
        let median = |subject: usize| {
            let mut times = rounds.map(|round| round[subject]);
            times.sort();
            times[ROUNDS / 2].as_nanos() as f64 / OPS_PER_ROUND as f64
        };
        let is_rival = |name: &str| name.starts_with("ractor") || name.starts_with("kameo");
        let rivals = (0..SUBJECTS.len()).filter(|subject| is_rival(SUBJECTS[*subject].0));
        let best_rival = rivals.map(median).fold(f64::INFINITY, f64::min);
        for (subject, (name, _)) in SUBJECTS.iter().enumerate() {
            let nanos = median(subject);
            println!("{op_name:<6}{name:<17}{nanos:>10.0}  {:.2}", nanos / best_rival);
        }
    }
}

fn main() {
    let runtime =
        Builder::new_multi_thread().worker_threads(2).enable_time().build().expect("a runtime");
    if std::env::args().any(|argument| argument == "ratios") {
        return print_ratios(&runtime);
    }
    let mut criterion = Criterion::default().configure_from_args();
    for (op_name, op) in OPS {
        let mut group = criterion.benchmark_group(op_name);
        for (name, time) in SUBJECTS {
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|count| time(&runtime, op, count))
            });
        }
    }
    criterion.final_summary();
}
