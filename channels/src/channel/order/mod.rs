//! A channel's transactional state: which tickets it holds in what order, and whether it is closed.
//!
//! Values have consecutive positions, from `head` up to `tail`. Receivers write `head` and senders
//! write `tail`. The other side can only add values or room, so a side tracks the other's position
//! only when it finds none.
//!
//! Tickets are mostly consecutive too, so they need no slots: a ticket is its position plus an
//! offset. The offset *jumps* where a send that did not commit has used a ticket up.

mod receiving;
mod sending;

use super::store::Ticket;
use crate::TQueue;
use crate::waiting::{Signal, read_watched, warn_if_over_capacity};
use std::sync::OnceLock;
use tvar_stm::embedded::Origin;
use tvar_stm::{TVar, Tx, atomically};

pub(super) struct Order {
    pub capacity: Option<usize>,
    /// Senders wait in turn on this.
    head: TVar<Head>,
    /// Receivers wait in turn on this.
    tail: TVar<Tail>,
    /// Raised by closing, and by a send that may have taken the last place.
    filled: Signal,
    /// For those who ask, whom a send should not disturb. Sends and receives go by the tail.
    pub closed: TVar<bool>,
    /// The jumps between head and tail. They change only together with one of the two.
    jumps: OnceLock<TQueue<Jump>>,
    origin: Origin,
}

#[derive(Clone, Copy, Default)]
struct Head {
    position: u64,
    /// Positions below this are known to hold values, all with the same offset.
    limit: u64,
    offset: u64,
    jumps_passed: u64,
}

#[derive(Clone, Copy, Default)]
struct Tail {
    position: u64,
    /// Positions below this are known to fit the capacity.
    limit: u64,
    offset: u64,
    jumps_made: u64,
    /// Places that count against the capacity and have no value yet.
    reserved: u64,
    closed: bool,
}

/// The offset of the tickets from `position` on.
#[derive(Clone, Copy)]
struct Jump {
    position: u64,
    offset: u64,
}

impl Head {
    fn ticket(&self) -> Ticket {
        Ticket(self.position.wrapping_add(self.offset))
    }
}

impl Order {
    #[track_caller]
    pub fn new(capacity: Option<usize>) -> Self {
        let origin = Origin::here();
        // Allocated in this order, the two hot variables tend to get cache lines of their own.
        let head = origin.var(Head::default());
        let (filled, closed) = (Signal::new(&origin), origin.var(false));
        let tail = origin.var(Tail::default());
        Order { capacity, head, tail, filled, closed, jumps: OnceLock::new(), origin }
    }

    pub fn len(&self, tx: &Tx) -> usize {
        (read_watched(&self.tail, tx).position - read_watched(&self.head, tx).position) as usize
    }

    pub fn close_tx(&self, tx: &Tx) -> bool {
        let was_open = !self.closed.read(tx);
        if was_open {
            self.closed.write(tx, true);
            tx.unwatched(|| self.tail.modify(tx, |tail| tail.closed = true));
            self.filled.raise(tx);
            self.head.wake_all(tx);
            self.tail.wake_all(tx);
        }
        was_open
    }

    #[track_caller]
    pub fn close(&self) -> bool {
        atomically(|tx| Ok(self.close_tx(tx))).wait()
    }

    fn bound(&self) -> u64 {
        self.capacity.map_or(u64::MAX, |capacity| capacity as u64)
    }

    fn jumps(&self) -> &TQueue<Jump> {
        self.jumps.get_or_init(|| TQueue::with_origin(&self.origin, None, Vec::new()))
    }

    /// For a step that has to wait. Nobody can help one whose own attempt has used the whole bound.
    fn warn_if_hopeless(&self, tx: &Tx) {
        let Order { head, tail, capacity, .. } = self;
        if head.is_written(tx) || tail.is_written(tx) {
            let sent = tx.unwatched(|| tail.read(tx).position - tail.committed(tx).position);
            let received = tx.unwatched(|| head.read(tx).position - head.committed(tx).position);
            warn_if_over_capacity(tx, sent as i64 - received as i64, *capacity);
        }
    }
}
