//! Building blocks for tvar's own structures. It is not public API.

#![allow(missing_debug_implementations)]

mod origin;

pub use origin::Origin;
