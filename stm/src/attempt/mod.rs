//! One run of a closure, from taking a snapshot to the foreign code that follows its end.

mod access;
mod backoff;
mod batch;
mod block;
pub(crate) mod budget;
mod commit;
mod context;
mod count_log;
mod deferred;
mod dropper;
mod ending;
mod extras;
mod found;
mod item_log;
mod key_map;
#[cfg(feature = "serde")]
mod lending;
mod lifecycle;
mod lines;
mod progress;
mod read_log;
mod turn_log;
mod turns;
mod view;
mod view_log;
mod waiting;
mod write;
mod write_log;

pub(crate) use access::{Access, ListAccess};
pub(crate) use context::Context;
pub(crate) use count_log::CountChange;
#[cfg(tvar_loom)]
pub(crate) use dropper::touch_globals;
pub(crate) use extras::Overrule;
pub(crate) use item_log::ItemChange;
pub(crate) use lifecycle::Attempt;
pub(crate) use progress::{Caller, Progress};
