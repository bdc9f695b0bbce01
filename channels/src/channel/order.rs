//! A channel's transactional state: which tickets it holds in what order, and whether it is closed.

use super::store::Ticket;
use crate::TQueue;
use tvar_stm::{Retry, TVar, Tx, atomically};

pub(super) struct Order {
    pub tickets: TQueue<Ticket>,
    /// Closing wakes all who wait on the queue, so they need not wait on this too.
    pub closed: TVar<bool>,
}

impl Order {
    #[track_caller]
    pub fn new(capacity: Option<usize>) -> Self {
        Order { tickets: TQueue::for_channel(capacity), closed: TVar::new(false) }
    }

    /// Waits for room, then sends. Gives `false` if the channel is closed.
    #[inline(always)]
    pub fn send(&self, tx: &Tx, ticket: impl FnOnce() -> Ticket) -> Result<bool, Retry> {
        self.unless_closed(tx, || self.tickets.push_with(tx, ticket))
    }

    /// Runs `step`, which waits for room. Gives `false` instead if the channel is closed.
    #[inline(always)]
    pub fn unless_closed(
        &self,
        tx: &Tx,
        step: impl FnOnce() -> Result<(), Retry>,
    ) -> Result<bool, Retry> {
        let is_open = !*self.closed.read_untracked(tx);
        if is_open && step().is_err() {
            tx.unwatched(|| self.closed.read(tx));
            return Err(Retry);
        }
        self.closed.read(tx);
        Ok(is_open)
    }

    /// Waits for a ticket. Gives `None` if the channel is closed and empty.
    #[inline]
    pub fn recv(&self, tx: &Tx) -> Result<Option<Ticket>, Retry> {
        self.unless_ended(tx, self.tickets.pop(tx))
    }

    /// Like `recv`, for up to `limit` tickets.
    pub fn recv_many(&self, tx: &Tx, limit: usize) -> Result<Vec<Ticket>, Retry> {
        if limit == 0 {
            return Ok(Vec::new());
        }
        let first = self.recv(tx)?;
        Ok(first.into_iter().chain(self.take_all(tx)).take(limit).collect())
    }

    /// Takes tickets as it is advanced, without waiting.
    pub fn take_all(&self, tx: &Tx) -> impl Iterator<Item = Ticket> {
        std::iter::from_fn(|| self.tickets.try_pop(tx))
    }

    /// Like `recv`, but leaves the ticket there.
    pub fn peek(&self, tx: &Tx) -> Result<Option<Ticket>, Retry> {
        self.unless_ended(tx, self.tickets.peek(tx).copied())
    }

    #[inline(always)]
    fn unless_ended(&self, tx: &Tx, first: Result<Ticket, Retry>) -> Result<Option<Ticket>, Retry> {
        match first {
            Err(Retry) if tx.unwatched(|| *self.closed.read(tx)) => Ok(None),
            first => first.map(Some),
        }
    }

    pub fn close_tx(&self, tx: &Tx) -> bool {
        let was_open = !self.closed.read(tx);
        if was_open {
            self.closed.write(tx, true);
            self.tickets.wake_all(tx);
        }
        was_open
    }

    #[track_caller]
    pub fn close(&self) -> bool {
        atomically(|tx| Ok(self.close_tx(tx))).wait()
    }
}
