//! The typed collections of a store.

mod map;
mod queue;
mod spec;
mod table;
mod var;

pub use map::{Map, OrdMap};
pub use queue::Queue;
pub use spec::Spec;
pub(crate) use table::{AnyTable, Entries, Load, Step, Table};
pub use var::Var;
