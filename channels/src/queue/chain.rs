//! Puts items into a queue's chain of rings, and takes them out.
//!
//! Producers go round the last ring for as long as it has a free slot, so a short queue of steady
//! length writes no pointer and allocates nothing. The links change only together with the position
//! of the side that follows them, so they need no tracking.

use super::ring::{Link, Ring, Successor};
use super::{Head, TQueue, Tail};
use crate::waiting::{ONLY_LINE, read_progress};
use std::ops::Range;
use tvar_stm::Tx;

impl<T: Send + Sync + 'static> TQueue<T> {
    fn ring<'a>(&'a self, link: &'a Link<T>) -> &'a Ring<T> {
        link.as_deref().unwrap_or(&self.shared.home)
    }

    #[inline(always)]
    pub(super) fn append(&self, tx: &Tx, &(mut tail): &Tail, value: T) {
        let shared = &*self.shared;
        if tail.position >= tail.limit {
            self.extend_limit(tx, &mut tail);
        }
        self.ring(shared.back.read_untracked(tx)).set(tx, tail.position, value);
        tail.position += 1;
        self.take_room(tx, tail);
    }

    /// Counts the room that consumers have made, and adds a ring if the last one has none.
    fn extend_limit(&self, tx: &Tx, tail: &mut Tail) {
        let shared = &*self.shared;
        let head = shared.head.read_untracked(tx).position;
        let last = self.ring(shared.back.read_untracked(tx));
        let freed_up_to =
            if last.is_reusable() { head.max(tail.ring_start) } else { tail.ring_start };
        let mut ring_end = freed_up_to + last.len();
        if ring_end <= tail.position {
            let added = Ring::extra(&self.shared, tail.position - head, None);
            tail.ring_start = tail.position;
            ring_end = tail.position + added.len();
            last.next
                .write(tx, Some(Successor { start: tail.position, ring: Some(added.clone()) }));
            shared.back.write(tx, Some(added));
        }
        tail.limit = ring_end.min(head.saturating_add(self.bound()));
    }

    pub(super) fn prepend(&self, tx: &Tx, &(mut tail): &Tail, value: T) {
        let shared = &*self.shared;
        let head = shared.head.read_unwatched(tx).position;
        let link = shared.front.read_untracked(tx);
        let first = self.ring(link);
        let next = first.next.read_untracked(tx).as_ref();
        if next.map_or(tail.position, |next| next.start) - head < first.len() {
            first.set(tx, head - 1, value);
            if next.is_none() {
                tail.ring_start = tail.ring_start.min(head - 1);
            }
        } else {
            let next = Successor { start: head, ring: link.clone() };
            let added = Ring::extra(&self.shared, tail.position - head, Some(next));
            added.set(tx, head - 1, value);
            shared.front.write(tx, Some(added));
        }
        shared.head.write(tx, Head { position: head - 1, limit: head });
        self.take_room(tx, Tail { limit: tail.position, ..tail });
    }

    /// The link to the ring with the item at `head`, and the ring before it if that is used up.
    fn locate<'a, 't: 'a>(&'a self, tx: &'t Tx, head: i64) -> (&'t Link<T>, Option<&'a Ring<T>>) {
        let link = self.shared.front.read_untracked(tx);
        let first = self.ring(link);
        match first.next.read_untracked(tx) {
            Some(next) if next.start == head => (&next.ring, Some(first)),
            _ => (link, None),
        }
    }

    pub(super) fn first<'t>(&self, tx: &'t Tx, head: &Head) -> &'t T {
        self.item(tx, self.locate(tx, head.position).0, head.position)
    }

    /// The items at `positions`, which start at the head.
    pub(super) fn items<'t>(&self, tx: &'t Tx, positions: Range<i64>) -> Vec<&'t T> {
        let mut link = self.shared.front.read_untracked(tx);
        let next_item = |position| {
            match self.ring(link).next.read_untracked(tx) {
                Some(next) if next.start == position => link = &next.ring,
                _ => {}
            }
            self.item(tx, link, position)
        };
        positions.map(next_item).collect()
    }

    fn item<'t>(&self, tx: &'t Tx, link: &'t Link<T>, position: i64) -> &'t T {
        match link {
            Some(ring) => ring.get(tx, position),
            None => self.shared.home.get_from_variable(tx, position),
        }
    }

    /// Runs `view` before any write, so that a panic in it leaves the queue as it was.
    #[inline(always)]
    pub(super) fn take<R>(
        &self,
        tx: &Tx,
        &Head { position, mut limit }: &Head,
        view: impl FnOnce(&T) -> R,
    ) -> R {
        let shared = &*self.shared;
        let (link, used_up) = match position < limit {
            true => (shared.front.read_untracked(tx), None),
            false => self.locate(tx, position),
        };
        let ring = self.ring(link);
        let result = view(ring.get(tx, position));
        ring.release(tx, position);
        if let Some(used_up) = used_up {
            used_up.next.write(tx, None);
            shared.front.write(tx, link.clone());
        }
        if position + 1 >= limit {
            limit = read_progress(&shared.tail, tx).position;
            if position + 1 < limit {
                limit = ring.next.read_untracked(tx).as_ref().map_or(limit, |next| next.start);
            } else {
                shared.emptied.iter().for_each(|emptied| emptied.raise(tx));
                if link.is_some() {
                    self.return_home(tx);
                }
            }
        }
        shared.head.write(tx, Head { position: position + 1, limit });
        shared.tail.end_turn(tx, ONLY_LINE, || self.head_unless_empty(tx).is_none());
        result
    }

    /// Lets go of the last extra ring of a queue that has run empty.
    #[cold]
    fn return_home(&self, tx: &Tx) {
        let shared = &*self.shared;
        let position = shared.tail.read_unwatched(tx).position;
        shared.tail.write(tx, Tail { position, limit: position, ring_start: position });
        shared.front.write(tx, None);
        shared.back.write(tx, None);
    }
}
