//! The comparison with tvar's peers.

use crate::driver::{Driver, Medians};
use crate::markdown::{self, number};
use crate::{Result, chart, check_names};
use std::path::Path;
use tvar_benches::case::NS_PER_OP;

/// One figure of one workload.
#[derive(Clone, Copy)]
pub struct Row {
    workload: &'static str,
    unit: &'static str,
    pub label: &'static str,
}

impl Row {
    pub fn figure(&self, medians: &Medians, peer: &str) -> f64 {
        medians.get(self.workload, peer, self.unit)
    }

    /// How many times better `ours` is than `theirs`.
    pub fn advantage(&self, ours: f64, theirs: f64) -> f64 {
        if self.unit.ends_with("/s") { ours / theirs } else { theirs / ours }
    }
}

struct Section {
    title: &'static str,
    /// tvar is first.
    peers: &'static [&'static str],
    rows: &'static [Row],
    charted: bool,
}

const fn timed(workload: &'static str, label: &'static str) -> Row {
    Row { workload, unit: NS_PER_OP, label }
}

const SECTIONS: [Section; 7] = [
    Section {
        title: "Shared variables",
        peers: &[
            "tvar",
            "async-stm",
            "fast-stm",
            "tokio-mutex",
            "tokio-mutex-each",
            "std-mutex",
            "std-mutex-each",
        ],
        rows: &[
            timed("incr1", "Increment, 1 task"),
            timed("read10", "Read 10 variables"),
            timed("read1000", "Read 1,000 variables"),
            timed("write10k", "Write 10,000, per variable"),
            timed("disjoint2", "2 tasks, a counter each"),
            timed("hot2", "2 tasks, one counter"),
            timed("bank2", "Transfers, 2 tasks"),
            timed("bank64", "Transfers, 64 tasks"),
            timed("readmostly", "90% reads, 2 tasks"),
            Row { workload: "audit", unit: "audits/s", label: "Audits under a writer" },
            Row { workload: "audit", unit: "transfers/s", label: "Transfers under an auditor" },
        ],
        charted: true,
    },
    Section {
        title: "Text, and neighbours",
        peers: &["tvar", "tokio-mutex"],
        rows: &[
            timed("text1", "Replace a string, 1 task"),
            timed("text2", "2 tasks, a string each"),
            timed("idle-threads", "1 task, 500 idle threads"),
            Row { workload: "sibling", unit: "p90 ns", label: "Wait beside a busy task" },
            Row { workload: "sibling-busy", unit: "p90 ns", label: "The same, other core busy" },
        ],
        charted: true,
    },
    Section {
        title: "Queues",
        peers: &["tvar", "async-stm", "tokio-mpsc", "async-channel", "kanal"],
        rows: &[
            timed("spsc", "Bounded queue, 1 to 1"),
            timed("unbounded", "Unbounded queue, 1 to 1"),
            timed("mpmc", "Bounded queue, 4 to 4"),
            timed("pingpong", "Round trip"),
            timed("herd10k", "10,000 consumers"),
            Row {
                workload: "herd10k-settled",
                unit: "CPU ns/item",
                label: "10,000 idle consumers",
            },
        ],
        charted: true,
    },
    Section {
        title: "Collections",
        peers: &["tvar", "dashmap", "tokio-rwlock", "tokio-mutex"],
        rows: &[
            timed("map-get", "Hash map, get"),
            timed("map-update", "Hash map, update"),
            timed("map-churn", "Hash map, add and remove"),
            Row { workload: "map-size", unit: "bytes/key", label: "Hash map, memory" },
            timed("ord-get", "Ordered map, get"),
            timed("ord-churn", "Ordered map, add and remove"),
            timed("ord-scan", "Ordered map, scan 100"),
            Row { workload: "ord-size", unit: "bytes/key", label: "Ordered map, memory" },
            timed("backlog", "Priority queue of 100,000"),
        ],
        charted: true,
    },
    Section {
        title: "Other shapes",
        peers: &["tvar", "dashmap", "tokio-rwlock", "tokio-mutex"],
        rows: &[
            timed("map-get-u64", "Hash map of integers, get"),
            timed("map-update-u64", "Hash map of integers, update"),
            timed("map-get-small", "Hash map of 100, get"),
            timed("map-update-hot", "Hash map of 4, update"),
            timed("map-get-large", "Hash map of 2 million, get"),
            timed("ord-get-u64", "Ordered map of integers, get"),
            timed("ord-get-small", "Ordered map of 100, get"),
            timed("ord-get-large", "Ordered map of 2 million, get"),
            timed("two-maps", "A hash map and its ordered index"),
        ],
        charted: false,
    },
    Section {
        title: "Channels and permits",
        peers: &["tvar", "tokio-mpsc", "async-channel", "async-broadcast", "tokio-semaphore"],
        rows: &[
            timed("boxed-spsc", "Channel of boxes, 1 to 1"),
            timed("boxed-mpmc", "Channel of boxes, 4 to 4"),
            timed("boxed-pingpong", "Round trip of a box"),
            timed("fanout1", "Broadcast to 1"),
            timed("fanout100", "Broadcast to 100, for each"),
            timed("permits", "64 tasks, 8 permits"),
        ],
        charted: true,
    },
    Section {
        title: "Memory",
        peers: &["tvar", "async-stm", "fast-stm", "tokio-watch", "tokio-mutex", "std-mutex"],
        rows: &[
            Row { workload: "parked", unit: "bytes/task", label: "A parked task" },
            Row { workload: "varsize", unit: "bytes/var", label: "A shared `u64`" },
        ],
        charted: false,
    },
];

