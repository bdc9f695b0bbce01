//! A variable that lies inside a node.

use super::{Origin, Ref};
use crate::attempt::{Access, Context};
use crate::memory::{Draft, Kind, Var};
use crate::sync::FirstPanic;
use std::marker::PhantomData;

/// A variable without an allocation or a count of its own. A [`Ref`] to it reads and writes it.
pub struct Variable<T> {
    var: Var,
    value: PhantomData<fn(T) -> T>,
}

// SAFETY: it shares its values with other threads, and any of them may drop one.
unsafe impl<T: Send + Sync> Send for Variable<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for Variable<T> {}

impl<T: Send + Sync + 'static> Variable<T> {
    /// Makes a variable whose first value every snapshot sees.
    #[inline]
    pub fn new(origin: &Origin, value: T) -> Self {
        let first = Draft::new(value, Context::current().pool()).into_first();
        Variable { var: Var::new(first, origin.0.clone()), value: PhantomData }
    }
}

impl<'t, T: Send + Sync + 'static> Ref<'t, Variable<T>> {
    #[inline(always)]
    fn access(self) -> Access<'t, 't, T> {
        // SAFETY: all its versions hold a `T`, and a `Ref` proves the rest.
        unsafe { Access::embedded(self.tx.context(), &self.target.var) }
    }

    /// As [`TVar::read`](crate::TVar::read).
    #[inline(always)]
    #[track_caller]
    pub fn read(self) -> &'t T {
        self.access().read()
    }

    /// Like [`read`](Self::read), but lets the attempt use the variables inside the value. It
    /// depends on the committed value even if the attempt has replaced it.
    #[inline(always)]
    pub fn enter(self) -> Ref<'t, T> {
        Ref { tx: self.tx, target: self.access().enter() }
    }

    /// Has a write wake the transaction, which goes on to read the variable unwatched.
    #[inline(always)]
    pub fn watch(self) {
        self.tx.context().watch(&self.target.var);
    }

    /// As [`TVar::wake_all`](crate::TVar::wake_all).
    #[inline]
    pub fn wake_all(self) {
        self.tx.context().wake_all(&self.target.var);
    }

    /// As [`TVar::write`](crate::TVar::write).
    #[inline(always)]
    #[track_caller]
    pub fn write(self, value: T) {
        self.access().write(value);
    }

    /// As [`TVar::replace`](crate::TVar::replace).
    #[inline]
    #[track_caller]
    pub fn replace(self, value: T) -> &'t T {
        let old = self.read();
        self.write(value);
        old
    }

    /// As [`TVar::modify`](crate::TVar::modify).
    #[inline(always)]
    #[track_caller]
    pub fn modify<R>(self, change: impl FnOnce(&mut T) -> R) -> R
    where
        T: Clone,
    {
        self.access().modify(change)
    }
}

impl<T> Drop for Variable<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: no attempt uses the variable (see the module), so none refers to its last value.
        let discard = || unsafe {
            Draft::from_parts(self.var.newest(), Kind::of::<T>()).discard(Context::current().pool())
        };
        // Its node may be unwinding from another field's panic.
        let mut panic = FirstPanic::default();
        panic.catch(discard);
        panic.resume();
    }
}
