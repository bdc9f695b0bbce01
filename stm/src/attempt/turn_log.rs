//! What an attempt has learnt about the lines that it stands in or passes.
//!
//! Each gate is a variable that the attempt has had in hand, so its announcement keeps it in memory.

use super::deferred::Deferred;
use crate::memory::{Var, VarRef};
use crate::sync::CellVec;
use crate::wait::Waiters;
use std::cell::Cell;
use std::sync::Arc;

/// A line, by the key of its gate's waiters and its number.
pub(super) type LineId = (usize, u64);

#[derive(Default)]
pub(super) struct TurnLog {
    /// The turns that the transaction was woken with, sorted.
    held: CellVec<LineId>,
    /// Lines whose condition is false in the snapshot. Like reads, they survive an undo.
    waits: CellVec<(VarRef, u64)>,
    /// Amounts of which it has had enough, and how much that is.
    floors: CellVec<(VarRef, u64)>,
    /// Variables whose waiters are all woken if it commits.
    opened: CellVec<VarRef>,
    /// Why it could never end, should it park.
    warning: Cell<Option<&'static str>>,
    /// Held turns whose condition the attempt's writes make false.
    ended: CellVec<LineId>,
    /// A gate that it has passed ahead of a starving waiter.
    barged: Cell<Option<VarRef>>,
    /// Something is logged. Only [`write`](Self::write) gives the means to do that.
    is_used: Cell<bool>,
}

impl TurnLog {
    #[inline(always)]
    fn write(&self, change: impl FnOnce(&Self)) {
        self.is_used.set(true);
        change(self);
    }

    pub(super) fn hold(&self, line: LineId) {
        self.write(|log| _ = log.held.push(line));
    }

    #[inline(always)]
    pub(super) fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    #[inline]
    pub(super) fn note_waiting(&self, gate: &Var, line: u64) {
        self.write(|log| _ = log.waits.push((gate.into(), line)));
    }

    #[inline]
    pub(super) fn note_floor(&self, amount: &Var, need: u64) {
        self.write(|log| _ = log.floors.push((amount.into(), need)));
    }

    pub(super) fn note_opened(&self, gate: &Var) {
        self.write(|log| _ = log.opened.push(gate.into()));
    }

    pub(super) fn note_warning(&self, message: &'static str) {
        self.write(|log| log.warning.set(Some(message)));
    }

    pub(super) fn warning(&self) -> Option<&'static str> {
        self.warning.get()
    }

    /// For a commit that is complete.
    #[inline(always)]
    pub(super) fn wake_opened(&self, deferred: &Deferred) {
        #[cold]
        fn wake(log: &TurnLog, deferred: &Deferred) {
            // SAFETY: see the module.
            for waiters in log.opened.iter().filter_map(|gate| unsafe { gate.get() }.waiters()) {
                waiters.take_all(|waker| deferred.wake(waker));
            }
        }
        if !self.opened.is_empty() {
            wake(self, deferred);
        }
    }

    /// Without a `line`, it passes all of the gate's.
    #[inline(always)]
    pub(super) fn note_passing(&self, gate: &Var, line: Option<u64>) {
        if gate.waiters().is_some_and(|waiters| waiters.is_starving(line)) {
            self.write(|log| log.barged.set(Some(gate.into())));
        }
    }

    #[inline(always)]
    pub(super) fn has_barged(&self) -> bool {
        self.barged.get().is_some()
    }

    /// The waiters among whom it has passed a starving one.
    pub(super) fn barged(&self) -> Option<Arc<Waiters>> {
        // SAFETY: see the module.
        Some(unsafe { self.barged.get()?.get() }.share_waiters())
    }

    #[inline(always)]
    pub(super) fn end_if_held(&self, gate: &Var, line: u64, used_up: impl FnOnce() -> bool) {
        if self.holds_any()
            && let Some(id) = gate.waiters().map(|waiters| (waiters.key(), line))
            && self.holds(id)
            && used_up()
        {
            self.write(|log| _ = log.ended.push(id));
        }
    }

    fn holds(&self, id: LineId) -> bool {
        self.held.get(0) == Some(id) || self.held.edit(|held| held.binary_search(&id).is_ok())
    }

    pub(super) fn ended(&self) -> impl Iterator<Item = LineId> {
        self.ended.iter()
    }

    #[inline(always)]
    pub(super) fn ended_count(&self) -> usize {
        self.ended.len()
    }

    #[inline]
    pub(super) fn undo_ended(&self, count: usize) {
        while self.ended.len() > count {
            self.ended.pop();
        }
    }

    pub(super) fn waits(&self) -> impl Iterator<Item = (&Var, u64)> {
        // SAFETY: see the module.
        self.waits.iter().map(|(gate, line)| (unsafe { gate.get() }, line))
    }

    pub(super) fn floors(&self) -> impl Iterator<Item = (&Var, u64)> {
        // SAFETY: see the module.
        self.floors.iter().map(|(amount, need)| (unsafe { amount.get() }, need))
    }

    /// Drops the repeats among the waits and the floors, and gives how many are left.
    #[inline]
    pub(super) fn deduplicate_waits(&self) -> usize {
        for list in [&self.waits, &self.floors].into_iter().filter(|list| list.len() > 1) {
            list.edit(|waits| {
                // SAFETY: see the module.
                waits.sort_unstable_by_key(|&(gate, line)| (unsafe { gate.get() }.key(), line));
                waits.dedup();
            });
        }
        self.waits.len() + self.floors.len()
    }

    #[inline(always)]
    pub(super) fn clear(&self) {
        #[inline(never)]
        fn clear(log: &TurnLog) {
            log.is_used.set(false);
            log.barged.set(None);
            log.held.clear();
            log.waits.clear();
            log.floors.clear();
            log.opened.clear();
            log.warning.set(None);
            log.ended.clear();
        }
        if self.is_used.get() {
            clear(self);
        }
    }
}
