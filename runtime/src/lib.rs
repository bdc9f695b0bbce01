//! Async tasks and actors that share state through transactions.

#![forbid(unsafe_code)]

pub mod actor;
mod cancel;
mod group;
mod task;
mod time;
mod util;

pub use cancel::CancellationToken;
pub use group::TaskGroup;
pub use task::{JoinError, Task, spawn, spawn_tx};
pub use time::{Deadline, Interval};
pub use tvar_channels::*;
pub use tvar_stm::*;
