//! A variable that is either full or empty.

use crate::option_var::OptionVar;
use std::fmt;
use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, Tx};

const TAKERS: u64 = 0;
const PUTTERS: u64 = 1;

/// A place for one value: taking waits until it is full, and putting until it is empty.
///
/// It serves as a hand-over between tasks, or as a lock that can be held across an `.await`.
/// Clones share one place.
///
/// # Fairness
///
/// A change wakes at most the oldest waiting taker and the oldest waiting putter.
///
/// # Examples
///
/// ```
/// use tvar::{TMVar, atomically};
///
/// let (left, right) = (TMVar::new("fork"), TMVar::new("knife"));
/// // Takes both or neither, so the order cannot cause a deadlock.
/// let both = atomically(|tx| Ok((left.take(tx)?, right.take(tx)?))).wait();
/// assert_eq!(both, ("fork", "knife"));
/// ```
pub struct TMVar<T> {
    slot: OptionVar<T>,
}

impl<T: Send + Sync + 'static> TMVar<T> {
    /// Creates a full place.
    #[track_caller]
    pub fn new(value: T) -> Self {
        TMVar { slot: OptionVar::new(&Origin::here(), Some(value)) }
    }

    /// Creates an empty place.
    #[track_caller]
    pub fn empty() -> Self {
        TMVar { slot: OptionVar::new(&Origin::here(), None) }
    }

    /// Fills the place, waiting while it is full.
    #[inline]
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn put(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        self.wait_for(tx, PUTTERS, || self.is_empty(tx).then_some(()))?;
        Ok(self.fill(tx, value))
    }

    /// Fills the place, or hands the value back if it is full.
    #[must_use = "the value comes back if there is no room, and is lost unless it is handled"]
    pub fn try_put(&self, tx: &Tx, value: T) -> Result<(), T> {
        if self.is_empty(tx) { Ok(self.fill(tx, value)) } else { Err(value) }
    }

    /// Fills the place without waiting, replacing any value that is there.
    #[inline]
    pub fn write(&self, tx: &Tx, value: T) {
        self.slot.end_forced_turn(tx, PUTTERS, || self.slot.read_untracked(tx).is_none());
        self.slot.write(tx, Some(value));
    }

    /// Takes the place that those who put are waiting for.
    #[inline(always)]
    fn fill(&self, tx: &Tx, value: T) {
        self.slot.end_turn(tx, PUTTERS);
        self.slot.write(tx, Some(value));
    }

    /// Empties the place and returns its value, waiting while it is empty.
    #[inline]
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn take(&self, tx: &Tx) -> Result<T, Retry>
    where
        T: Clone,
    {
        Ok(self.remove(tx, self.peek(tx)?))
    }

    /// Empties the place and returns its value, if it has one.
    pub fn try_take(&self, tx: &Tx) -> Option<T>
    where
        T: Clone,
    {
        Some(self.remove(tx, self.try_peek(tx)?))
    }

    /// Returns the value without taking it, waiting while the place is empty.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    #[inline]
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<&'t T, Retry> {
        self.wait_for(tx, TAKERS, || self.try_peek(tx))
    }

    /// Returns the value without taking it, if there is one.
    #[inline(always)]
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        self.slot.read(tx)
    }

    /// Exchanges the value for another and returns the old one, waiting while the place is empty.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn replace<'t>(&self, tx: &'t Tx, value: T) -> Result<&'t T, Retry> {
        let old = self.peek(tx)?;
        self.write(tx, value);
        Ok(old)
    }

    /// Returns whether a take would wait.
    #[inline(always)]
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.slot.read(tx).is_none()
    }

    #[inline(always)]
    fn wait_for<R>(
        &self,
        tx: &Tx,
        line: u64,
        find: impl FnOnce() -> Option<R>,
    ) -> Result<R, Retry> {
        self.slot.find_in_turn(tx, line, find).inspect_err(|_| {
            if self.slot.is_written(tx) {
                tx.warn_if_parked(
                    "a transaction waits for a `TMVar` that it has itself filled or emptied",
                );
            }
        })
    }

    #[inline(always)]
    fn remove(&self, tx: &Tx, value: &T) -> T
    where
        T: Clone,
    {
        let value = value.clone();
        self.slot.end_turn(tx, TAKERS);
        self.slot.write(tx, None);
        value
    }
}

impl<T> Clone for TMVar<T> {
    fn clone(&self) -> Self {
        TMVar { slot: self.slot.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TMVar<T> {
    /// Creates an empty place.
    #[track_caller]
    fn default() -> Self {
        Self::empty()
    }
}

impl<T> fmt::Debug for TMVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMVar").finish_non_exhaustive()
    }
}
