//! Waiting in turn: how one item wakes one waiter instead of all.
//!
//! Waiters for the same condition stand in a *line* on a *gate* variable. A write to the gate gives
//! the turn to the oldest. Its holder passes it to the next, unless its own attempt shows that the
//! condition is false. So at rest either the condition is false, or the line is empty.

use crate::control::Retry;
use crate::events::Event;
use crate::read_log::Mark;
use crate::scratch;
use crate::tvar::TVar;
use crate::tx::Tx;
use crate::var::{Owner, Var, VarRef};

/// A line, by the key of its gate's waiters and its number.
pub(crate) type LineId = (usize, u64);

#[derive(Default)]
pub(crate) struct TurnLog {
    /// The turns that the transaction was woken with, sorted.
    pub(crate) held: Vec<LineId>,
    /// Lines whose condition is false in the snapshot. Like reads, they survive an undo.
    waits: Vec<(VarRef, u64)>,
    /// Held turns whose condition the attempt's writes make false.
    pub(crate) ended: Vec<LineId>,
}

impl TurnLog {
    pub(crate) fn waits(&self) -> impl ExactSizeIterator<Item = (&Var, u64)> {
        // SAFETY: each gate had an owner during the attempt, whose end clears the log.
        self.waits.iter().map(|&(gate, line)| (unsafe { gate.get() }, line))
    }

    #[inline]
    pub(crate) fn deduplicate_waits(&mut self) {
        if self.waits.len() > 1 {
            // SAFETY: as in `waits`.
            self.waits.sort_unstable_by_key(|&(gate, line)| (unsafe { gate.get() }.key(), line));
            self.waits.dedup();
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        scratch::reset(&mut self.held);
        scratch::reset(&mut self.waits);
        scratch::reset(&mut self.ended);
    }
}

impl Tx {
    #[inline(never)]
    fn stand_in_line(&self, gate: &Owner, line: u64, reads: Mark) {
        self.log_read(gate);
        self.reads.borrow_mut().stop_watching_since(reads);
        self.turns.borrow_mut().waits.push((gate.as_ref(), line));
        self.events.note(Event::Waited);
    }
}

impl<T: Send + Sync + 'static> TVar<T> {
    /// Like `check(ready())`, but waits in line: a write to this variable, the *gate*, wakes only
    /// the oldest waiter instead of all.
    ///
    /// `ready` may read any variables. The caller promises that
    ///
    /// - it goes from false to true only in a commit that writes the gate, and
    /// - everyone who waits on this gate with the same `line` waits for the same condition.
    ///
    /// Breaking a promise can lose a wake-up, but nothing worse. While `ready` is false, its reads
    /// are validated but wake nothing. If it is true, or has seen the attempt's own writes, they
    /// are ordinary reads. Reads outside `ready` wake the transaction as they always do.
    ///
    /// # Fairness
    ///
    /// A woken waiter passes the turn on when it commits, aborts, waits for something else or is
    /// dropped. If it finds `ready` false again it keeps its place. Nothing is reserved for it, so
    /// a newcomer may get in first. A woken future that is kept but never polled delays the rest
    /// of the line until the next write to the gate.
    ///
    /// ```
    /// # use tvar_stm::{Retry, TVar, Tx, atomically};
    /// fn acquire(permits: &TVar<u32>, tx: &Tx) -> Result<(), Retry> {
    ///     permits.wait_in_turn(tx, 0, || permits.get(tx) > 0)?;
    ///     permits.modify(tx, |n| *n -= 1);
    ///     permits.end_turn(tx, 0, || permits.get(tx) == 0);
    ///     Ok(())
    /// }
    ///
    /// let permits = TVar::new(1);
    /// atomically(|tx| acquire(&permits, tx)).wait();
    /// assert_eq!(permits.load(), 0);
    /// ```
    #[inline(always)]
    pub fn wait_in_turn(
        &self,
        tx: &Tx,
        line: u64,
        ready: impl FnOnce() -> bool,
    ) -> Result<(), Retry> {
        let (mark, own_reads) = (tx.reads.borrow_mut().mark(), tx.own_reads.get());
        let is_ready = ready();
        if is_ready || tx.own_reads.get() != own_reads {
            tx.reads.borrow_mut().keep_watching(mark);
            return crate::check(is_ready);
        }
        tx.stand_in_line(self.owner(), line, mark);
        Err(Retry)
    }

    /// Says, after taking what [`wait_in_turn`](Self::wait_in_turn) waited for, whether that was
    /// the last of it. If so, committing does not wake the next in `line` only for it to find out.
    ///
    /// It is never needed for correctness. `used_up` is called only if this transaction holds the
    /// line's turn, and must be true only if the line's condition is now false. A write to the gate
    /// wakes a waiter all the same, so it is best that taking writes some other variable.
    #[inline(always)]
    pub fn end_turn(&self, tx: &Tx, line: u64, used_up: impl FnOnce() -> bool) {
        if tx.turns.borrow().held.is_empty() {
            return;
        }
        let Some(waiters) = self.owner().var().waiters() else { return };
        let id = (waiters.key(), line);
        let is_held = tx.turns.borrow().held.binary_search(&id).is_ok();
        if is_held && used_up() {
            tx.turns.borrow_mut().ended.push(id);
        }
    }
}
