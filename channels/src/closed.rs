//! The error of a wait that can no longer end well.

use std::error::Error;
use std::fmt;

/// A semaphore, a watch or a oneshot has closed, so what was asked for will never come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClosedError;

impl fmt::Display for ClosedError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("closed")
    }
}

impl Error for ClosedError {}
