//! What an attempt has learnt about the lines that it stands in or passes.
//!
//! Each gate is a variable that the attempt has had in hand, so its announcement keeps it in memory.

use super::deferred::Deferred;
use crate::memory::{Var, VarRef};
use crate::sync::CellVec;
use crate::wait::Waiters;
use std::cell::Cell;

/// A line, by the key of its gate's waiters and its number.
pub(super) type LineId = (usize, u64);

/// What happens if the attempt commits.
#[derive(Clone, Copy)]
enum Effect {
    /// The condition of a held turn is false.
    Ended(LineId),
    /// All the variable's waiters are woken.
    Opened(VarRef),
}

/// All but the effects are like reads, and survive an undo.
#[derive(Default)]
pub(super) struct TurnLog {
    /// The gates and lines where the attempt stands if it parks.
    lines: CellVec<(VarRef, u64)>,
    /// The amounts that it has had enough of, and how much it needs of each.
    needs: CellVec<(VarRef, u64)>,
    /// The turns that the transaction was woken with, sorted.
    held: CellVec<LineId>,
    effects: CellVec<Effect>,
    /// The first gate that it has passed ahead of a starving waiter.
    barged: Cell<Option<VarRef>>,
    /// Why it could never end, should it park.
    warning: Cell<Option<&'static str>>,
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
        self.held.push(line);
    }

    #[inline(always)]
    pub(super) fn holds_any(&self) -> bool {
        !self.held.is_empty()
    }

    #[inline(always)]
    pub(super) fn note_line(&self, gate: &Var, line: u64) {
        self.lines.push((gate.into(), line));
    }

    #[inline(always)]
    pub(super) fn note_need(&self, amount: &Var, need: u64) {
        self.needs.push((amount.into(), need));
    }

    #[inline]
    pub(super) fn note_opened(&self, gate: &Var) {
        self.effects.push(Effect::Opened(gate.into()));
    }

    pub(super) fn note_warning(&self, message: &'static str) {
        self.warning.update(|first| first.or(Some(message)));
    }

    #[inline(always)]
    pub(super) fn warning(&self) -> Option<&'static str> {
        self.warning.get()
    }

    /// For a commit that is complete.
    #[inline(always)]
    pub(super) fn wake_opened(&self, deferred: &Deferred) {
        #[cold]
        fn wake(waiters: &Waiters, deferred: &Deferred) {
            waiters.take_all(|waker| deferred.wake(waker));
        }
        self.effects.for_each(|effect| {
            if let Effect::Opened(gate) = effect
                && let Some(waiters) = self.var(gate).waiters()
            {
                wake(waiters, deferred);
            }
        });
    }

    #[cold]
    pub(super) fn note_barged(&self, gate: &Var) {
        self.barged.update(|first| first.or(Some(gate.into())));
    }

    #[inline(always)]
    pub(super) fn barged(&self) -> Option<&Var> {
        self.barged.get().map(|gate| self.var(gate))
    }

    #[inline(always)]
    pub(super) fn end_if_held(&self, gate: &Var, line: u64, used_up: impl FnOnce() -> bool) {
        if self.holds_any()
            && let Some(id) = gate.waiters().map(|waiters| (waiters.key(), line))
            && self.holds(id)
            && used_up()
        {
            self.effects.push(Effect::Ended(id));
        }
    }

    fn holds(&self, id: LineId) -> bool {
        // SAFETY: it only compares.
        unsafe { self.held.with_items(|held| held.binary_search(&id).is_ok()) }
    }

    /// The turns that the next in line would have no use for.
    pub(super) fn spent(&self, committed: bool) -> impl Iterator<Item = LineId> {
        let waited = |(gate, line): (&Var, u64)| Some((gate.waiters()?.key(), line));
        let ended = move |effect| {
            if let (Effect::Ended(id), true) = (effect, committed) { Some(id) } else { None }
        };
        self.lines().filter_map(waited).chain(self.effects.iter().filter_map(ended))
    }

    #[inline(always)]
    pub(super) fn effect_count(&self) -> usize {
        self.effects.len()
    }

    /// Takes back all effects but the first `count`.
    #[inline]
    pub(super) fn undo(&self, count: usize) {
        while self.effects.len() > count {
            self.effects.pop();
        }
    }

    #[inline(always)]
    pub(super) fn lines(&self) -> impl Iterator<Item = (&Var, u64)> {
        self.lines.iter().map(|(gate, line)| (self.var(gate), line))
    }

    #[inline(always)]
    pub(super) fn needs(&self) -> impl Iterator<Item = (&Var, u64)> {
        self.needs.iter().map(|(amount, need)| (self.var(amount), need))
    }

    /// Drops the repeats among the lines, and gives how many are left.
    #[inline(always)]
    pub(super) fn deduplicate_lines(&self) -> usize {
        if self.lines.len() > 1 { self.deduplicate(&self.lines) } else { self.lines.len() }
    }

    #[inline(always)]
    pub(super) fn deduplicate_needs(&self) -> usize {
        if self.needs.len() > 1 { self.deduplicate(&self.needs) } else { self.needs.len() }
    }

    #[inline(never)]
    fn deduplicate(&self, list: &CellVec<(VarRef, u64)>) -> usize {
        list.edit(|list| {
            list.sort_unstable_by_key(|&(var, number)| (self.var(var).key(), number));
            list.dedup();
        });
        list.len()
    }

    #[inline(always)]
    pub(super) fn clear(&self) {
        let Self { lines, needs, held, effects, barged, warning } = self;
        lines.clear();
        needs.clear();
        held.clear();
        effects.clear();
        barged.set(None);
        warning.set(None);
    }
}
