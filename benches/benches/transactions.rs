//! Transactions beside async-stm and tokio's Mutex, on two tokio workers. The workloads are those
//! of `measure table`.

use criterion::{Criterion, SamplingMode};
use std::time::Duration;
use tvar_benches::case;

const WORKLOADS: [&str; 10] = [
    "incr1",
    "read10",
    "read1000",
    "write10k",
    "disjoint2",
    "hot2",
    "bank2",
    "bank64",
    "readmostly",
    "spsc",
];
const PEERS: [&str; 4] = ["tvar", "async-stm", "tokio-mutex", "tokio-mpsc"];

fn transactions(criterion: &mut Criterion) {
    let cases = case::all();
    for workload in WORKLOADS {
        let mut group = criterion.benchmark_group(workload);
        group.sampling_mode(SamplingMode::Flat);
        for case in cases.iter().filter(|c| c.workload == workload && PEERS.contains(&c.peer)) {
            group.bench_function(case.peer, |bencher| {
                // A case may round its size up, so scale its time for one operation.
                bencher.iter_custom(|ops| {
                    Duration::from_secs_f64(case.sample(ops)[0].1 * ops as f64 / 1e9)
                });
            });
        }
        group.finish();
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    transactions(&mut criterion);
    criterion.final_summary();
}
