//! A number that transactions take from and add to, and whose waiters say how much they need.

use super::Origin;
use crate::attempt::Context;
use crate::{Retry, TVar, Tx};

/// A write wakes the oldest waiter for whom there is now enough, and a turn is passed on likewise.
/// A transaction that has had enough, and waits for something else, is woken when it no longer has.
#[derive(Clone)]
pub struct Amount(TVar<usize>);

impl Amount {
    /// Makes one that belongs to a structure.
    pub fn new(origin: &Origin, amount: usize) -> Self {
        let var = origin.var(amount);
        // SAFETY: it holds a `usize`.
        unsafe { var.owner().var().share_waiters(Context::current().pool()).wait_for_amounts() };
        Amount(var)
    }

    /// The amount. Any write wakes the transaction.
    pub fn get(&self, tx: &Tx) -> usize {
        self.0.version(tx);
        *self.0.read_untracked(tx)
    }

    /// Adds to the amount, unless that overflows. No write wakes the transaction.
    #[inline]
    #[must_use]
    pub fn add(&self, tx: &Tx, more: usize) -> bool {
        let total = self.0.read_unwatched(tx).checked_add(more);
        total.map(|total| self.0.write(tx, total)).is_some()
    }

    /// Takes from the amount, waiting until there is enough.
    #[inline(always)]
    pub fn take(&self, tx: &Tx, wanted: usize) -> Result<(), Retry> {
        let now = *self.0.read_unwatched(tx);
        let need =
            if self.0.is_written(tx) { self.need_before(tx, now, wanted) } else { wanted as u64 };
        tx.context().wait_for_amount(
            self.0.owner().var(),
            need,
            (now >= wanted).then_some(now as u64),
        );
        let left = now.checked_sub(wanted).ok_or(Retry)?;
        if wanted > 0 {
            self.0.write(tx, left);
            // That write wakes the next for whom there is enough.
            tx.context().end_turn(self.0.owner().var(), need, || true);
        }
        Ok(())
    }

    /// What there has to be before the attempt's own steps, which have left `now`.
    fn need_before(&self, tx: &Tx, now: usize, wanted: usize) -> u64 {
        let before = *tx.unwatched(|| self.0.committed(tx));
        let need = (before as u128 + wanted as u128).saturating_sub(now as u128);
        need.try_into().unwrap_or(u64::MAX)
    }

    /// See [`TVar::wake_all`].
    pub fn wake_all(&self, tx: &Tx) {
        self.0.wake_all(tx);
    }
}
