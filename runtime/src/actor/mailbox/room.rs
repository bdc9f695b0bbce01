//! A mailbox's two variables: what has been sent, and how much of it has been taken. It is no
//! bounded queue, because a cycle of waits may overdraw it.

use super::arrivals::Key;
use crate::actor::node::named;
use tvar_stm::{Retry, TVar, Tx};

pub(in crate::actor) struct Room {
    pub capacity: u64,
    /// Workers wait in turn on it.
    sent: TVar<Sent>,
    /// Only grows. Senders wait in turn on it.
    taken: TVar<u64>,
}

/// The count of accepted messages, and where the last of them is filed.
#[derive(Clone, Copy, Default)]
struct Sent {
    count: u64,
    newest: Key,
}

impl Room {
    pub fn new(actor: &str, capacity: usize) -> Self {
        let sent = named(actor, "mail", TVar::default);
        Self { capacity: capacity as u64, sent, taken: named(actor, "room", || TVar::new(0)) }
    }

    #[inline]
    pub fn accepted(&self, tx: &Tx) -> u64 {
        self.sent.read(tx).count
    }

    /// The number of the first message in the mailbox.
    #[inline]
    pub fn first(&self, tx: &Tx) -> u64 {
        self.taken.get(tx)
    }

    pub fn len(&self, tx: &Tx) -> u64 {
        self.accepted(tx) - self.first(tx)
    }

    /// Conflicts with the actor's steps only if the answer is yes: they can only make more room.
    #[inline]
    pub fn is_full(&self, tx: &Tx) -> bool {
        self.accepted(tx) - self.taken.read_untracked(tx) >= self.capacity
            && self.len(tx) >= self.capacity
    }

    /// Whether the transaction's own sends fill the mailbox, so that no wait could make room.
    pub fn is_filled_by(&self, tx: &Tx) -> bool {
        tx.unwatched(|| self.accepted(tx) - self.sent.committed(tx).count >= self.capacity)
    }

    #[inline]
    pub fn wait(&self, tx: &Tx) -> Result<(), Retry> {
        self.taken.wait_in_turn(tx, 0, || !self.is_full(tx))
    }

    /// The first message's number, if there is one. Conflicts with senders only if there is none.
    #[inline]
    pub fn try_peek(&self, tx: &Tx) -> Option<u64> {
        let first = self.first(tx);
        (first < self.sent.read_untracked(tx).count || first < self.accepted(tx)).then_some(first)
    }

    /// Retries until there is a message, and gives the first one's number.
    #[inline]
    pub fn peek(&self, tx: &Tx) -> Result<u64, Retry> {
        let mut first = None;
        self.sent.wait_in_turn(tx, 0, || {
            first = self.try_peek(tx);
            first.is_some()
        })?;
        first.ok_or(Retry)
    }

    /// The count of messages and the last one's key, without conflicting with senders.
    #[inline]
    pub(super) fn sent_so_far(&self, tx: &Tx) -> (u64, Key) {
        let sent = self.sent.read_untracked(tx);
        (sent.count, sent.newest)
    }

    /// Takes a place, whether or not there is one, for the letter that `file` puts after the newest.
    /// Gives its number and its key.
    #[inline]
    pub fn occupy(&self, tx: &Tx, file: impl FnOnce(Key) -> Key) -> (u64, Key) {
        let Sent { count, newest } = self.sent.get(tx);
        let newest = file(newest);
        self.sent.write(tx, Sent { count: count + 1, newest });
        self.taken.end_turn(tx, 0, || self.is_full(tx));
        (count, newest)
    }

    /// Frees the first message's place.
    #[inline]
    pub fn release(&self, tx: &Tx) {
        self.taken.write(tx, self.first(tx) + 1);
        self.sent.end_turn(tx, 0, || self.try_peek(tx).is_none());
    }
}
