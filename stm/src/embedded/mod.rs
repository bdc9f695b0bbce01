//! Building blocks for tvar's own structures. It is not public API.
//!
//! A [`TVar`](crate::TVar) is a counted pointer to a variable, so a node of `TVar`s costs an
//! allocation and a cache miss for each. Here a [`Variable`] or a [`List`] lies inside its node, and
//! goes when the node does.
//!
//! That is sound because an attempt can use one only through a [`Ref`], and gets a `Ref` only to
//! what the engine keeps until the attempt has ended: the value of a [`Root`], the value of a
//! `Variable`, or an item of a `List`. So when one is dropped or moved, no attempt has it in a log.

#![allow(missing_debug_implementations)]

mod amount;
mod counted;
mod list;
mod origin;
mod reference;
mod variable;
mod waits;

pub use amount::Amount;
pub use counted::{Counted, Share};
pub use list::{Items, List};
pub use origin::Origin;
pub use reference::{Ref, Root};
pub use variable::Variable;
