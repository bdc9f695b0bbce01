//! A mailbox's two variables: what has been sent, and how much of it has been taken. It is no
//! bounded queue, because a cycle of waits may overdraw it.

use super::arrivals::Key;
use crate::actor::node::named;
use tvar_stm::{Retry, TVar, Tx};

pub(in crate::actor) struct Room {
    pub capacity: u64,
    /// A pool's workers wait in turn on it.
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

    /// The count of messages and the last one's key, if there is a message with this `number`.
    /// Conflicts with senders only if there is none.
    #[inline]
    pub(super) fn sent_past(&self, tx: &Tx, number: u64) -> Option<(u64, Key)> {
        let &Sent { count, newest } = self.sent.read_untracked(tx);
        if number >= count {
            self.sent.version(tx);
        }
        (number < count).then_some((count, newest))
    }

    /// For a pool: retries until there is a message, then frees its place and gives its number.
    pub(super) fn pop_in_turn(&self, tx: &Tx) -> Result<u64, Retry> {
        let has_mail = || self.sent_past(tx, self.first(tx)).is_some();
        self.sent.wait_in_turn(tx, 0, has_mail)?;
        let number = self.first(tx);
        self.release(tx, number);
        self.sent.end_turn(tx, 0, || !has_mail());
        Ok(number)
    }

    /// Takes a place, whether or not there is one, for the letter that `file` puts after the newest.
    /// Gives its number and its key.
    #[inline]
    pub fn occupy(&self, tx: &Tx, file: impl FnOnce(Key) -> Key) -> (u64, Key) {
        let Sent { count, newest } = self.sent.get(tx);
        let newest = file(newest);
        self.sent.write(tx, Sent { count: count + 1, newest });
        // An overdraft takes nothing that a waiting sender could have had.
        let had_room = || count - self.taken.read_untracked(tx) < self.capacity;
        self.taken.end_forced_turn(tx, 0, had_room, || self.is_full(tx));
        (count, newest)
    }

    /// Frees the place of the first message, which has this `number`.
    #[inline]
    pub fn release(&self, tx: &Tx, number: u64) {
        self.taken.write(tx, number + 1);
    }
}
