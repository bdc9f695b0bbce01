//! An attempt's steps at a gate: waiting in line, getting in ahead of it, and ending a turn.

use super::context::Context;
use crate::memory::Var;
use std::ops::RangeInclusive;

impl Context {
    /// Gives what `ready` gives. If that is false, the attempt will wait in `line` at `gate`.
    #[inline(always)]
    pub(crate) fn wait_in_turn(&self, gate: &Var, line: u64, ready: impl FnOnce() -> bool) -> bool {
        let (span, lookups) = (self.reads.open_span(), self.writes.lookups());
        let is_ready = ready();
        // What the attempt's own writes decide says nothing about the others in line.
        if self.writes.lookups() == lookups {
            if is_ready {
                self.pass_lines(gate, line..=line, || true);
            } else {
                if !self.reads.is_latest(gate) {
                    self.read_committed(gate);
                }
                span.stop_watching();
                self.extras.turns().get().note_line(gate, line);
            }
        }
        is_ready
    }

    /// Notes that the attempt needs `need` of an amount, and how much it has `found` if that was
    /// enough. The caller has read it unwatched.
    #[inline(always)]
    pub(crate) fn wait_for_amount(&self, amount: &Var, need: u64, found: Option<u64>) {
        let turns = self.extras.turns().get();
        let Some(found) = found else { return turns.note_line(amount, need) };
        turns.note_need(amount, need);
        self.pass_lines(amount, 0..=found, || true);
    }

    /// Notes that the attempt gets in ahead of `lines`, if their waiters `could_be_served` instead.
    /// That is asked only while one of them is starving, and not with priority, which never yields
    /// and would mark what the test reads.
    #[inline(always)]
    fn pass_lines(
        &self,
        gate: &Var,
        lines: RangeInclusive<u64>,
        could_be_served: impl FnOnce() -> bool,
    ) {
        if gate.waiters().is_some_and(|waiters| waiters.is_starving(lines))
            && !self.view.has_priority()
            && could_be_served()
        {
            self.extras.turns().get().note_barged(gate);
        }
    }

    /// For a step that has taken something, with or without waiting in turn. It has got in ahead of
    /// the line if the gate `was_ready` without the attempt's own writes.
    #[inline(always)]
    pub(crate) fn pass_and_end_turn(
        &self,
        gate: &Var,
        line: u64,
        was_ready: impl FnOnce() -> bool,
        used_up: impl FnOnce() -> bool,
    ) {
        self.pass_lines(gate, line..=line, || !self.is_written(gate) && was_ready());
        self.end_turn(gate, line, used_up);
    }

    #[inline(always)]
    pub(crate) fn end_turn(&self, gate: &Var, line: u64, used_up: impl FnOnce() -> bool) {
        self.extras.turns().if_used().inspect(|turns| turns.end_if_held(gate, line, used_up));
    }

    #[inline]
    pub(crate) fn wake_all(&self, gate: &Var) {
        self.extras.turns().get().note_opened(gate);
    }

    pub(crate) fn warn_if_parked(&self, message: &'static str) {
        self.extras.turns().get().note_warning(message);
    }
}
