//! Who waits for what: the wakers parked on a variable, the queue for priority, a sleeping thread.

mod priority;
mod sleeper;
mod waiters;
mod waker_queue;

pub(crate) use priority::{Priority, PriorityRequest, TurnedAway};
pub(crate) use sleeper::{GetWaker, Sleeper};
pub(crate) use waiters::{Interest, Waiters};
pub(crate) use waker_queue::Ticket;
