//! The senders' steps. Each gives `false` if the channel is closed.

use super::{Jump, Order, Tail, Ticket};
use crate::waiting::{ONLY_LINE, find_in_turn, read_watched};
use tvar_stm::{Retry, Tx};

impl Order {
    /// Waits for room, then sends.
    #[inline(always)]
    pub fn send(&self, tx: &Tx, ticket: impl FnOnce() -> Ticket) -> Result<bool, Retry> {
        let tail = self.wait_for_room(tx)?;
        if !tail.closed {
            self.take_room(tx, self.append(tx, tail, ticket()));
        }
        Ok(!tail.closed)
    }

    /// Waits for room, then sets it aside.
    pub fn reserve(&self, tx: &Tx) -> Result<bool, Retry> {
        let tail = self.wait_for_room(tx)?;
        if !tail.closed {
            self.take_room(tx, Tail { reserved: tail.reserved + 1, limit: tail.limit - 1, ..tail });
        }
        Ok(!tail.closed)
    }

    /// Sends in a place that was set aside.
    pub fn send_reserved(&self, tx: &Tx, ticket: impl FnOnce() -> Ticket) -> bool {
        let tail = *self.tail.read(tx);
        if !tail.closed {
            let tail = Tail { reserved: tail.reserved - 1, ..tail };
            self.tail.write(tx, self.append(tx, tail, ticket()));
        }
        !tail.closed
    }

    /// Frees a place that was set aside.
    pub fn unreserve(&self, tx: &Tx) {
        self.tail.modify(tx, |tail| tail.reserved -= 1);
        // Senders wait for room on the head.
        self.head.modify(tx, |_| ());
    }

    pub fn is_full(&self, tx: &Tx) -> bool {
        self.tail_unless_full(tx).is_none()
    }

    #[inline(always)]
    fn wait_for_room(&self, tx: &Tx) -> Result<Tail, Retry> {
        find_in_turn(&self.head, tx, ONLY_LINE, || self.tail_unless_full(tx))
            .inspect_err(|_| self.warn_if_hopeless(tx))
    }

    /// Where the tail is tells the closure nothing, so only losing the last place wakes it.
    #[inline(always)]
    fn tail_unless_full(&self, tx: &Tx) -> Option<Tail> {
        // A second send can lose its place while the channel still has one.
        let mut tail = if self.capacity.is_some() && self.tail.is_written(tx) || self.bound() == 1 {
            *read_watched(&self.tail, tx)
        } else {
            self.filled.watch(tx);
            *self.tail.read_unwatched(tx)
        };
        if tail.position >= tail.limit && !tail.closed {
            tail.limit = self.limit(tx, &tail);
            if tail.position >= tail.limit {
                self.head.version(tx);
                return None;
            }
        }
        Some(tail)
    }

    #[inline(always)]
    fn limit(&self, tx: &Tx, tail: &Tail) -> u64 {
        self.head.read_untracked(tx).position.saturating_add(self.bound() - tail.reserved)
    }

    #[inline(always)]
    fn append(&self, tx: &Tx, mut tail: Tail, Ticket(ticket): Ticket) -> Tail {
        let jump = Jump { position: tail.position, offset: ticket.wrapping_sub(tail.position) };
        if jump.offset != tail.offset {
            self.make_jump(tx, jump);
            (tail.offset, tail.jumps_made) = (jump.offset, tail.jumps_made + 1);
        }
        Tail { position: tail.position + 1, ..tail }
    }

    #[cold]
    fn make_jump(&self, tx: &Tx, jump: Jump) {
        tx.unwatched(|| self.jumps().push(tx, jump)).expect("it has no bound");
    }

    /// Writes a tail that leaves one place fewer.
    #[inline(always)]
    fn take_room(&self, tx: &Tx, tail: Tail) {
        self.tail.write(tx, tail);
        // In a channel of one, every send fills it, and the tail itself is watched.
        if self.bound() == 1 {
            self.head.end_turn(tx, ONLY_LINE, || true);
        } else if tail.position >= tail.limit && tail.position >= self.limit(tx, &tail) {
            self.filled.raise(tx);
            self.head.end_turn(tx, ONLY_LINE, || true);
        }
    }
}
