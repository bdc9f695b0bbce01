//! A case is one workload on one peer.

use std::fmt;
use std::time::Duration;

/// The figures of one sample, as (unit, value).
pub type Metrics = Vec<(String, f64)>;

/// The unit of every case that is sized by time.
pub const NS_PER_OP: &str = "ns/op";

/// One workload on one peer.
pub struct Case {
    /// What is run.
    pub workload: String,
    /// What it is run on.
    pub peer: &'static str,
    /// The size to run at. Without one, any size will do, and the case reports [`NS_PER_OP`].
    pub fixed_size: Option<u64>,
    run: Box<dyn Fn(u64) -> Metrics>,
}

impl Case {
    pub(crate) fn new(
        workload: impl Into<String>,
        peer: &'static str,
        run: impl Fn(u64) -> Metrics + 'static,
    ) -> Self {
        Case { workload: workload.into(), peer, fixed_size: None, run: Box::new(run) }
    }

    pub(crate) fn sized(self, size: u64) -> Self {
        Case { fixed_size: Some(size), ..self }
    }

    /// Takes one sample, and panics if the workload's result is wrong. Cases that measure memory
    /// or leave tasks parked need a process to themselves.
    pub fn sample(&self, size: u64) -> Metrics {
        (self.run)(size)
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} on {}", self.workload, self.peer)
    }
}

/// Every case.
pub fn all() -> Vec<Case> {
    use crate::workloads::{floor, neighbours, scale, words};
    [crate::peers::cases(), neighbours::cases(), words::cases(), scale::cases(), floor::cases()]
        .into_iter()
        .flatten()
        .collect()
}

pub(crate) fn metrics<const N: usize>(figures: [(&str, f64); N]) -> Metrics {
    figures.map(|(unit, value)| (unit.to_owned(), value)).into()
}

pub(crate) fn ns_each(elapsed: Duration, count: u64) -> f64 {
    elapsed.as_nanos() as f64 / count as f64
}

pub(crate) fn ns_per_op(elapsed: Duration, ops: u64) -> Metrics {
    metrics([(NS_PER_OP, ns_each(elapsed, ops))])
}
