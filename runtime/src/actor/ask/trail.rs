//! The asks whose handling has led to a message, or to a piece of piped work. It may hold a copy of
//! their replies, which matters to the search for cycles, and if it becomes a dead letter.

use super::holders::{Holders, Mark};
use super::state::Ask;
use crate::actor::Fault;
use crate::actor::mailbox::Core;
use crate::util::at_once;
use std::iter::once;
use std::mem::take;
use std::sync::{Arc, Weak};
use tvar_stm::Tx;

/// A message's number that is behind all in the mailbox, and is not that of an input.
const NOT_YET_ACCEPTED: u64 = u64::MAX - 1;

/// Small, since a letter is moved often, and without an allocation for the usual trail: that of a
/// message which was made for an ask.
pub(in crate::actor) struct Trail(Asks);

enum Asks {
    /// Only the message's own ask, whose reply has not been cloned on the way.
    Own(Counted),
    Any(Option<Box<(Entry, Vec<Entry>)>>),
}

impl Default for Trail {
    #[inline]
    fn default() -> Self {
        Self(Asks::Any(None))
    }
}

/// An ask whose holders count a trail.
struct Counted(Weak<Ask>);

struct Entry {
    ask: Counted,
    /// `None` on the ask's own message.
    mark: Option<Mark>,
    /// The clones that the steps on the way have made.
    copies: Vec<Mark>,
    way: Way,
    /// It was not made by an attempt that was then undone.
    has_arrived: bool,
}

/// How an ask has got on a trail.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::actor) enum Way {
    /// The message was made for it.
    Own,
    /// By another ask, for whose answer the sender may wait.
    Attached,
    /// By a send that was refused. It ends with the step that has the message back.
    Refused,
    /// By a tell or a pipe.
    Detached,
}

impl Trail {
    /// All the asks but a bare [`Asks::Own`].
    #[inline]
    fn entries(&self) -> impl Iterator<Item = &Entry> {
        let entries = if let Asks::Any(entries) = &self.0 { entries.as_deref() } else { None };
        entries.into_iter().flat_map(|(first, rest)| once(first).chain(rest))
    }

