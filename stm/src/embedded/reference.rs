//! References to what outlives the running attempt.

use super::Origin;
use crate::{TVar, Tx};
use std::ops::Deref;

/// A shared, unchanging value through which attempts reach the variables of a structure.
pub struct Root<T>(TVar<T>);

impl<T: Send + Sync + 'static> Root<T> {
    /// Shares `value`. It is dropped with the last handle, once no attempt can be using it.
    pub fn new(origin: &Origin, value: T) -> Self {
        Root(origin.var(value))
    }

    /// The value. This is no read: it never changes.
    #[inline(always)]
    pub fn get<'t>(&self, tx: &'t Tx) -> Ref<'t, T> {
        Ref { tx, target: self.0.read_untracked(tx) }
    }
}

impl<T> Clone for Root<T> {
    fn clone(&self) -> Self {
        Root(self.0.clone())
    }
}

/// A reference to something that stays in place until the attempt has ended, commit included.
// A plain `&'t T` would not prove that, since `'t` can be shortened to fit any local.
pub struct Ref<'t, T: ?Sized> {
    pub(super) tx: &'t Tx,
    pub(super) target: &'t T,
}

impl<'t, T: ?Sized + 'static> Ref<'t, T> {
    /// The attempt.
    #[inline(always)]
    pub fn tx(self) -> &'t Tx {
        self.tx
    }

    /// The plain reference.
    #[inline(always)]
    pub fn get(self) -> &'t T {
        self.target
    }

    /// A part of the target. `part` works for any lifetime, so what it gives lasts as long.
    ///
    /// A lifetime in `U` would limit "any", and let a local pass for a part:
    ///
    /// ```compile_fail
    /// # use tvar_stm::embedded::Ref;
    /// fn forge<'t, 'l>(real: Ref<'t, u8>, local: &'l &'l u8) -> Ref<'t, &'l u8> {
    ///     real.map(move |_| local)
    /// }
    /// ```
    #[inline(always)]
    pub fn map<U: ?Sized + 'static>(self, part: impl FnOnce(&T) -> &U) -> Ref<'t, U> {
        Ref { tx: self.tx, target: part(self.target) }
    }

    /// Like [`map`](Self::map), for a part that may be missing.
    #[inline(always)]
    pub fn filter_map<U: ?Sized + 'static>(
        self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Option<Ref<'t, U>> {
        Some(Ref { tx: self.tx, target: part(self.target)? })
    }
}

impl<T: ?Sized> Deref for Ref<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.target
    }
}

impl<T: ?Sized> Clone for Ref<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Ref<'_, T> {}
