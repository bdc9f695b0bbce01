//! The transactional memory engine of tvar. Applications depend on the `tvar` crate, which
//! re-exports all of this; depend on this one to build data structures without the runtime.
//!
//! A [`TVar`] is a shared variable. [`atomically`] runs a closure over any number of them as one
//! step: it sees a consistent state, and all of its writes happen or none. Returning [`Retry`],
//! usually through [`check`], parks the task until something that it read changes.
//! [`Tx::or_else`] tries an alternative instead.
//!
//! ```
//! use tvar::{TVar, atomically, check};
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
//! - `serde`: variables implement `Serialize` and `Deserialize`; see `Snapshot`.
//! - `tiny-ring`: for testing; shrinks every internal limit so that rare paths run all the time.

#![allow(unsafe_code)]

// From the top, each using only those after it: api, attempt, memory, diagnostics, wait, ring,
// sim, sync.
mod api; // What users call.
mod attempt; // One run of a closure: logs, commit, parking, and the work that follows.
mod diagnostics; // Counters, warnings and the report.
mod memory; // Variables, versions and reclamation.
mod ring; // The order of commits.
mod sim; // Where a simulator takes hold.
mod sync; // Atomics, locks and cells, and the loom shim.
mod wait; // Waiter lists and the queue for priority.

#[cfg(doctest)]
#[doc = include_str!("../tests/safety/compile_fail.md")]
mod compile_fail {}
#[cfg(tvar_loom)]
mod models;
#[cfg(all(test, not(tvar_loom)))]
mod ring_tests;

#[doc(hidden)]
pub mod embedded;

pub use api::{Atomically, Irrevocably, TryAtomically, atomically, irrevocably, try_atomically};
pub use api::{Interrupt, OrAbort, Retry, Stop, abort, check, retry};
pub use api::{Poller, TVar, Tx, after_attempt, in_transaction, on_commit};
#[cfg(feature = "serde")]
pub use api::{Snapshot, read_once};
#[cfg(feature = "diagnostics")]
pub use diagnostics::{Contention, Parked, PriorityHolder, Report, report};
pub use diagnostics::{Stats, name_by_type, name_variables, stats};

/// What tvar's other crates need for the simulator. It is not public API.
#[doc(hidden)]
pub mod seam {
    #[cfg(feature = "sim")]
    pub use crate::sim::simulate;
    pub use crate::sim::{RandomState, Simulator, Step, is_simulating, poll_turn, random};
}
