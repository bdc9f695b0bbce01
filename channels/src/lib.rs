//! Transactional queues, channels and collections, any mix of which can be used in one atomic step.
//!
//! They are safe code on the public API of `tvar-stm`. Applications depend on the `tvar` crate,
//! which re-exports both.

#![forbid(unsafe_code)]

mod barrier;
mod broadcast;
mod changes;
mod channel;
mod closed;
mod counter;
mod deque;
mod derived;
mod entry;
mod line;
mod map;
mod mvar;
mod option_var;
mod ord_map;
mod panics;
mod priority_queue;
mod promise;
mod queue;
mod semaphore;
#[cfg(feature = "serde")]
mod serialize;
mod set;
mod step;
mod table;
mod tree;
mod waiting;
mod watch;

pub use barrier::{Arrival, TBarrier};
pub use broadcast::{BroadcastError, Subscriber, SubscriberStream, TChan};
pub use changes::Changes;
pub use channel::{
    OneshotReceiver, OneshotSender, Parcel, Receiver, ReceiverStream, Reservation, SendError,
    SendFuture, SendManyFuture, Sender, SenderSink, TryRecvError, TrySendError, WeakSender,
    channel, oneshot_channel, unbounded_channel,
};
pub use closed::ClosedError;
pub use counter::TCounter;
pub use deque::TDeque;
pub use derived::Derived;
pub use line::{InLine, Line};
pub use map::TMap;
pub use mvar::TMVar;
pub use ord_map::TOrdMap;
pub use priority_queue::TPriorityQueue;
pub use promise::TPromise;
pub use queue::TQueue;
pub use semaphore::{Permit, TSemaphore};
pub use set::TSet;
pub use table::Cursor;
pub use watch::{WatchReceiver, WatchSender, WatchStream, watch_channel};
