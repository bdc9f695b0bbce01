//! The transactional memory engine of tvar. Applications depend on the `tvar` crate, which
//! re-exports all of this; depend on this one to build data structures without the runtime.
//!
//! A [`TVar`] is a shared variable. [`atomically`] runs a closure over any number of them as one
//! step: it sees a consistent state, and all of its writes happen or none. Returning [`Retry`],
//! usually through [`check`], parks the task until something that it read changes.
//! [`Tx::or_else`] tries an alternative instead.
//!
//! ```
//! use tvar_stm::{TVar, atomically, check};
//!
//! # #[tokio::main]
//! # async fn main() {
//! let (balance, spent) = (TVar::new(0), TVar::new(0));
//! let purchase = tokio::spawn({
//!     let (balance, spent) = (balance.clone(), spent.clone());
//!     atomically(move |tx| {
//!         check(*balance.read(tx) >= 40)?;
//!         balance.modify(tx, |balance| *balance -= 40);
//!         Ok(spent.modify(tx, |spent| *spent += 40))
//!     })
//! });
//! balance.store(50);
//! purchase.await.unwrap();
//! assert_eq!((balance.load(), spent.load()), (10, 40));
//! # }
//! ```
//!
//! # Features
//!
//! - `coop` (default): transactions spend tokio's cooperative budget, so a busy task yields.
//! - `diagnostics`: `report` tells what is contended and who is parked.
//! - `tiny-ring`: for testing; shrinks every internal limit so that rare paths run all the time.

#![allow(unsafe_code)]

// What users call.
mod blocking;
mod control;
mod future;
mod poller;
mod retain;
mod turn;
mod tvar;
mod tx;

// One transaction, in order: begin, read, write, commit, park or wake, reclaim.
mod access;
mod attempt;
mod chores;
mod commit;
mod crowd;
mod ending;
mod events;
mod pacer;
mod park;
mod priority;
mod progress;
mod read_log;
mod reclaim;
mod settle;
mod write_log;

// What threads share.
mod ring;
mod snapshot;
mod var;
mod version;
mod waiters;
mod waker_queue;

// Support.
mod budget;
mod diagnostics;
mod hook;
mod key_map;
mod log_cell;
mod pool;
mod scratch;
mod signature;
mod sim;
mod stats;
mod sync;
mod thread;

#[cfg(doctest)]
#[doc = include_str!("../tests/safety/compile_fail.md")]
mod compile_fail {}
#[cfg(tvar_loom)]
mod models;
#[cfg(all(test, not(tvar_loom)))]
mod ring_tests;

#[doc(hidden)]
pub mod embedded;

pub use control::{Interrupt, Retry, Stop, abort, check, retry};
pub use diagnostics::name_variables;
#[cfg(feature = "diagnostics")]
pub use diagnostics::{Contention, Parked, Report, report};
pub use future::{Atomically, Irrevocably, TryAtomically, atomically, irrevocably, try_atomically};
pub use poller::Poller;
pub use retain::on_commit;
pub use stats::{Stats, stats};
pub use thread::{after_attempt, in_transaction};
pub use tvar::TVar;
pub use tx::Tx;

/// What tvar's other crates need for the simulator. It is not public API.
#[doc(hidden)]
pub mod seam {
    #[cfg(feature = "sim")]
    pub use crate::sim::simulate;
    pub use crate::sim::{RandomState, Simulator, Step, is_simulating, poll_turn, random};
}
