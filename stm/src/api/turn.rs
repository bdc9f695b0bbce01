//! Waiting in turn: how one item wakes one waiter instead of all.
//!
//! Waiters for the same condition stand in a *line* on a *gate* variable. A write to the gate gives
//! the turn to the oldest. Its holder passes it to the next, unless its own attempt shows that the
//! condition is false. So at rest either the condition is false, or the line is empty.

use super::control::{Retry, check};
use super::tvar::TVar;
use super::tx::Tx;

impl<T: Send + Sync + 'static> TVar<T> {
    /// Like `check(ready())`, but a write wakes one waiter instead of all.
    ///
    /// If a thousand tasks wait with `check` for a permit, each release runs a thousand closures.
    /// With this they stand in a line at this variable, the *gate*. A write to the gate wakes only
    /// the oldest, which then has the *turn*. When its transaction ends, it wakes the next, and so
    /// on until one finds `ready` false.
    ///
    /// `line` is any number that names the condition: use 0 if everybody waits for the same thing,
    /// and otherwise, say, the amount wanted. `ready` may read any variables. You promise that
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
    /// a newcomer may get in first; once that has happened three times, newcomers yield to it for a
    /// bounded number of polls. A woken future that is kept but never polled delays the rest of the
    /// line until the next write to the gate.
    ///
    /// ```
    /// # use tvar::{Retry, TVar, Tx, atomically};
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
        check(tx.context().wait_in_turn(self.owner().var(), line, ready))
    }

    /// Saves a wake-up after [`wait_in_turn`](Self::wait_in_turn). Call it once you have taken what
    /// you waited for, with the same gate and `line`. If `used_up` says that nothing is left, the
    /// commit does not pass the turn to a waiter that would only go back to sleep.
    ///
    /// While the attempt has not written the gate, it also bounds the barging of a step that takes
    /// without `wait_in_turn`. So call it only if a waiter could have had what you took.
    ///
    /// It is never needed for correctness. `used_up` is called only if this transaction holds the
    /// line's turn, and must be true only if the line's condition is now false. A write to the gate
    /// wakes a waiter all the same, so it is best that taking writes some other variable.
    #[inline(always)]
    pub fn end_turn(&self, tx: &Tx, line: u64, used_up: impl FnOnce() -> bool) {
        tx.context().pass_and_end_turn(self.owner().var(), line, || true, used_up);
    }
}
