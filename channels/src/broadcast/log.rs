//! The messages that some subscriber has yet to receive.
//!
//! Messages are numbered. A publisher writes the tail and a subscriber its own cursor, so they stay
//! out of each other's way. Which subscriber was the last to receive a message shows only after the
//! commits. So each one then *trims* the log, in a transaction of its own that mostly finds nothing
//! to do. Trimming drops messages and wakes a publisher, but no result depends on it.

use super::roster::{Cursor, Roster};
use super::window::Window;
use crate::panics::FirstPanic;
use crate::waiting::{ONLY_LINE, Signal, read_watched};
use std::cell::Cell;
use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, TVar, Tx, atomically};

/// The most messages that one transaction drops.
const BATCH: u64 = 256;

#[derive(Clone, Copy, Debug)]
pub(super) enum WhenFull {
    Never,
    Wait(u64),
    Evict(u64),
}

#[derive(Clone, Copy)]
pub(super) struct Tail {
    /// The number that the next message will get.
    pub next: u64,
    pub closed: bool,
}

pub(super) struct Log<T> {
    pub when_full: WhenFull,
    pub roster: Roster,
    /// Subscribers wait in turn on this.
    pub tail: TVar<Tail>,
    /// The messages before this are gone. Only trimming writes it, and publishers wait on it.
    trimmed: TVar<u64>,
    /// Raised by a message that may have taken the last place.
    filled: Signal,
    messages: Window<T>,
}

impl<T: Send + Sync + 'static> Log<T> {
    pub fn new(when_full: WhenFull, origin: &Origin) -> Self {
        Log {
            when_full,
            roster: Roster::new(origin),
            tail: origin.var(Tail { next: 0, closed: false }),
            trimmed: origin.var(0),
            filled: Signal::new(origin),
            messages: Window::new(origin),
        }
    }

    /// The number of the oldest message that has not been evicted, when `next` is the next.
    #[inline]
    pub fn oldest_kept(&self, next: u64) -> u64 {
        match self.when_full {
            WhenFull::Evict(capacity) => next.saturating_sub(capacity),
            WhenFull::Never | WhenFull::Wait(_) => 0,
        }
    }

    /// A message that a subscriber has yet to receive. Only evicting it conflicts with this.
    #[inline]
    pub fn message<'t>(&self, tx: &'t Tx, number: u64) -> &'t T {
        self.messages.slot(tx, number).read(tx).expect("an unread message is kept")
    }

    #[inline]
    pub fn wait_for_room(&self, tx: &Tx) -> Result<(), Retry> {
        self.trimmed.wait_in_turn(tx, ONLY_LINE, || !self.is_full(tx)).inspect_err(|_| {
            let own = tx.unwatched(|| self.tail.read(tx).next - self.tail.committed(tx).next);
            if matches!(self.when_full, WhenFull::Wait(capacity) if own >= capacity) {
                tx.warn_if_parked("a transaction publishes more to a `TChan` than its capacity");
            }
        })
    }

    #[inline]
    pub fn is_full(&self, tx: &Tx) -> bool {
        let WhenFull::Wait(capacity) = self.when_full else { return false };
        // A second message can lose its place while the channel still has one.
        let is_repeat = self.tail.is_written(tx);
        if is_repeat {
            _ = self.tail.version(tx)
        } else {
            self.filled.watch(tx)
        }
        let next = tx.unwatched(|| self.tail.read(tx)).next;
        next - self.trimmed.read_untracked(tx) >= capacity
            && self.has_subscriber_at(tx, next - capacity, is_repeat)
    }

    /// Asks the subscribers themselves, since trimming comes after their commits.
    fn has_subscriber_at(&self, tx: &Tx, oldest: u64, is_repeat: bool) -> bool {
        // After steps of its own, what holds this attempt up need not be what holds up trimming.
        let has_own_steps = self.roster.is_written(tx) || is_repeat;
        if has_own_steps {
            self.roster.len.version(tx);
        }
        let Some((Cursor { position, .. }, _)) =
            self.roster.slowest(tx, oldest).filter(|&(_, position)| position <= oldest)
        else {
            return false;
        };
        if has_own_steps {
            position.version(tx);
        } else {
            tx.unwatched(|| position.read(tx));
            self.trimmed.read(tx);
        }
        true
    }

    /// The caller has made sure that the channel is not full.
    #[inline]
    pub fn append(&self, tx: &Tx, message: T) {
        if *tx.unwatched(|| self.roster.len.read(tx)) == 0 {
            // With a subscriber, this attempt's messages would count against the capacity.
            if let WhenFull::Wait(_) = self.when_full {
                self.roster.len.version(tx);
            }
            return;
        }
        let tail = *tx.unwatched(|| self.tail.read(tx));
        let (next, trimmed) = (tail.next + 1, *self.trimmed.read_untracked(tx));
        let oldest = self.oldest_kept(next);
        if oldest > trimmed {
            self.messages.slot(tx, oldest - 1).write(tx, None);
        }
        self.messages.push(tx, oldest.max(trimmed)..tail.next, message);
        self.tail.write(tx, Tail { next, ..tail });
        if matches!(self.when_full, WhenFull::Wait(capacity) if next - trimmed >= capacity) {
            self.filled.raise(tx);
            self.trimmed.end_turn(tx, ONLY_LINE, || self.is_full(tx));
        }
    }

    /// Drops the messages that nobody needs, now that a subscriber has left the position `from`.
    pub fn trim(&self, from: u64) {
        let (mut panic, has_more) = (FirstPanic::default(), Cell::new(true));
        while has_more.take() {
            panic.catch(|| atomically(|tx| Ok(has_more.set(self.trim_batch(tx, from)))).wait());
        }
        panic.resume();
    }

    /// Gives whether there is more to drop.
    #[inline]
    fn trim_batch(&self, tx: &Tx, from: u64) -> bool {
        let next = self.tail.read_untracked(tx).next;
        let start = self.oldest_kept(next).max(*self.trimmed.read(tx));
        // A subscriber at `start` is either still there or about to trim.
        if start < from {
            return false;
        }
        let slowest = self.roster.slowest(tx, start);
        let needed = slowest.map_or(next, |(_, position)| position);
        if needed <= start {
            return false;
        }
        // If it moves on meanwhile, its own trimming leaves the job to this one.
        slowest.inspect(|(cursor, _)| _ = cursor.position.read(tx));
        let end = needed.min(start + BATCH);
        for slot in (start..end).map(|number| self.messages.slot(tx, number)) {
            // Tracked, in case a publisher evicts the message and uses the slot again.
            slot.read(tx);
            slot.write(tx, None);
        }
        self.trimmed.write(tx, end);
        if self.messages.is_sparse(tx, &(end..next)) {
            self.messages.shrink(tx, &(end..read_watched(&self.tail, tx).next));
        }
        end < needed
    }
}