    #[inline]
    fn entries_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        let entries = if let Asks::Any(all) = &mut self.0 { all.as_deref_mut() } else { None };
        entries.into_iter().flat_map(|(first, rest)| once(first).chain(rest))
    }

    /// The asks that are not settled, with the clones made on the way.
    fn unsettled(&self) -> impl Iterator<Item = (Arc<Ask>, &[Mark])> {
        let own = if let Asks::Own(ask) = &self.0 { Some((ask, &[][..])) } else { None };
        let all = self.entries().map(|entry| (&entry.ask, &entry.copies[..])).chain(own);
        all.filter_map(|(ask, copies)| Some((Ask::unsettled(&ask.0)?, copies)))
    }

    /// Gives a bare [`Asks::Own`] an entry.
    fn expand(&mut self) {
        match take(self).0 {
            Asks::Own(ask) => self.push(ask, None, Vec::new(), Way::Own),
            any @ Asks::Any(_) => self.0 = any,
        }
    }

    fn push(&mut self, ask: Counted, mark: Option<Mark>, copies: Vec<Mark>, way: Way) {
        let entry = Entry { ask, mark, copies, way, has_arrived: false };
        match &mut self.0 {
            Asks::Any(Some(entries)) => entries.1.push(entry),
            Asks::Any(none) => *none = Some(Box::new((entry, Vec::new()))),
            Asks::Own(_) => unreachable!("a message's own ask is added last"),
        }
    }

    /// Adds the new ask that the message is made for, which counts this trail already.
    #[inline]
    pub(super) fn with_own(mut self, ask: &Arc<Ask>) -> Self {
        let ask = Counted(Arc::downgrade(ask));
        if self.is_empty() {
            return Self(Asks::Own(ask));
        }
        self.push(ask, None, Vec::new(), Way::Own);
        self
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(self.0, Asks::Any(None))
    }

    /// The trail of something that this one's message has led to.
    pub fn fork(&self, way: Way) -> Self {
        let mut fork = Self::default();
        for (ask, copies) in self.unsettled() {
            let (mark, copies) = ask.with_holders(|holders| {
                holders.trails += 1;
                holders.detached += usize::from(way == Way::Detached);
                holders.refused += usize::from(way == Way::Refused);
                let copies = copies.iter().copied().filter(|copy| holders.is_alive(copy)).collect();
                (holders.next_mark(), copies)
            });
            fork.push(Counted(Arc::downgrade(&ask)), Some(mark), copies, way);
        }
        fork
    }

    #[inline]
    pub fn note_arrived(&mut self) {
        self.entries_mut().for_each(|entry| entry.has_arrived = true);
    }

    /// Counts a clone of `ask`'s reply as made on this trail, if the ask is on it.
    pub(super) fn add_copy(&mut self, ask: &Weak<Ask>, holders: &mut Holders) -> Option<Mark> {
        self.expand();
        let Entry { copies, .. } = self.entries_mut().find(|entry| entry.ask.0.ptr_eq(ask))?;
        // A step that runs again clones again.
        if copies.len() == copies.capacity() {
            copies.retain(|copy| holders.is_alive(copy));
        }
        copies.push(holders.add_marked());
        copies.last().copied()
    }

    /// For a message that is about to be the next in a mailbox.
    #[inline]
    pub fn note_forwarded(&self, tx: &Tx, to: &Arc<Core>) {
        for (mark, ask) in self.entries().filter_map(Entry::actors_ask) {
            ask.note_letter(mark, to, to.room.accepted(tx));
            ask.add_to_route(tx, to);
        }
    }

    /// For a message whose send has to wait for room.
    #[inline(never)]
    pub fn note_waiting_for(&self, to: &Arc<Core>) {
        for (mark, ask) in self.entries().filter_map(Entry::actors_ask) {
            if ask.note_letter(mark, to, NOT_YET_ACCEPTED) {
                at_once(|tx| ask.add_to_route(tx, to));
                ask.look_for_deadlock_again();
            }
        }
    }

    /// Notes that a message with this trail has failed. While the result lives, nobody will answer
    /// it, unless it `is_answerable`.
    pub fn end(&self, cause: &Fault, is_answerable: bool) -> DeadEnd {
        let end = |(ask, copies): (Arc<Ask>, &[Mark])| {
            let (copies, cause) = (copies.to_vec(), cause.clone());
            (
                Arc::downgrade(&ask),
                ask.update(|holders| holders.add_dead_end(copies, cause, is_answerable)),
            )
        };
        DeadEnd(self.unsettled().map(end).collect())
    }
}

impl Entry {
    /// An ask that could be part of a cycle, and this trail's mark in it.
    fn actors_ask(&self) -> Option<(Mark, Arc<Ask>)> {
        self.mark.zip(Ask::unsettled(&self.ask.0).filter(|ask| ask.route.is_some()))
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        if let Some(ask) = Ask::unsettled(&self.0) {
            ask.update(|holders| holders.trails -= 1);
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let Some((mark, ask)) = self.mark.zip(Ask::unsettled(&self.ask.0)) else { return };
        let is_detached = self.way == Way::Detached;
        let detached = ask.with_holders(|holders| {
            holders.letters.remove(&mark);
            holders.detached -= usize::from(is_detached);
            holders.refused -= usize::from(self.way == Way::Refused);
            holders.detached
        });
        // A deadlock can now be certain. An undone attempt has changed nothing.
        if is_detached && self.has_arrived && detached == 0 {
            ask.look_for_deadlock_again();
        }
    }
}

/// The trail of a dead letter.
pub(in crate::actor) struct DeadEnd(Vec<(Weak<Ask>, Mark)>);

impl DeadEnd {
    /// For an error, whose own end nobody sees.
    pub fn keep_for_good(mut self) {
        self.0.clear();
    }
}

impl Drop for DeadEnd {
    fn drop(&mut self) {
        for (ask, mark) in &self.0 {
            let _cause =
                ask.upgrade().map(|ask| ask.with_holders(|holders| holders.remove_dead_end(*mark)));
        }
    }
}
