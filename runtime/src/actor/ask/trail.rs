//! The asks whose handling has led to a message, or to a piece of piped work. It may hold a copy of
//! their replies, which matters to the search for cycles, and if it becomes a dead letter.

use super::holders::{Holders, Mark};
use super::state::Ask;
use crate::actor::Fault;
use crate::actor::mailbox::Core;
use crate::util::{at_once, lock};
use std::sync::{Arc, Weak};
use tvar_stm::{Tx, after_attempt};

#[derive(Default)]
pub(in crate::actor) struct Trail(Vec<Entry>);

struct Entry {
    ask: Weak<Ask>,
    /// The clones that the steps on the way have made.
    copies: Vec<Mark>,
    /// It came by a tell or a pipe.
    is_detached: bool,
    /// It was not made by an attempt that was then undone.
    has_arrived: bool,
}

impl Trail {
    /// Adds a new ask, which counts this trail already.
    #[inline]
    pub(super) fn begin(&mut self, ask: &Arc<Ask>) {
        let ask = Arc::downgrade(ask);
        self.0.reserve_exact(1);
        self.0.push(Entry { ask, copies: Vec::new(), is_detached: false, has_arrived: false });
    }

    /// The trail of something that this one's message has led to. An ask is not detached.
    pub fn fork(&self, is_detached: bool) -> Self {
        let fork = |(ask, entry): (Arc<Ask>, &Entry)| {
            let holders = &mut *lock(&ask.holders);
            holders.trails += 1;
            holders.detached += usize::from(is_detached);
            let copies = entry.copies.iter().copied().filter(|copy| holders.is_alive(copy));
            Entry {
                ask: entry.ask.clone(),
                copies: copies.collect(),
                is_detached,
                has_arrived: false,
            }
        };
        Self(self.open().map(fork).collect())
    }

    fn open(&self) -> impl Iterator<Item = (Arc<Ask>, &Entry)> {
        self.0.iter().filter_map(|entry| Some((entry.ask.upgrade()?, entry)))
    }

    #[inline]
    pub fn note_arrived(&mut self) {
        self.0.iter_mut().for_each(|entry| entry.has_arrived = true);
    }

    /// Counts a clone of `ask`'s reply as made on this trail, if the ask is on it.
    pub(super) fn add_copy(&mut self, ask: &Weak<Ask>, holders: &mut Holders) -> Option<Mark> {
        let Entry { copies, .. } = self.0.iter_mut().find(|entry| entry.ask.ptr_eq(ask))?;
        // A step that runs again clones again.
        if copies.len() == copies.capacity() {
            copies.retain(|copy| holders.is_alive(copy));
        }
        copies.push(holders.add_marked());
        copies.last().copied()
    }

    pub fn note_forwarded(&self, tx: &Tx, to: &Arc<Core>) {
        for (ask, _) in self.open() {
            if let Some(route) = &ask.route
                && !route.read(tx).iter().any(|actor| actor.as_ptr() == Arc::as_ptr(to))
            {
                route.modify(tx, |route| route.push(Arc::downgrade(to)));
            }
        }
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

impl Drop for Entry {
    fn drop(&mut self) {
        let Some(ask) = self.ask.upgrade() else { return };
        let detached = ask.update(|holders| {
            holders.trails -= 1;
            holders.detached -= usize::from(self.is_detached);
            holders.detached
        });
        // A write has the asker look for a deadlock again, now that one can be certain. An undone
        // attempt must not write, or it could wake itself for ever.
        if self.is_detached && self.has_arrived && detached == 0 && ask.route.is_some() {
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
