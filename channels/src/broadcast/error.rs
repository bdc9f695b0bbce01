//! Why a subscriber received no message.

use std::error::Error;
use std::fmt;

/// Why a [`Subscriber`](super::Subscriber) received no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BroadcastError {
    /// A [lossy](super::TChan::lossy) channel has dropped this many messages that the subscriber had not
    /// received. The next receive gives the oldest one that is left.
    Lagged(u64),
    /// Every [`TChan`](super::TChan) handle has been dropped, and the subscriber has received everything.
    Closed,
}

impl fmt::Display for BroadcastError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            BroadcastError::Lagged(missed) => write!(f, "the subscriber lagged by {missed}"),
            BroadcastError::Closed => f.write_str("the broadcast has ended"),
        }
    }
}

impl Error for BroadcastError {}
