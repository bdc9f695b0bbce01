//! What one ring allows on many cores, worked out from what can be measured on two.

use crate::Result;
use crate::driver::Driver;
use crate::markdown::{self, number};

/// Cache lines that may have to change cores while a commit holds the others up: the head alone
/// at best; at worst the ring entry and the completion mark as well.
const SERIAL_MOVES: [f64; 2] = [3.0, 1.0];

pub fn run(driver: &Driver) -> Result {
    let medians =
        driver.measure(&["floor", "incr1", "disjoint2"], &["cas", "round-trip", "tvar"])?;
    let (cas, line) = (medians.time("floor", "cas"), medians.time("floor", "round-trip") / 2.0);
    let commit = medians.time("incr1", "tvar");
    markdown::header(1, ["Measured", "ns"]);
    for (label, time) in [
        ("A compare-and-swap on a line that the core owns", cas),
        ("Moving a cache line to the other core", line),
        ("A one-variable transaction, alone", commit),
        ("The same from two cores on disjoint data, per commit", medians.time("disjoint2", "tvar")),
    ] {
        markdown::row([label, &number(time)]);
    }

    println!(
        "\nAn estimate, in millions of writing transactions a second on disjoint data: the lesser of"
    );
    println!(
        "cores / (work + transaction + moves) and 1 / (compare-and-swap + moves), where a commit"
    );
    println!("moves from three cache lines to one. Lines move more slowly on larger machines.");
    markdown::header(1, ["Work in each", "2 cores", "8 cores", "64 cores"]);
    for (label, work) in [("none", 0.0), ("1 µs", 1e3), ("10 µs", 1e4)] {
        let range = |cores: f64| {
            let per_ns = |moved: f64| (cores / (work + commit + moved)).min(1.0 / (cas + moved));
            SERIAL_MOVES.map(|moves| number(1e3 * per_ns(moves * line))).join(" to ")
        };
        markdown::row([label.to_owned(), range(2.0), range(8.0), range(64.0)]);
    }
    Ok(())
}
