//! A channel that moves values, and closes when either side has gone.

mod envelope;
mod error;
mod parcel;
mod receiver;
mod sender;
mod sending;

pub use error::{SendError, TryRecvError, TrySendError};
pub use parcel::Parcel;
pub use receiver::{Receiver, ReceiverStream};
pub use sender::{Sender, WeakSender};
pub use sending::{SendFuture, SendManyFuture, SenderSink};

use crate::TQueue;
use envelope::{Envelope, open_into};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically};

/// The most values that one transaction moves when a long run of them can be split.
const BATCH: usize = 256;

/// Creates a channel that holds at most `capacity` values, for many senders and receivers.
///
/// Values need not be `Clone` or `Sync`, and each goes to one receiver. The methods whose names
/// end in `_tx`, and [`Sender::send_parcel`], are steps of a larger transaction. The others are
/// transactions of their own, and must not be called inside a closure.
///
/// # Closing
///
/// The channel closes when either end calls `close`, or when the last sender or the last receiver
/// is dropped. That wakes everyone. Sends then hand their value back, and receivers get what is
/// left and then `None`. Values still unread when the last receiver goes are dropped.
///
/// # Fairness
///
/// As for [`TQueue`]: a value wakes one receiver and a free place one sender, oldest first.
///
/// # Panics
///
/// If `capacity` is 0.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let (sender, receiver) = tvar_channels::channel(16);
/// tokio::spawn(async move { sender.send("hello").await });
///
/// assert_eq!(receiver.recv().await, Some("hello"));
/// assert_eq!(receiver.recv().await, None);
/// # }
/// ```
#[track_caller]
pub fn channel<T: Send + 'static>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    ends(TQueue::bounded(capacity))
}

/// Creates a [`channel`] with no bound, whose senders never wait for room.
pub fn unbounded_channel<T: Send + 'static>() -> (Sender<T>, Receiver<T>) {
    ends(TQueue::new())
}

fn ends<T: Send + 'static>(queue: TQueue<Envelope<T>>) -> (Sender<T>, Receiver<T>) {
    let closed = TVar::new(false);
    let channel = Arc::new(Channel {
        queue,
        closed,
        senders: 1.into(),
        receivers: 1.into(),
        abandon: Channel::abandon,
    });
    (Sender { channel: channel.clone() }, Receiver { channel })
}

struct Channel<T> {
    queue: TQueue<Envelope<T>>,
    /// Read in the ordinary way by everyone who waits, so closing wakes them all.
    closed: TVar<bool>,
    senders: AtomicUsize,
    receivers: AtomicUsize,
    /// [`Channel::abandon`], whose bounds `Drop` cannot ask for.
    abandon: fn(Arc<Self>),
}

impl<T: Send + 'static> Channel<T> {
    /// Waits for room, then sends. Gives `false` if the channel is closed.
    fn send(&self, tx: &Tx, envelope: impl FnOnce() -> Envelope<T>) -> Result<bool, Retry> {
        if *self.closed.read(tx) {
            return Ok(false);
        }
        self.queue.push_with(tx, envelope).map(|()| true)
    }

    /// Waits for a value. Gives `None` if the channel is closed and empty.
    fn recv(&self, tx: &Tx) -> Result<Option<Envelope<T>>, Retry> {
        match self.queue.pop(tx) {
            Err(Retry) if *self.closed.read(tx) => Ok(None),
            popped => popped.map(Some),
        }
    }

    /// Like `recv`, for up to `limit` values.
    fn recv_many(&self, tx: &Tx, limit: usize) -> Result<Vec<Envelope<T>>, Retry> {
        if limit == 0 {
            return Ok(Vec::new());
        }
        let first = self.recv(tx)?;
        let rest = std::iter::from_fn(|| self.queue.try_pop(tx));
        Ok(first.into_iter().chain(rest).take(limit).collect())
    }

    /// Closes the channel and drops the values in it.
    fn abandon(self: Arc<Self>) {
        after_attempt(move || {
            self.close();
            let next_batch = || atomically(|tx| self.recv_many(tx, BATCH)).wait();
            while open_into(&mut Vec::new(), next_batch()) == BATCH {}
        });
    }

    fn close_tx(&self, tx: &Tx) -> bool {
        let was_open = !self.closed.read(tx);
        if was_open {
            self.closed.write(tx, true);
        }
        was_open
    }

    #[track_caller]
    fn close(&self) -> bool {
        atomically(|tx| Ok(self.close_tx(tx))).wait()
    }
}

/// The methods that both ends of a channel have.
macro_rules! either_end {
    ($end:ident) => {
        impl<T: Send + 'static> $end<T> {
            /// Closes the channel for all senders and receivers. Returns whether it was open.
            #[track_caller]
            pub fn close(&self) -> bool {
                self.channel.close()
            }

            /// [`close`](Self::close) as a step of a transaction.
            pub fn close_tx(&self, tx: &Tx) -> bool {
                self.channel.close_tx(tx)
            }

            /// Returns whether the channel is closed. It may still hold values.
            #[track_caller]
            pub fn is_closed(&self) -> bool {
                self.channel.closed.load()
            }

            /// [`is_closed`](Self::is_closed) as a step of a transaction.
            pub fn is_closed_tx(&self, tx: &Tx) -> bool {
                *self.channel.closed.read(tx)
            }

            /// Waits until the channel is closed.
            pub async fn closed(&self) {
                atomically(|tx| tvar_stm::check(self.is_closed_tx(tx))).await
            }

            /// Returns the number of values in the channel.
            #[track_caller]
            pub fn len(&self) -> usize {
                atomically(|tx| Ok(self.len_tx(tx))).wait()
            }

            /// [`len`](Self::len) as a step of a transaction. It conflicts with every send and
            /// receive.
            pub fn len_tx(&self, tx: &Tx) -> usize {
                self.channel.queue.len(tx)
            }

            /// Returns whether the channel holds no value.
            #[track_caller]
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Returns the most values that the channel can hold, or `None` if it has no bound.
            pub fn capacity(&self) -> Option<usize> {
                self.channel.queue.capacity()
            }

            /// Returns whether both handles belong to one channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                Arc::ptr_eq(&self.channel, &other.channel)
            }
        }

        impl<T> std::fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut end = f.debug_struct(stringify!($end));
                end.field("capacity", &self.channel.queue.capacity()).finish_non_exhaustive()
            }
        }
    };
}

either_end!(Sender);
either_end!(Receiver);
