//! A value that is set once and read by many.

use crate::option_var::OptionVar;
use std::fmt;
use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, Tx};

/// A value that is set once, and that any number of transactions can wait for.
///
/// Setting it wakes all of them. Clones share one promise. To move a value to a single reader, or
/// to learn that nobody is left to set it, use a [`oneshot_channel`](crate::oneshot_channel).
///
/// # Examples
///
/// ```
/// use tvar::{TPromise, atomically};
///
/// let port = TPromise::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| Ok(port.set(tx, 8080))).wait());
///     assert_eq!(atomically(|tx| port.get(tx).copied()).wait(), 8080);
/// });
/// assert_eq!(atomically(|tx| Ok(port.set(tx, 80))).wait(), Err(80));
/// ```
pub struct TPromise<T> {
    value: OptionVar<T>,
}

impl<T: Send + Sync + 'static> TPromise<T> {
    /// Creates a promise that has no value yet.
    #[track_caller]
    pub fn new() -> Self {
        TPromise { value: OptionVar::new(&Origin::here(), None) }
    }

    /// Sets the value, or hands it back if the promise already has one.
    #[must_use = "the value comes back if the promise is set, and is lost unless it is handled"]
    pub fn set(&self, tx: &Tx, value: T) -> Result<(), T> {
        if self.is_set(tx) { Err(value) } else { Ok(self.value.write(tx, Some(value))) }
    }

    /// Returns the value, waiting until it is set.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn get<'t>(&self, tx: &'t Tx) -> Result<&'t T, Retry> {
        self.try_get(tx).ok_or(Retry)
    }

    /// Returns the value, if it is set.
    pub fn try_get<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        self.value.read(tx)
    }

    /// Returns whether the value is set.
    pub fn is_set(&self, tx: &Tx) -> bool {
        self.try_get(tx).is_some()
    }
}

impl<T> Clone for TPromise<T> {
    fn clone(&self) -> Self {
        TPromise { value: self.value.clone() }
    }
}

impl<T: Send + Sync + 'static> Default for TPromise<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> From<T> for TPromise<T> {
    /// Creates a promise that is set already.
    #[track_caller]
    fn from(value: T) -> Self {
        TPromise { value: OptionVar::new(&Origin::here(), Some(value)) }
    }
}

impl<T> fmt::Debug for TPromise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TPromise").finish_non_exhaustive()
    }
}
