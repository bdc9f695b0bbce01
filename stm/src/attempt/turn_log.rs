//! What an attempt has learnt about the lines that it stands in or passes.
//!
//! Each gate is a variable that the attempt has had in hand, so its announcement keeps it in memory.

use super::deferred::Deferred;
use crate::memory::{Var, VarRef};
use crate::sync::CellVec;
use crate::wait::{Interest, Waiters};
use std::cell::Cell;
use std::ops::RangeInclusive;

/// A line, by the key of its gate's waiters and its number.
pub(super) type LineId = (usize, u64);

#[derive(Clone, Copy, PartialEq)]
enum Note {
    /// The transaction was woken with this line's turn.
    Held(LineId),
    /// The attempt's writes make the condition of a held turn false.
    Ended(LineId),
    /// It was `Ended` or `Opened`. The others are like reads, and survive an undo.
    Undone,
    /// If it commits, all the variable's waiters are woken.
    Opened(VarRef),
    /// It has passed this gate ahead of a starving waiter.
    Barged(VarRef),
    /// Why it could never end, should it park.
    Warning(&'static str),
}

#[derive(Default)]
pub(super) struct TurnLog {
    /// Where the attempt waits if it parks. Like reads, these survive an undo.
    waits: CellVec<(VarRef, Interest)>,
    /// The held turns come first, sorted.
    notes: CellVec<Note>,
    held: Cell<usize>,
}

impl TurnLog {
    /// For a gate that is in the log.
    #[inline(always)]
    fn var(&self, gate: VarRef) -> &Var {
        // SAFETY: see the module.
        unsafe { gate.get() }
    }

    /// Call it for each turn in order, before the closure runs.
    pub(super) fn hold(&self, line: LineId) {
        self.held.set(self.notes.push(Note::Held(line)) + 1);
    }

    #[inline(always)]
    pub(super) fn holds_any(&self) -> bool {
        self.held.get() != 0
    }

    #[inline(always)]
    pub(super) fn note_waiting(&self, gate: &Var, interest: Interest) {
        self.waits.push((gate.into(), interest));
    }

    #[inline]
    pub(super) fn note_opened(&self, gate: &Var) {
        self.notes.push(Note::Opened(gate.into()));
    }

    pub(super) fn note_warning(&self, message: &'static str) {
        self.notes.push(Note::Warning(message));
    }

    #[inline(always)]
    pub(super) fn warning(&self) -> Option<&'static str> {
        self.find(|note| match note {
            Note::Warning(message) => Some(message),
            _ => None,
        })
    }

    #[inline(always)]
    fn find<T>(&self, wanted: impl Fn(Note) -> Option<T>) -> Option<T> {
        if self.notes.is_empty() { None } else { self.notes.iter().find_map(wanted) }
    }

    /// For a commit that is complete.
    #[inline(always)]
    pub(super) fn wake_opened(&self, deferred: &Deferred) {
        #[cold]
        fn wake(waiters: &Waiters, deferred: &Deferred) {
            waiters.take_all(|waker| deferred.wake(waker));
        }
        self.notes.for_each(|note| {
            if let Note::Opened(gate) = note
                && let Some(waiters) = self.var(gate).waiters()
            {
                wake(waiters, deferred);
            }
        });
    }

    /// The waiters in `lines` could have had what the attempt gets.
    #[inline(always)]
    pub(super) fn note_passing(&self, gate: &Var, lines: RangeInclusive<u64>) {
        #[cold]
        fn note_barging(log: &TurnLog, gate: &Var) {
            log.notes.push(Note::Barged(gate.into()));
        }
        if gate.waiters().is_some_and(|waiters| waiters.is_starving(lines)) {
            note_barging(self, gate);
        }
    }

    /// A gate that it has passed ahead of a starving waiter.
    #[inline(always)]
    pub(super) fn barged(&self) -> Option<&Var> {
        self.find(|note| match note {
            Note::Barged(gate) => Some(self.var(gate)),
            _ => None,
        })
    }

    #[inline(always)]
    pub(super) fn end_if_held(&self, gate: &Var, line: u64, used_up: impl FnOnce() -> bool) {
        if self.holds_any()
            && let Some(id) = gate.waiters().map(|waiters| (waiters.key(), line))
            && self.holds(id)
            && used_up()
        {
            self.notes.push(Note::Ended(id));
        }
    }

    fn holds(&self, id: LineId) -> bool {
        let search = |notes: &mut [Note]| {
            let first =
                notes.partition_point(|note| matches!(note, Note::Held(held) if *held < id));
            notes.get(first) == Some(&Note::Held(id))
        };
        // SAFETY: it only compares.
        unsafe { self.notes.with_items(search) }
    }

    /// The turns that the next in line would have no use for.
    pub(super) fn spent(&self, committed: bool) -> impl Iterator<Item = LineId> {
        let waited =
            |(gate, interest): (&Var, Interest)| Some((gate.waiters()?.key(), interest.line()?));
        let ended = move |note| {
            if let (Note::Ended(id), true) = (note, committed) { Some(id) } else { None }
        };
        self.waits().filter_map(waited).chain(self.notes.iter().filter_map(ended))
    }

    /// Whether a commit has nothing to see to.
    #[inline(always)]
    pub(super) fn is_simple(&self) -> bool {
        let Self { notes, waits: _, held: _ } = self;
        notes.is_empty()
    }

    #[inline(always)]
    pub(super) fn note_count(&self) -> usize {
        self.notes.len()
    }

    /// Takes back the effects that were noted from `start` on.
    #[inline]
    pub(super) fn undo(&self, start: usize) {
        for position in start..self.notes.len() {
            if let Some(Note::Ended(_) | Note::Opened(_)) = self.notes.get(position) {
                self.notes.set(position, Note::Undone);
            }
        }
    }

    #[inline(always)]
    pub(super) fn waits(&self) -> impl Iterator<Item = (&Var, Interest)> {
        self.waits.iter().map(|(gate, interest)| (self.var(gate), interest))
    }

    /// Drops the repeats among the waits, and gives how many are left.
    #[inline(always)]
    pub(super) fn deduplicate_waits(&self) -> usize {
        #[inline(never)]
        fn deduplicate(log: &TurnLog) {
            log.waits.edit(|waits| {
                waits.sort_unstable_by_key(|&(gate, interest)| (log.var(gate).key(), interest));
                waits.dedup();
            });
        }
        if self.waits.len() > 1 {
            deduplicate(self);
        }
        self.waits.len()
    }

    #[inline(always)]
    pub(super) fn clear(&self) {
        if self.waits.len() | self.notes.len() != 0 {
            self.held.set(0);
            self.waits.clear();
            self.notes.clear();
        }
    }
}
