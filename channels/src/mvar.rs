//! A variable that is either full or empty.

use crate::waiting::find_in_turn;
use std::fmt;
use tvar_stm::{Retry, TVar, Tx};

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
/// use tvar_channels::TMVar;
/// use tvar_stm::atomically;
///
/// let (left, right) = (TMVar::new("fork"), TMVar::new("knife"));
/// // Takes both or neither, so the order cannot cause a deadlock.
/// let both = atomically(|tx| Ok((left.take(tx)?, right.take(tx)?))).wait();
/// assert_eq!(both, ("fork", "knife"));
/// ```
pub struct TMVar<T> {
    slot: TVar<Option<T>>,
}

impl<T: Send + Sync + 'static> TMVar<T> {
    /// Creates a full place.
    pub fn new(value: T) -> Self {
        TMVar { slot: TVar::new(Some(value)) }
    }

    /// Creates an empty place.
    pub fn empty() -> Self {
        TMVar { slot: TVar::new(None) }
    }

    /// Fills the place, waiting while it is full.
    #[inline]
    pub fn put(&self, tx: &Tx, value: T) -> Result<(), Retry> {
        self.slot.wait_in_turn(tx, PUTTERS, || self.is_empty(tx))?;
        Ok(self.write(tx, value))
    }

    /// Fills the place, or hands the value back if it is full.
    pub fn try_put(&self, tx: &Tx, value: T) -> Result<(), T> {
        if self.is_empty(tx) { Ok(self.write(tx, value)) } else { Err(value) }
    }

    /// Fills the place without waiting, replacing any value that is there.
    pub fn write(&self, tx: &Tx, value: T) {
        self.slot.write(tx, Some(value));
        self.slot.end_turn(tx, PUTTERS, || true);
    }

    /// Empties the place and returns its value, waiting while it is empty.
    #[inline]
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
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<&'t T, Retry> {
        find_in_turn(&self.slot, tx, TAKERS, || self.try_peek(tx))
    }

    /// Returns the value without taking it, if there is one.
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        self.slot.read(tx).as_ref()
    }

    /// Exchanges the value for another and returns the old one, waiting while the place is empty.
    pub fn replace<'t>(&self, tx: &'t Tx, value: T) -> Result<&'t T, Retry> {
        let old = self.peek(tx)?;
        self.write(tx, value);
        Ok(old)
    }

    /// Returns whether a take would wait.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.slot.read(tx).is_none()
    }

    fn remove(&self, tx: &Tx, value: &T) -> T
    where
        T: Clone,
    {
        let value = value.clone();
        self.slot.write(tx, None);
        self.slot.end_turn(tx, TAKERS, || true);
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
    fn default() -> Self {
        Self::empty()
    }
}

impl<T> fmt::Debug for TMVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMVar").finish_non_exhaustive()
    }
}
