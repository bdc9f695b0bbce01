//! The guarantees of the manual, each under its number.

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
