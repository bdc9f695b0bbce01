//! A channel that moves values, and closes when either side has gone.

mod envelope;
mod error;
mod handover;
mod oneshot;
mod order;
mod parcel;
mod receiver;
mod reservation;
mod sender;
mod sending;
mod store;

pub use error::{SendError, TryRecvError, TrySendError};
pub use oneshot::{OneshotReceiver, OneshotSender, oneshot_channel};
pub use parcel::Parcel;
pub use receiver::{Receiver, ReceiverStream};
pub use reservation::Reservation;
pub use sender::{Sender, WeakSender};
pub use sending::{SendFuture, SendManyFuture, SenderSink};

use crate::panics::FirstPanic;
use crate::waiting::{check_capacity, check_outside_transaction};
use handover::Receipt;
use order::Order;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Acquire};
use store::Store;
use tvar_stm::{Tx, after_attempt, atomically};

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
/// As for [`TQueue`](crate::TQueue): a value wakes one receiver and a free place one sender, oldest first.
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
/// let (sender, receiver) = tvar::channel(16);
/// tokio::spawn(async move { sender.send("hello").await });
///
/// assert_eq!(receiver.recv().await, Some("hello"));
/// assert_eq!(receiver.recv().await, None);
/// # }
/// ```
#[track_caller]
pub fn channel<T: Send + 'static>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    ends(Some(check_capacity(capacity)))
}

/// Creates a [`channel`] with no bound, whose senders never wait for room.
#[track_caller]
pub fn unbounded_channel<T: Send + 'static>() -> (Sender<T>, Receiver<T>) {
    ends(None)
}

#[track_caller]
fn ends<T: Send + 'static>(capacity: Option<usize>) -> (Sender<T>, Receiver<T>) {
    let channel = Arc::new(Channel {
        order: Order::new(capacity),
        store: Store::new(),
        senders: 1.into(),
        receivers: 1.into(),
        hang_up: Channel::hang_up,
        abandon: Channel::abandon,
    });
    (Sender { channel: channel.clone() }, Receiver { channel })
}

struct Channel<T> {
    order: Order,
    store: Store<T>,
    senders: AtomicUsize,
    receivers: AtomicUsize,
    /// [`Channel::hang_up`] and [`Channel::abandon`], whose bounds `Drop` cannot ask for.
    hang_up: fn(Arc<Self>),
    abandon: fn(Arc<Self>),
}

impl<T: Send + 'static> Channel<T> {
    fn hang_up(self: Arc<Self>) {
        after_attempt(move || self.close_unless_deserted());
    }

    /// For an end whose last handle has gone. If the other's has too, closing could only wake an
    /// attempt that has made and dropped the channel, and would do so again.
    fn close_unless_deserted(&self) {
        if self.senders.load(Acquire) + self.receivers.load(Acquire) > 0 {
            self.order.close();
        }
    }

    /// Closes the channel and drops the values in it.
    fn abandon(self: Arc<Self>) {
        after_attempt(move || {
            let (mut panic, has_more) = (FirstPanic::default(), Cell::new(true));
            panic.catch(|| self.close_unless_deserted());
            while has_more.take() {
                panic.catch(|| {
                    let unread = Receipt::new(&self);
                    let next_batch = atomically(|tx| {
                        let batch: Vec<_> = self.order.take_all(tx).take(BATCH).collect();
                        has_more.set(batch.len() == BATCH);
                        unread.note(Ok(batch))
                    });
                    next_batch.wait();
                });
            }
            panic.resume();
        });
    }
}

/// The methods that both ends of a channel have.
macro_rules! either_end {
    ($end:ident) => {
        impl<T: Send + 'static> $end<T> {
            /// Closes the channel for all senders and receivers. Returns whether it was open.
            #[track_caller]
            pub fn close(&self) -> bool {
                check_outside_transaction("close", "close_tx(tx)");
                self.channel.order.close()
            }

            /// [`close`](Self::close) as a step of a transaction.
            pub fn close_tx(&self, tx: &Tx) -> bool {
                self.channel.order.close_tx(tx)
            }

            /// Returns whether the channel is closed. It may still hold values.
            #[track_caller]
            pub fn is_closed(&self) -> bool {
                check_outside_transaction("is_closed", "is_closed_tx(tx)");
                self.channel.order.closed.load()
            }

            /// [`is_closed`](Self::is_closed) as a step of a transaction.
            pub fn is_closed_tx(&self, tx: &Tx) -> bool {
                *self.channel.order.closed.read(tx)
            }

            /// Waits until the channel is closed.
            #[track_caller]
            pub fn closed(&self) -> impl Future<Output = ()> {
                atomically(|tx| tvar_stm::check(self.is_closed_tx(tx)))
            }

            /// Returns the number of values in the channel.
            #[track_caller]
            pub fn len(&self) -> usize {
                check_outside_transaction("len", "len_tx(tx)");
                atomically(|tx| Ok(self.len_tx(tx))).wait()
            }

            /// [`len`](Self::len) as a step of a transaction. It conflicts with every send and
            /// receive.
            pub fn len_tx(&self, tx: &Tx) -> usize {
                self.channel.order.len(tx)
            }

            /// Returns whether the channel holds no value.
            #[track_caller]
            pub fn is_empty(&self) -> bool {
                check_outside_transaction("is_empty", "len_tx(tx) == 0");
                self.len() == 0
            }

            /// Returns the most values that the channel can hold, or `None` if it has no bound.
            pub fn capacity(&self) -> Option<usize> {
                self.channel.order.capacity
            }

            /// Returns the number of senders at this moment, with reservations but not weak ones.
            pub fn sender_count(&self) -> usize {
                self.channel.senders.load(Acquire)
            }

            /// Returns the number of [`WeakSender`]s at this moment.
            pub fn weak_sender_count(&self) -> usize {
                Arc::weak_count(&self.channel)
            }

            /// Returns the number of receivers at this moment.
            pub fn receiver_count(&self) -> usize {
                self.channel.receivers.load(Acquire)
            }

            /// Returns whether both handles belong to one channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                Arc::ptr_eq(&self.channel, &other.channel)
            }
        }

        impl<T> std::fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut end = f.debug_struct(stringify!($end));
                end.field("capacity", &self.channel.order.capacity).finish_non_exhaustive()
            }
        }
    };
}

either_end!(Sender);
either_end!(Receiver);
