//! The subscribers of a broadcast, and how far each has come.

use super::window::Window;
use crate::waiting::read_watched;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tvar_stm::embedded::Origin;
use tvar_stm::{TVar, Tx};

/// One subscriber's state.
#[derive(Clone)]
pub(super) struct Cursor {
    /// The number of the message to receive next, or `None` if it is not on the roster.
    pub position: TVar<Option<u64>>,
    /// Its place on the roster.
    index: TVar<u64>,
    /// Each subscriber has a line of its own to wait in.
    pub line: u64,
}

pub(super) struct Roster {
    cursors: Window<TVar<Option<Cursor>>>,
    /// Written by every change to `cursors`, so tracking this tracks them.
    pub len: TVar<u64>,
    next_line: AtomicU64,
    origin: Origin,
}

impl Roster {
    pub fn new(origin: &Origin) -> Self {
        let (cursors, len) = (Window::new(origin, |origin| origin.var(None)), origin.var(0));
        Roster { cursors, len, next_line: 0.into(), origin: origin.clone() }
    }

    pub fn count(&self, tx: &Tx) -> usize {
        *read_watched(&self.len, tx) as usize
    }

    pub fn join(&self, tx: &Tx, position: u64) -> Cursor {
        let index = *self.len.read_unwatched(tx);
        let cursor = Cursor {
            position: self.origin.var(None),
            index: self.origin.var(index),
            line: self.next_line.fetch_add(1, Relaxed),
        };
        // See `forbid`.
        cursor.index.read_unwatched(tx);
        cursor.position.write(tx, Some(position));
        self.cursors.make_slot(tx, 0..index).write(tx, Some(cursor.clone()));
        self.len.write(tx, index + 1);
        cursor
    }

    /// For a cursor that is not on the roster: stops an attempt on another thread that is about to
    /// add it. A write to its position would too, but would wake one that has made it and parked.
    pub fn forbid(&self, tx: &Tx, cursor: &Cursor) {
        cursor.index.write(tx, 0);
    }

    /// Gives the cursor's place to the last one.
    pub fn leave(&self, tx: &Tx, cursor: &Cursor) {
        let (index, last) = (*cursor.index.read(tx), self.len.read(tx) - 1);
        let moved = self.cursor(tx, last);
        moved.index.write(tx, index);
        self.cursors.slot(tx, index).write(tx, Some(moved.clone()));
        self.cursors.slot(tx, last).write(tx, None);
        self.len.write(tx, last);
        if self.cursors.is_sparse(tx, &(0..last)) {
            self.cursors.shrink(tx, &(0..last));
        }
        // An attempt on another thread may have used this subscriber and not committed yet.
        cursor.position.write(tx, None);
    }

    /// The subscriber that is furthest behind, or any that has not passed `floor`, and its position.
    /// Positions only grow, so the others need no tracking.
    pub fn slowest<'t>(&self, tx: &'t Tx, floor: u64) -> Option<(&'t Cursor, u64)> {
        let mut slowest = None;
        for index in 0..*self.len.read_unwatched(tx) {
            let cursor = self.cursor(tx, index);
            let position = cursor.position.read_untracked(tx).expect("it is on the roster");
            if position <= floor {
                return Some((cursor, position));
            }
            if slowest.is_none_or(|(_, least)| position < least) {
                slowest = Some((cursor, position));
            }
        }
        slowest
    }

    /// Whether this attempt has moved or added a subscriber.
    pub fn is_written(&self, tx: &Tx) -> bool {
        (0..*self.len.read_untracked(tx))
            .any(|index| self.cursor(tx, index).position.is_written(tx))
    }

    #[inline(always)]
    fn cursor<'t>(&self, tx: &'t Tx, index: u64) -> &'t Cursor {
        self.cursors.slot(tx, index).read_untracked(tx).as_ref().expect("the roster has no gaps")
    }
}
