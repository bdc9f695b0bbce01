//! Async tasks and actors that share state through transactions.

#![forbid(unsafe_code)]

pub use tvar_channels::*;
pub use tvar_stm::*;
