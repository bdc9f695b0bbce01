//! The workloads, each written once for all peers. Each asserts its result.

pub(crate) mod collections;
pub(crate) mod floor;
pub(crate) mod host;
pub(crate) mod memory;
pub(crate) mod messaging;
pub(crate) mod neighbours;
pub(crate) mod queues;
pub(crate) mod scale;
pub mod soak;
pub(crate) mod tails;
pub(crate) mod vars;
pub mod words;

/// Two different numbers below `bound`.
#[inline]
fn distinct_pair(rng: &mut fastrand::Rng, bound: usize) -> (usize, usize) {
    let (a, b) = (rng.usize(..bound), rng.usize(..bound - 1));
    (a, b + usize::from(b >= a))
}
