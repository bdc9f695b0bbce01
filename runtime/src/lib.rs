//! Async tasks and actors that share state through transactions, on tokio.
//!
//! A transaction is a closure over any number of shared variables, queues and maps. It sees one
//! consistent state, and all of its effects happen or none, whether it panics, is cancelled or has
//! to wait. There are no locks to order.
//!
//! ```
//! use tvar::{TQueue, TVar, atomically, check};
//!
//! # #[tokio::main] async fn main() {
//! let (from, to, receipts) = (TVar::new(100), TVar::new(0), TQueue::bounded(16));
//!
//! // Waits until the money and the room are both there; then all of it happens, or none.
//! atomically(|tx| {
//!     check(*from.read(tx) >= 30)?;
//!     from.modify(tx, |balance| *balance -= 30);
//!     to.modify(tx, |balance| *balance += 30);
//!     receipts.push(tx, 30)
//! })
//! .await;
//! # assert_eq!((from.load(), to.load()), (70, 30));
//! # }
//! ```
//!
//! # Waiting and choosing
//!
//! An operation that has to wait returns [`Retry`], which `?` passes up. The task is then parked
//! until something that the transaction read changes. [`Tx::or_else`] tries another branch instead,
//! and unlike with `select!`, the branch that loses has taken nothing:
//!
//! ```
//! use std::time::Duration;
//! use tvar::{Deadline, TQueue, atomically};
//!
//! # #[tokio::main] async fn main() {
//! let (jobs, limit) = (TQueue::<u32>::new(), Deadline::after(Duration::from_millis(5)));
//! let job = atomically(|tx| {
//!     tx.or_else(|| jobs.pop(tx).map(Some), || limit.reached(tx).map(|()| None))
//! });
//! assert_eq!(job.await, None);
//! # }
//! ```
//!
//! # Failing
//!
//! [`try_atomically`] undoes a transaction that fails. Inside it, write `result.or_abort()?` where
//! you would write `result?`. `Ok(result)` would commit the writes of whatever has failed.
//!
//! ```
//! use tvar::{OrAbort, TVar, try_atomically};
//!
//! let (changes, port) = (TVar::new(0), TVar::new(80_u16));
//! let set_port = try_atomically(|tx| {
//!     changes.modify(tx, |count| *count += 1);
//!     Ok(port.write(tx, "http".parse().or_abort()?))
//! });
//! assert!(set_port.wait().is_err() && changes.load() == 0);
//! ```
//!
//! # Three rules
//!
//! - A closure may run more than once. Put side effects in [`Tx::after_commit`], or use
//!   [`irrevocably`].
//! - A closure does not block or await. To wait, return [`Retry`].
//! - [`TVar::modify`] clones the value. For a large collection use one of those below.
//!
//! # What is here
//!
//! | For | Use |
//! |---|---|
//! | Transactions | [`atomically`], [`try_atomically`], [`irrevocably`], [`Tx`] |
//! | State | [`TVar`], [`TCounter`], [`TMap`], [`TSet`], [`TOrdMap`] |
//! | Messages | [`channel`], [`TQueue`], [`TDeque`], [`TPriorityQueue`], [`TChan`], [`TMVar`], [`oneshot_channel`] |
//! | The latest value | [`watch_channel`], [`Changes`], [`Derived`] |
//! | Coordination | [`TSemaphore`], [`TPromise`], [`TBarrier`], [`Line`] |
//! | Tasks and time | [`spawn`], [`TaskGroup`], [`CancellationToken`], [`Deadline`], [`Interval`] |
//! | Actors and supervision | [`actor`] |
//! | State that outlives the process | `durable`, with the feature of that name |
//! | Durable actors across machines | `cluster`, with the feature of that name |
//! | Finding races | `sim`, with the feature of that name |
//! | Your own structures | [`TVar::wait_in_turn`], [`Poller`], [`after_attempt`] |
//! | Seeing inside | [`stats`], and `report` with the `diagnostics` feature |

#![forbid(unsafe_code)]

pub mod actor;
mod cancel;
#[cfg(feature = "cluster")]
pub mod cluster;
#[cfg(feature = "durable")]
pub mod durable;
mod group;
#[cfg(feature = "sim")]
pub mod sim;
mod task;
mod time;
mod util;

pub use cancel::CancellationToken;
pub use group::TaskGroup;
pub use task::{JoinError, Task, spawn, spawn_tx};
pub use time::{Deadline, Interval};
pub use tvar_channels::*;
pub use tvar_stm::*;
