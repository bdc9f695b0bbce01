//! Transactional queues, channels and collections, any mix of which can be used in one atomic step.
//!
//! They are safe code on the public API of `tvar-stm`. Applications depend on the `tvar` crate,
//! which re-exports both.

#![forbid(unsafe_code)]

mod barrier;
mod broadcast;
mod changes;
mod channel;
mod counter;
mod deque;
mod map;
mod mvar;
mod ord_map;
mod priority_queue;
mod promise;
mod queue;
mod semaphore;
mod set;
mod trie;
mod waiting;

pub use barrier::{Arrival, TBarrier};
pub use broadcast::{BroadcastError, Subscriber, TChan};
pub use changes::Changes;
pub use channel::{
    Parcel, Receiver, ReceiverStream, SendError, SendFuture, SendManyFuture, Sender, SenderSink,
    TryRecvError, TrySendError, WeakSender, channel, unbounded_channel,
};
pub use counter::TCounter;
pub use deque::TDeque;
pub use map::TMap;
pub use mvar::TMVar;
pub use ord_map::TOrdMap;
pub use priority_queue::TPriorityQueue;
pub use promise::TPromise;
pub use queue::TQueue;
pub use semaphore::{Permit, TSemaphore};
pub use set::TSet;
