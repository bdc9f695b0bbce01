//! The messages that some subscriber has yet to receive.
//!
//! Messages are numbered. A publisher writes the tail and a subscriber its own cursor, so they stay
//! out of each other's way. Which subscriber was the last to receive a message shows only after the
//! commits, so each message is [`Counted`]. The end of its count drops it and wakes a publisher, but
//! no result depends on that: whether there is room is asked of the cursors.

use super::roster::{Cursor, Roster};
use super::window::Window;
use crate::step::undo_on_panic;
use crate::waiting::{ONLY_LINE, Signal};
use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Waker};
use tvar_stm::embedded::{Counted, Origin, Share};
use tvar_stm::{Poller, Retry, TVar, Tx};

/// How much of its backlog a leaving subscriber passes in one transaction.
const BATCH: u64 = 256;
/// How many messages a subscriber receives between two looks at whether the window can shrink.
const SHRINK_EVERY: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub(super) enum WhenFull {
    Never,
    Wait(u64),
    Evict(u64),
}

impl WhenFull {
    #[inline(always)]
    fn capacity(self) -> u64 {
        match self {
            WhenFull::Never => u64::MAX,
            WhenFull::Wait(capacity) | WhenFull::Evict(capacity) => capacity,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Tail {
    /// The number that the next message will get.
    pub next: u64,
    /// The messages before this are gone. It is brought up to date only when room runs short.
    floor: u64,
    pub closed: bool,
}

pub(super) struct Log<T> {
    pub when_full: WhenFull,
    pub roster: Roster,
    /// Subscribers wait in turn on this.
    pub tail: TVar<Tail>,
    /// Publishers wait in turn on this. Nobody writes it: the end of a message's count wakes them.
    freed: TVar<()>,
    /// Raised by a message that may have taken the last place.
    filled: Signal,
    messages: Window<Counted<T>>,
}

impl<T: Send + Sync + 'static> Log<T> {
    pub fn new(when_full: WhenFull, origin: &Origin) -> Self {
        Log {
            when_full,
            roster: Roster::new(origin),
            tail: origin.var(Tail { next: 0, floor: 0, closed: false }),
            freed: origin.var(()),
            filled: Signal::new(origin),
            messages: Window::new(origin, Counted::new),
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

    #[inline]
    pub fn wait_for_room(&self, tx: &Tx) -> Result<(), Retry> {
        self.freed.wait_in_turn(tx, ONLY_LINE, || !self.is_full(tx)).inspect_err(|_| {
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
        let &Tail { next, floor, .. } = self.tail.read_unwatched(tx);
        next - floor >= capacity && self.has_subscriber_at(tx, next - capacity, is_repeat)
    }

    fn has_subscriber_at(&self, tx: &Tx, oldest: u64, is_repeat: bool) -> bool {
        let Some((Cursor { position, .. }, _)) =
            self.roster.slowest(tx, oldest).filter(|&(_, position)| position <= oldest)
        else {
            return false;
        };
        // After steps of its own, this attempt may get room although no count runs out.
        if is_repeat || self.roster.is_written(tx) {
            self.roster.len.version(tx);
            position.version(tx);
        } else {
            position.read_unwatched(tx);
            self.freed.read(tx);
        }
        true
    }

    /// The caller has made sure that the channel is not full.
    #[inline]
    pub fn append(&self, tx: &Tx, message: T) {
        let subscribers = *self.roster.len.read_unwatched(tx);
        if subscribers == 0 {
            // With a subscriber, this attempt's messages would count against the capacity.
            if let WhenFull::Wait(_) = self.when_full {
                self.roster.len.version(tx);
            }
            return;
        }
        let mut tail = *self.tail.read_unwatched(tx);
        let slot = match self.messages.free_slot(tx, tail.floor..tail.next) {
            Some(slot) if tail.next + 1 - tail.floor < self.when_full.capacity() => slot,
            _ => self.make_room(tx, &mut tail),
        };
        slot.write(tx, message, subscribers);
        tail.next += 1;
        self.tail.write(tx, tail);
        if matches!(self.when_full, WhenFull::Wait(capacity) if tail.next - tail.floor >= capacity)
        {
            self.filled.raise(tx);
            self.freed.end_turn(tx, ONLY_LINE, || true);
        }
    }

    /// Raises the floor, by evicting if it has to, and gives the slot for the next message.
    fn make_room<'t>(&self, tx: &'t Tx, tail: &mut Tail) -> &'t Counted<T> {
        tail.floor = self.in_use(tx, tail).start;
        if tail.floor < self.oldest_kept(tail.next + 1) {
            tx.unwatched(|| self.messages.slot(tx, tail.floor).evict(tx));
            tail.floor += 1;
        }
        self.messages.make_slot(tx, tail.floor..tail.next)
    }

    /// The messages that some subscriber can still receive.
    fn in_use(&self, tx: &Tx, &Tail { next, floor, .. }: &Tail) -> Range<u64> {
        self.roster.slowest(tx, floor).map_or(next, |(_, position)| position.max(floor))..next
    }

    /// Moves a cursor past the first of its `unread` messages, and gives a copy of that.
    #[inline(always)]
    pub fn receive(self: &Arc<Self>, tx: &Tx, cursor: &Cursor, unread: Range<u64>) -> T
    where
        T: Clone,
    {
        let (message, rest) = (self.message(tx, unread.start), unread.start + 1..unread.end);
        // The copy comes last, since `Clone` may receive too.
        undo_on_panic(tx, || {
            cursor.position.write(tx, Some(rest.start));
            message.release(&self.freed);
            if rest.start.is_multiple_of(SHRINK_EVERY) && self.messages.is_sparse(tx, &rest) {
                self.shrink_after_commit(tx);
            }
            message.value().clone()
        })
    }

    /// Keeps the messages from `position` on for a subscriber that has just been added there.
    pub fn retain_from(&self, tx: &Tx, position: u64) {
        tx.unwatched(|| {
            let unread = self.kept(position, self.tail.read(tx).next);
            unread.for_each(|number| self.message(tx, number).retain());
        });
    }

    /// Passes a batch of a cursor's messages and gives `true`; or, once it is near `backlog_end`,
    /// passes all the rest and takes it off the roster. So no publisher can keep it from leaving.
    pub fn leave(&self, tx: &Tx, cursor: &Cursor, backlog_end: u64) -> bool {
        let Some(position) = *cursor.position.read(tx) else {
            self.roster.forbid(tx, cursor);
            return false;
        };
        let unread = self.kept(position, self.tail.read_untracked(tx).next);
        let has_more = unread.start + BATCH < backlog_end;
        let end = if has_more { unread.start + BATCH } else { unread.end };
        if has_more {
            cursor.position.write(tx, Some(end));
        } else {
            // A message that is published meanwhile counts this subscriber.
            self.tail.read(tx);
            self.roster.leave(tx, cursor);
        }
        (unread.start..end).for_each(|number| self.message(tx, number).release(&self.freed));
        has_more
    }

    /// The messages from `position` up to `next` that have not been evicted.
    pub fn kept(&self, position: u64, next: u64) -> Range<u64> {
        position.max(self.oldest_kept(next))..next
    }

    /// A message that a subscriber has yet to receive. Only evicting it conflicts with this.
    #[inline(always)]
    fn message<'t>(&self, tx: &'t Tx, number: u64) -> Share<'t, T> {
        self.messages.slot(tx, number).read(tx).expect("an unread message is kept")
    }

    /// Gives back the slots of a burst that is over.
    pub fn shrink(&self, tx: &Tx) {
        if self.messages.is_sparse(tx, &(0..0)) {
            let in_use = self.in_use(tx, self.tail.read(tx));
            if self.messages.is_sparse(tx, &in_use) {
                self.messages.shrink(tx, &in_use);
            }
        }
    }

    /// Polls only once, since a hook must not block. If that has to wait, a later receive shrinks.
    #[cold]
    fn shrink_after_commit(self: &Arc<Self>, tx: &Tx) {
        let log = self.clone();
        let shrink = move |tx: &Tx| Ok(log.shrink(tx));
        tx.after_commit(|| _ = Poller::new().poll(&mut Context::from_waker(Waker::noop()), shrink));
    }
}
