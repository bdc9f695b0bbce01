//! What a structure needs to wake exactly those whom a change concerns.

use crate::{TVar, Tx};

#[doc(hidden)]
impl<T: Send + Sync + 'static> TVar<T> {
    /// Whether this attempt has written the variable. It is no read.
    #[inline(always)]
    pub fn is_written(&self, tx: &Tx) -> bool {
        tx.context().is_written(self.owner().var())
    }

    /// A [`read`](Self::read) inside [`Tx::unwatched`], at the cost of a plain one.
    #[inline(always)]
    #[track_caller]
    pub fn read_unwatched<'t>(&self, tx: &'t Tx) -> &'t T {
        self.access(tx).read_unwatched()
    }

    /// Like [`read`](Self::read), but gives the value before the attempt's own writes.
    #[inline(always)]
    pub fn committed<'t>(&self, tx: &'t Tx) -> &'t T {
        self.access(tx).committed()
    }

    /// [`end_turn`](Self::end_turn) for a step that goes ahead whether or not the line's condition
    /// holds. `was_ready` tells whether it did, and is asked only while the line is starving.
    #[inline(always)]
    pub fn end_forced_turn(
        &self,
        tx: &Tx,
        line: u64,
        was_ready: impl FnOnce() -> bool,
        used_up: impl FnOnce() -> bool,
    ) {
        tx.context().pass_and_end_turn(self.owner().var(), line, was_ready, used_up);
    }

    /// Wakes every waiter of the variable, whole lines too, if the attempt commits a write. They
    /// must have read what it writes, watched or not, or one that is just parking can be missed.
    pub fn wake_all(&self, tx: &Tx) {
        tx.context().wake_all(self.owner().var());
    }
}

#[doc(hidden)]
impl Tx {
    /// Like [`unwatched`](Self::unwatched), if the step's result passes `test`.
    #[inline(always)]
    pub fn unwatched_if<R>(&self, step: impl FnOnce() -> R, test: impl FnOnce(&R) -> bool) -> R {
        self.context().unwatched_if(step, test)
    }

    /// Logs `message` if this attempt ends parked, once for the place where it was made.
    #[cold]
    pub fn warn_if_parked(&self, message: &'static str) {
        self.context().warn_if_parked(message);
    }
}
