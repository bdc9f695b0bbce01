//! How full a mailbox is. It is counted here and not by a bounded queue, because a cycle of waits
//! may overdraw it.

use crate::actor::node::named;
use tvar_stm::{Retry, TVar, Tx};

pub(in crate::actor) struct Room {
    pub capacity: u64,
    sent: TVar<Sent>,
    /// Only grows. Senders wait in turn on it.
    taken: TVar<u64>,
}

/// The count of accepted messages, with what it takes to tell how many are this transaction's own.
struct Sent {
    count: u64,
    /// How many of them the transaction that wrote this has sent,
    batch: u64,
    /// and the version that it wrote over.
    over: u64,
}

impl Room {
    pub fn new(actor: &str, capacity: usize) -> Self {
        let sent = TVar::new(Sent { count: 0, batch: 0, over: 0 });
        Self { capacity: capacity as u64, sent, taken: named(actor, "room", || TVar::new(0)) }
    }

    pub fn accepted(&self, tx: &Tx) -> u64 {
        self.sent.read(tx).count
    }

    /// The number of the first message in the mailbox.
    pub fn first(&self, tx: &Tx) -> u64 {
        self.taken.get(tx)
    }

    pub fn len(&self, tx: &Tx) -> u64 {
        self.accepted(tx) - self.first(tx)
    }

    /// Conflicts with the actor's steps only if the answer is yes: they can only make more room.
    pub fn is_full(&self, tx: &Tx) -> bool {
        self.accepted(tx) - self.taken.read_untracked(tx) >= self.capacity
            && self.len(tx) >= self.capacity
    }

    /// Whether the transaction's own sends fill the mailbox, so that no wait could make room.
    pub fn is_filled_by(&self, tx: &Tx) -> bool {
        tx.unwatched(|| {
            let sent = self.sent.read(tx);
            sent.batch >= self.capacity && sent.over == self.sent.version(tx) && self.is_full(tx)
        })
    }

    pub fn wait(&self, tx: &Tx) -> Result<(), Retry> {
        self.taken.wait_in_turn(tx, 0, || !self.is_full(tx))
    }

    /// Takes a place, whether or not there is one, and gives the message's number.
    pub fn occupy(&self, tx: &Tx) -> u64 {
        let (sent, over) = (self.sent.read(tx), self.sent.version(tx));
        let batch = if sent.over == over { sent.batch + 1 } else { 1 };
        self.sent.write(tx, Sent { count: sent.count + 1, batch, over });
        self.taken.end_turn(tx, 0, || self.is_full(tx));
        sent.count
    }

    /// Frees the first message's place, and gives its number.
    pub fn release(&self, tx: &Tx) -> u64 {
        let number = self.first(tx);
        self.taken.write(tx, number + 1);
        number
    }
}
