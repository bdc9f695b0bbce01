//! What the example HTTP servers share: connections within limits, JSON bodies, and errors of the
//! form `{"error": "the cause"}`. A server brings its routes, and calls [`serve`].

#![forbid(unsafe_code)]

mod connections;
mod failure;
mod process;
mod request;
mod socket;

pub use connections::serve;
pub use failure::Failure;
pub use process::prepare_process;
pub use request::{JsonBody, Name, id, integer, name};
pub use socket::Client;

use std::time::Duration;

/// How long a client may take over a request's head, and again over its body, and how long it may
/// leave a reply unread.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEAD_BYTES: usize = 16 * 1024;
const MAX_BODY_BYTES: usize = 16 * 1024;
const MAX_NAME_BYTES: usize = 128;
/// How many clients over the limit may be in the middle of being told so.
const MAX_REFUSALS: usize = 64;
