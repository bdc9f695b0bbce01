//! Building blocks for tvar's own structures. It is not public API.

#![allow(missing_debug_implementations)]

mod amount;
mod origin;
mod waits;

pub use amount::Amount;
pub use origin::Origin;
