//! Cost against size.

use crate::Result;
use crate::driver::Driver;
use crate::markdown::{self, number};

/// A label, the workload at a tenth of the size, and the workload at full size.
const PAIRS: [(&str, &str, &str); 3] = [
    ("A million parked tasks", "parked", "parked1m"),
    ("Ten million variables", "vars1m", "vars10m"),
    ("A million-variable transaction", "transaction100k", "transaction1m"),
];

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