pub fn run(driver: &Driver, only: &[String], chart: Option<&Path>) -> Result {
    check_names(only, &workloads(SECTIONS.iter().flat_map(|section| section.rows)))?;
    // Found out now rather than after minutes of measuring. An old chart stays as it is.
    let cannot_write = |path: &Path, error| format!("cannot write {}: {error}", path.display());
    if let Some(path) = chart {
        std::fs::File::options()
            .append(true)
            .create(true)
            .open(path)
            .map_err(|e| cannot_write(path, e))?;
    }
    println!("In brackets: tvar's figure divided by the peer's. The best of each row is bold.");
    println!("A `-mutex` guards all variables; `-mutex-each` is one for each, locked in order.");
    println!("A dash: the peer has no such feature, or takes too long to measure.");
    let (mut medians, mut charted) = (Medians::default(), Vec::new());
    for section in &SECTIONS {
        let chosen = |row: &&Row| only.is_empty() || only.iter().any(|name| name == row.workload);
        let rows: Vec<Row> = section.rows.iter().filter(chosen).copied().collect();
        for workload in workloads(&rows) {
            medians.extend(driver.measure(&[workload], section.peers)?);
        }
        if !rows.is_empty() {
            markdown::header(2, [section.title, "Unit"].iter().chain(section.peers).copied());
        }
        rows.iter().for_each(|row| print_row(row, section.peers, &medians));
        charted.extend(rows.iter().filter(|_| section.charted));
    }
    if let Some(path) = chart {
        std::fs::write(path, chart::draw(&charted, &medians)).map_err(|e| cannot_write(path, e))?;
    }
    Ok(())
}

fn workloads<'r>(rows: impl IntoIterator<Item = &'r Row>) -> Vec<&'static str> {
    let mut names: Vec<_> = rows.into_iter().map(|row| row.workload).collect();
    names.dedup();
    names
}

fn print_row(row: &Row, peers: &[&str], medians: &Medians) {
    let figures: Vec<f64> = peers.iter().map(|peer| row.figure(medians, peer)).collect();
    let cells = figures.iter().enumerate().map(|(column, &figure)| {
        let beaten = figures.iter().any(|&other| row.advantage(other, figure) > 1.0);
        let bold = if beaten || figure.is_nan() { "" } else { "**" };
        let cell = format!("{bold}{}{bold}", number(figure));
        if column == 0 || figure.is_nan() {
            cell
        } else {
            format!("{cell} ({})", number(figures[0] / figure))
        }
    });
    let labels = [format!("{} (`{}`)", row.label, row.workload), row.unit.to_owned()];
    markdown::row(labels.into_iter().chain(cells));
}
