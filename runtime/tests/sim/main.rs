//! The simulator itself, and the runtime under it.

mod channels;
mod collections;
mod coordination;
mod failures;
mod isolation;
mod search;
mod support;
