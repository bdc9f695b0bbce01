//! Slots for the plain items of a long queue, side by side in memory instead of a variable each.
//!
//! A cell is set once, by the first attempt to get there, whether or not that commits. Any later
//! attempt writes a *correction*, which is an ordinary variable and hides the cell. Every attempt
//! that sets a slot also writes the queue's tail, so the one that set the cell cannot commit after
//! a correction has. An abandoned item stays in its cell, so this is only for items that own nothing.

use super::slot_at;
use std::iter::repeat_with;
use std::sync::OnceLock;
use tvar_stm::{TVar, Tx};

/// Made on first use, as an attempt is seldom undone.
type Correction<T> = OnceLock<TVar<Option<T>>>;

pub(super) struct Cells<T> {
    cells: Box<[OnceLock<T>]>,
    corrections: OnceLock<Box<[Correction<T>]>>,
}

fn unset<V>(len: usize) -> Box<[OnceLock<V>]> {
    repeat_with(OnceLock::new).take(len).collect()
}

impl<T: Send + Sync + 'static> Cells<T> {
    pub fn new(len: usize) -> Self {
        Cells { cells: unset(len), corrections: OnceLock::new() }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    #[inline(always)]
    pub fn get<'t>(&'t self, tx: &'t Tx, position: i64) -> Option<&'t T> {
        if let Some(corrections) = self.corrections.get()
            && let Some(correction) = slot_at(corrections, position).get()
            && let Some(item) = correction.read_untracked(tx)
        {
            return Some(item);
        }
        slot_at(&self.cells, position).get()
    }

    #[inline(always)]
    pub fn set(&self, tx: &Tx, position: i64, value: T) {
        if let Err(value) = slot_at(&self.cells, position).set(value) {
            self.correct(tx, position, value);
        }
    }

    #[cold]
    fn correct(&self, tx: &Tx, position: i64, value: T) {
        let corrections = self.corrections.get_or_init(|| unset(self.len()));
        slot_at(corrections, position).get_or_init(|| TVar::new(None)).write(tx, Some(value));
    }
}
