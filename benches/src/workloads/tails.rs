//! The latency of single operations under contention, and how evenly the tasks get through.

use super::distinct_pair;
use super::host::job;
use super::vars::{ACCOUNTS, BALANCE, Vars, shared, total};
use crate::case::{Metrics, metrics};
use fastrand::Rng;
use hdrhistogram::Histogram;
use std::sync::mpsc;
use std::time::{Duration, Instant};

pub fn hot2<V: Vars>(millis: u64) -> Metrics {
    run::<V>(2, true, millis)
}

pub fn bank64<V: Vars>(millis: u64) -> Metrics {
    run::<V>(64, false, millis)
}

/// Every task works until one deadline. A latency is the time from one result to the next, so it
/// includes one reading of the clock, and any time that the task spent waiting for a worker.
fn run<V: Vars>(tasks: u64, one_counter: bool, millis: u64) -> Metrics {
    let histogram = || Histogram::<u64>::new_with_max(60_000_000_000, 2).expect("valid bounds");
    let vars = shared::<V>(ACCOUNTS, BALANCE);
    let (report, reports) = mpsc::channel();
    let deadline = Instant::now() + Duration::from_millis(millis);
    let (_, mut counts) = V::HOST.run((0..tasks).map(|seed| {
        let (vars, report, mut latencies) = (vars.clone(), report.clone(), histogram());
        job(async move {
            let (mut rng, mut last) = (Rng::with_seed(seed), Instant::now());
            while last < deadline {
                if one_counter {
                    vars.incr(0).await;
                } else {
                    let (from, to) = distinct_pair(&mut rng, ACCOUNTS);
                    vars.transfer(from, to).await;
                }
                let now = Instant::now();
                latencies.saturating_record((now - last).as_nanos() as u64);
                last = now;
            }
            let count = latencies.len();
            report.send(latencies).expect("the receiver outlives the tasks");
            count
        })
    }));
    let all = reports.try_iter().fold(histogram(), |all, one| all + one);
    let added = if one_counter { all.len() } else { 0 };
    assert_eq!(total(vars, ACCOUNTS), BALANCE * ACCOUNTS as u64 + added);

    let at = |quantile| all.value_at_quantile(quantile) as f64;
    let mut figures = metrics([
        ("p50", at(0.5)),
        ("p99", at(0.99)),
        ("p99.9", at(0.999)),
        ("max", at(1.0)),
        ("ops/ms", all.len() as f64 / millis as f64),
    ]);
    counts.sort_unstable();
    let percent = |count| 100.0 * count as f64 / all.len() as f64;
    figures
        .extend(counts.iter().enumerate().map(|(rank, &n)| (format!("share {rank}"), percent(n))));
    figures
}
