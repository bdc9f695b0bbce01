//! Latency and fairness under contention.

use crate::Result;
use crate::driver::Driver;
use crate::markdown::{self, number};

const PEERS: [&str; 2] = ["tvar", "tokio-mutex"];
const WORKLOADS: [&str; 2] = ["hot2-tails", "bank64-tails"];
const UNITS: [&str; 5] = ["p50", "p99", "p99.9", "max", "ops/ms"];

pub fn run(driver: &Driver) -> Result {
    let medians = driver.measure(&WORKLOADS, &PEERS)?;
    println!("Latencies are in ns, and include one reading of the clock.");
    markdown::header(2, ["Workload", "Peer"].into_iter().chain(UNITS));
    for workload in WORKLOADS {
        let [ours, theirs] = PEERS.map(|peer| UNITS.map(|unit| medians.get(workload, peer, unit)));
        let ratios = std::array::from_fn(|i| ours[i] / theirs[i]);
        for (peer, figures) in [(PEERS[0], ours), (PEERS[1], theirs), ("ratio", ratios)] {
            let labels = [workload.trim_end_matches("-tails"), peer].map(String::from);
            markdown::row(labels.into_iter().chain(figures.map(number)));
        }
    }
    markdown::header(3, ["Workload", "Peer", "Each task's % of the operations, least first"]);
    for workload in WORKLOADS {
        for peer in PEERS {
            let shares = medians.all(workload, peer).iter().filter(|f| f.0.starts_with("share"));
            let shares: Vec<String> = shares.map(|share| format!("{:.1}", share.1)).collect();
            let runs = shares.chunk_by(PartialEq::eq).map(|run| match run {
                [only] => only.clone(),
                _ => format!("{} ({} tasks)", run[0], run.len()),
            });
            let shares = runs.collect::<Vec<_>>().join(", ");
            markdown::row([workload.trim_end_matches("-tails"), peer, &shares]);
        }
    }
    Ok(())
}
