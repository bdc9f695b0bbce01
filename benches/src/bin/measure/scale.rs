//! Cost against size, and memory against time.

use crate::Result;
use crate::driver::{Driver, median};
use crate::markdown::{self, number};
use std::time::Duration;
use tvar_benches::workloads::soak;

/// A label, the workload at a tenth of the size, and the workload at full size.
const PAIRS: [(&str, &str, &str); 3] = [
    ("A million parked tasks", "parked", "parked1m"),
    ("Ten million variables", "vars1m", "vars10m"),
    ("A million-variable transaction", "transaction100k", "transaction1m"),
];
const READINGS: u32 = 12;

pub fn run(driver: &Driver) -> Result {
    let workloads = PAIRS.map(|(_, small, large)| [small, large]);
    let medians = driver.measure(workloads.as_flattened(), &["tvar"])?;
    markdown::header(2, ["Size", "Cost of each", "At a tenth", "At full size", "Ratio"]);
    for (label, small, large) in PAIRS {
        for (unit, tenth) in medians.all(small, "tvar") {
            let full = medians.get(large, "tvar", unit);
            markdown::row([label, unit, &number(*tenth), &number(full), &number(full / tenth)]);
        }
    }
    Ok(())
}

pub fn soak(seconds: u32) {
    let interval = Duration::from_secs(seconds.into()) / READINGS;
    let mut sizes = Vec::new();
    markdown::header(0, ["Seconds", "Resident MiB", "Steps so far"]);
    soak::run(READINGS, interval, |reading| {
        let size = reading.bytes / f64::from(1 << 20);
        sizes.push(size);
        let elapsed = interval.as_secs_f64() * sizes.len() as f64;
        markdown::row([elapsed, size, reading.steps as f64].map(number));
    });
    // The first quarter is the warm-up.
    let quarters: Vec<f64> = sizes.chunks(sizes.len() / 4).map(|q| median(q.to_vec())).collect();
    println!("\nMemory in the last quarter / the second: {}", number(quarters[3] / quarters[1]));
}
