//! The simulator itself, and the runtime under it.

mod channels;
mod coordination;
mod failures;
mod isolation;
mod search;
mod support;
