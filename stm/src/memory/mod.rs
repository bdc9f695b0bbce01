//! Variables and their versions, and how their memory is reclaimed.

mod count;
mod garbage;
mod heap;
mod item;
mod job;
mod pool;
pub(crate) mod slots;
mod snapshot;
mod var;
mod version;

pub(crate) use count::Count;
pub(crate) use garbage::Garbage;
pub(crate) use heap::Heap;
pub(crate) use item::{AnyItem, Item};
pub(crate) use job::Job;
pub(crate) use pool::Pool;
pub(crate) use snapshot::Announcer;
#[cfg(tvar_loom)]
pub(crate) use snapshot::free_idle_slots;
pub(crate) use var::{Orphan, Owner, Var, VarRef};
pub(crate) use version::{Borrows, Draft, Kind, Version};
