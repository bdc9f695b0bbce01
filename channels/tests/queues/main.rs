//! Queues, channels and coordination, through the public API.

mod barrier;
mod broadcast;
mod changes;
mod channel;
mod composed;
mod deque;
mod edges;
mod handles;
mod harness;
mod line;
mod memory;
mod misuse;
mod mvar;
mod oneshot;
mod parcel;
mod priority_queue;
mod promise;
mod queue;
mod semaphore;
#[allow(dead_code, reason = "shared with the collections' tests, which use the rest")]
#[path = "../collections/support.rs"]
mod support;
mod turns;
mod warnings;
mod watch;
