//! loom models of the engine: each runs a few real transactions through every schedule with a few
//! preemptions, and every stale value that the orderings allow. Run them with `.ci/loom`.

mod harness;
pub(crate) mod instruments;

mod amount;
mod commit;
mod counted;
mod embedded;
mod park;
mod priority;
mod reclaim;
mod ring;
mod slots;
mod turn;
