//! Records concurrent runs and checks them from the outside.
//!
//! Every write stores a value that no other write stores, so a read names the attempt that it
//! read from. [`check`] turns that, and real time, into a graph of which attempt must come before
//! which, as Jepsen's Elle does. A cycle proves a violation. A pass is backed by a serial order
//! in which every read was replayed.

mod anomaly;
mod check;
mod footprint;
mod full_api;
mod graph;
mod random;
mod record;
mod scripted;
mod structures;
mod survey;
mod values;

use std::fmt;

pub use anomaly::{Anomaly, Link, Reason};
pub use check::{Level, check};
pub use survey::{Effort, Findings, SUBJECTS, Subject, Verdict};

/// The value of every variable before the first write. No write may store it.
pub const INITIAL: u64 = 0;

/// One step of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// This variable gave this value.
    Read(usize, u64),
    /// This variable was given this value.
    Write(usize, u64),
    /// A nested block failed: the writes from this position in [`Attempt::ops`] on are undone.
    /// Its reads still count.
    Undo(usize),
}

/// One run of a transaction's body. Times are ticks of a counter that all threads share.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attempt {
    /// Who ran it.
    pub thread: usize,
    /// A time before it began.
    pub begin: u64,
    /// A time after its last step and before its commit.
    pub ran: u64,
    /// A time after it committed or was abandoned.
    pub end: u64,
    /// Whether its writes took effect.
    pub committed: bool,
    /// What it did.
    pub ops: Vec<Op>,
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = if self.committed { "committed" } else { "abandoned" };
        write!(f, "thread {}, time {}..{}, {outcome}:", self.thread, self.begin, self.end)?;
        self.ops.iter().try_for_each(|op| match op {
            Op::Read(var, value) => write!(f, " r(x{var})={value}"),
            Op::Write(var, value) => write!(f, " w(x{var})={value}"),
            Op::Undo(from) => write!(f, " undo(from step {from})"),
        })
    }
}
