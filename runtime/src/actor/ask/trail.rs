//! The asks whose handling has led to a message, or to a piece of piped work. It may hold a copy of
//! their replies, which matters to the search for cycles, and if it becomes a dead letter.

use super::holders::{Holders, Mark};
use super::state::Ask;
use crate::actor::Fault;
use crate::actor::mailbox::Core;
use crate::util::{at_once, lock};
use std::iter::once;
use std::sync::{Arc, Weak};
use tvar_stm::{Tx, after_attempt};

/// One pointer, since a letter is moved often, and one allocation for the usual trail of one ask.
#[derive(Default)]
pub(in crate::actor) struct Trail(Option<Box<(Entry, Vec<Entry>)>>);

struct Entry {
    ask: Weak<Ask>,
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
    /// By another ask, for whose answer the sender may wait, or by a send that was refused.
    Attached,
    /// By a tell or a pipe.
    Detached,
}

impl Trail {
    #[inline]
    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().flat_map(|entries| once(&entries.0).chain(&entries.1))
    }

    #[inline]
    fn entries_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.0.iter_mut().flat_map(|entries| once(&mut entries.0).chain(&mut entries.1))
    }

    fn open(&self) -> impl Iterator<Item = (Arc<Ask>, &Entry)> {
        self.entries().filter_map(|entry| Some((entry.ask.upgrade()?, entry)))
    }

    #[inline]
    fn push(&mut self, ask: Weak<Ask>, copies: Vec<Mark>, way: Way) {
        let entry = Entry { ask, copies, way, has_arrived: false };
        match &mut self.0 {
            Some(entries) => entries.1.push(entry),
            None => self.0 = Some(Box::new((entry, Vec::new()))),
        }
    }

    /// Adds a new ask, which counts this trail already.
    #[inline]
    pub(super) fn begin(&mut self, ask: &Arc<Ask>) {
        self.push(Arc::downgrade(ask), Vec::new(), Way::Own);
    }

    /// The trail of something that this one's message has led to.
    pub fn fork(&self, way: Way) -> Self {
        let mut fork = Self::default();
        for (ask, entry) in self.open() {
            let holders = &mut *lock(&ask.holders);
            holders.trails += 1;
            holders.detached += usize::from(way == Way::Detached);
            let copies = entry.copies.iter().copied().filter(|copy| holders.is_alive(copy));
            fork.push(entry.ask.clone(), copies.collect(), way);
        }
        fork
    }

    #[inline]
    pub fn note_arrived(&mut self) {
        self.entries_mut().for_each(|entry| entry.has_arrived = true);
    }

    /// Counts a clone of `ask`'s reply as made on this trail, if the ask is on it.
    pub(super) fn add_copy(&mut self, ask: &Weak<Ask>, holders: &mut Holders) -> Option<Mark> {
        let Entry { copies, .. } = self.entries_mut().find(|entry| entry.ask.ptr_eq(ask))?;
        // A step that runs again clones again.
        if copies.len() == copies.capacity() {
            copies.retain(|copy| holders.is_alive(copy));
        }
        copies.push(holders.add_marked());
        copies.last().copied()
    }

    #[inline]
    pub fn note_forwarded(&self, tx: &Tx, to: &Arc<Core>) {
        let forwarded = self.entries().filter(|entry| entry.way != Way::Own);
        forwarded.for_each(|entry| entry.add_to_route(tx, to));
    }

    /// Notes that a message with this trail is where nobody will answer it, while the result lives.
    pub fn end(&self, cause: &Fault) -> DeadEnd {
        let end = |(ask, entry): (Arc<Ask>, &Entry)| {
            let (copies, cause) = (entry.copies.clone(), cause.clone());
            (entry.ask.clone(), ask.update(|holders| holders.add_dead_end(copies, cause)))
        };
        DeadEnd(self.open().map(end).collect())
    }
}

impl Entry {
    fn add_to_route(&self, tx: &Tx, to: &Arc<Core>) {
        if let Some(ask) = self.ask.upgrade()
            && let Some(route) = &ask.route
            && !route.read(tx).iter().any(|actor| actor.as_ptr() == Arc::as_ptr(to))
        {
            route.modify(tx, |route| route.push(Arc::downgrade(to)));
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let Some(ask) = self.ask.upgrade() else { return };
        let is_detached = self.way == Way::Detached;
        let detached = ask.update(|holders| {
            holders.trails -= 1;
            holders.detached -= usize::from(is_detached);
            holders.detached
        });
        // A write has the asker look for a deadlock again, now that one can be certain. An undone
        // attempt must not write, or it could wake itself for ever.
        if is_detached && self.has_arrived && detached == 0 && ask.route.is_some() {
            let rewrite = move |tx: &Tx| {
                let route = ask.route.iter().filter(|_| ask.is_open(tx));
                route.for_each(|route| route.modify(tx, |_| ()));
            };
            after_attempt(move || at_once(rewrite));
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
            let _cause = ask.upgrade().map(|ask| lock(&ask.holders).remove_dead_end(*mark));
        }
    }
}
