//! Benchmarks, reference engines and the history checker.
//!
//! - [`engines`]: ten classic transactional memories over plain words.
//! - [`stm`]: one interface to them, to tvar and to its peers.
//! - [`history`]: records concurrent runs and checks them. Run by the `histories` binary.
//! - [`workloads`], [`case`] and [`lee`]: what `measure`, `soak` and criterion run.

#![forbid(unsafe_code)]

pub mod case;
pub mod engines;
pub mod history;
pub mod lee;
mod peers;
pub mod stm;
pub mod workloads;
