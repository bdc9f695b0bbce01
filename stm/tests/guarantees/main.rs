//! The guarantees of the manual, each under its number.

#[path = "../common/mod.rs"]
mod common;
mod composition;
mod diagnostics;
mod drops;
mod isolation;
mod misuse;
mod panics;
mod priority;
mod progress;
mod retain;
mod support;
mod turns;
mod waiting;
