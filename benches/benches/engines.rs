//! tvar beside every serializable classic engine: throughput, then the abort rate of the same runs.

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use std::time::Duration;
use tvar_benches::workloads::words::{Outcome, SOUND_ENGINES, Until, Workload};

const THREADS: usize = 2;

fn engines(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("engines");
    group.throughput(Throughput::Elements(1)).sampling_mode(SamplingMode::Flat);
    for (name, workload) in Workload::ALL {
        for (engine, run) in SOUND_ENGINES {
            let mut total = Outcome::default();
            group.bench_function(BenchmarkId::new(name, engine), |bencher| {
                bencher.iter_custom(|transactions| {
                    let outcome = run(workload, THREADS, Until::Commits(transactions));
                    total.commits += outcome.commits;
                    total.aborts += outcome.aborts;
                    outcome.elapsed
                });
            });
            // A filter may have skipped it.
            if total.commits > 0 {
                println!("{:24}aborts: {:.2}% of attempts\n", "", total.abort_percent());
            }
        }
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    engines(&mut criterion);
    criterion.final_summary();
}
