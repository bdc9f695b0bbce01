//! The messages that some subscriber has yet to receive.
//!
//! Messages are numbered. Each counts the subscribers that will receive it next, so moving,
//! adding or removing a subscriber changes at most two counts, and the oldest message can go as
//! soon as its count is 0. A subscriber that has lagged is counted at the oldest message.

use crate::TDeque;
use tvar_stm::{TVar, Tx};

pub(super) struct Log<T> {
    entries: TDeque<Entry<T>>,
    /// The number of the oldest message. It only grows, and publishers wait in turn on it.
    pub first: TVar<u64>,
    /// The number that the next message will get. Subscribers wait in turn on it.
    pub next: TVar<u64>,
    /// The subscribers that have received everything.
    caught_up: TVar<usize>,
    pub subscribers: TVar<usize>,
}

struct Entry<T> {
    message: T,
    next_for: TVar<usize>,
}

impl<T: Send + Sync + 'static> Log<T> {
    pub fn new() -> Self {
        Log {
            entries: TDeque::new(),
            first: TVar::new(0),
            next: TVar::new(0),
            caught_up: TVar::new(0),
            subscribers: TVar::new(0),
        }
    }

    pub fn is_full(&self, tx: &Tx, capacity: usize) -> bool {
        let next = self.next.read(tx);
        next - self.first.read_untracked(tx) == capacity as u64
            && next - self.first.read(tx) == capacity as u64
    }

    pub fn append(&self, tx: &Tx, message: T) {
        let next_for = TVar::new(*self.caught_up.replace(tx, 0));
        self.entries.push_back(tx, Entry { message, next_for });
        self.next.modify(tx, |next| *next += 1);
    }

    /// Drops the oldest message, whoever has yet to receive it.
    pub fn evict(&self, tx: &Tx) {
        let first = *self.first.read(tx);
        self.advance(tx, first, *self.count(tx, first).read(tx));
    }

    pub fn message<'t>(&self, tx: &'t Tx, number: u64) -> Option<&'t T> {
        self.entry(tx, number).map(|entry| &entry.message)
    }

    /// Moves some subscribers past message `number`.
    pub fn advance(&self, tx: &Tx, number: u64, subscribers: usize) {
        self.count(tx, number + 1).modify(tx, |count| *count += subscribers);
        self.uncount(tx, number, subscribers);
    }

    pub fn join(&self, tx: &Tx, number: u64) {
        self.subscribers.modify(tx, |count| *count += 1);
        self.count(tx, number).modify(tx, |count| *count += 1);
    }

    pub fn leave(&self, tx: &Tx, number: u64) {
        if *self.subscribers.replace(tx, self.subscribers.read(tx) - 1) > 1 {
            return self.uncount(tx, number, 1);
        }
        self.entries.clear(tx);
        self.caught_up.write(tx, 0);
        self.first.write(tx, *self.next.read(tx));
    }

    fn uncount(&self, tx: &Tx, number: u64, subscribers: usize) {
        self.count(tx, number).modify(tx, |count| *count -= subscribers);
        while self.entries.front(tx).is_some_and(|oldest| *oldest.next_for.read(tx) == 0) {
            self.entries.discard_front(tx);
            self.first.modify(tx, |first| *first += 1);
        }
    }

    fn entry<'t>(&self, tx: &'t Tx, number: u64) -> Option<&'t Entry<T>> {
        self.entries.get(tx, number.saturating_sub(*self.first.read(tx)) as usize)
    }

    fn count<'a>(&'a self, tx: &'a Tx, number: u64) -> &'a TVar<usize> {
        self.entry(tx, number).map_or(&self.caught_up, |entry| &entry.next_for)
    }
}
