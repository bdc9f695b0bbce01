//! The typed handle to a variable: reading and writing.

use super::future::atomically;
use super::outside::in_transaction;
use super::run;
use super::tx::Tx;
use crate::attempt::{Access, Context};
use crate::diagnostics::Label;
use crate::memory::{Draft, Kind, Owner};
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A transactional variable. Clones share one variable.
///
/// ```
/// # use tvar::{TVar, atomically};
/// let (here, there) = (TVar::new(vec!["parcel"]), TVar::new(vec![]));
/// atomically(|tx| {
///     let parcel = here.modify(tx, Vec::pop);
///     Ok(there.modify(tx, |parcels| parcels.extend(parcel)))
/// })
/// .wait();
/// assert_eq!(there.load(), ["parcel"]);
/// ```
///
/// Changes made through a value's own interior mutability are not transactional. A cycle of
/// variables leaks, as a cycle of `Arc`s does.
pub struct TVar<T> {
    owner: ManuallyDrop<Owner>,
    /// Invariant, because all versions of the variable hold a `T`.
    value: PhantomData<fn(T) -> T>,
}

// SAFETY: a handle shares its values with other threads, and any of them may drop one.
unsafe impl<T: Send + Sync> Send for TVar<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for TVar<T> {}

// A panic commits nothing by halves.
impl<T> UnwindSafe for TVar<T> {}
impl<T> RefUnwindSafe for TVar<T> {}

impl<T: Send + Sync + 'static> TVar<T> {
    /// Makes a variable, inside or outside a transaction.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn new(value: T) -> Self {
        Self::labelled(Label::new(None), value)
    }

    /// Makes a variable with a name for diagnostics. Without that feature the name is not kept.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn named(name: &str, value: T) -> Self {
        Self::labelled(Label::new(Some(name)), value)
    }

    #[inline]
    pub(crate) fn labelled(label: Label, value: T) -> Self {
        let owner = Context::current().new_var(value, label);
        TVar { owner: ManuallyDrop::new(owner), value: PhantomData }
    }

    /// The value, as this attempt sees it.
    ///
    /// The reference stays valid and unchanged until the attempt ends, even if the variable is
    /// written or dropped.
    #[inline(always)]
    #[track_caller]
    pub fn read<'t>(&self, tx: &'t Tx) -> &'t T {
        self.access(tx).read()
    }

    /// Like [`read`](Self::read), but a later write to the variable neither makes this attempt run
    /// again nor wakes it.
    ///
    /// The value fits the attempt's other reads, but may be out of date when it commits. So use it
    /// only for hints, or for facts that stay true, such as a counter having passed some mark;
    /// otherwise the transaction is not serializable.
    #[inline]
    #[track_caller]
    pub fn read_untracked<'t>(&self, tx: &'t Tx) -> &'t T {
        self.access(tx).read_untracked()
    }

    /// Reads the variable, and gives a number that is larger after each commit that writes it, even
    /// with an equal value. The attempt's own writes do not count.
    ///
    /// The numbers of all written variables follow the order of the commits, and no two commits
    /// share one.
    ///
    /// ```
    /// # use tvar::{TVar, atomically, check};
    /// let config = TVar::new("same");
    /// let seen = atomically(|tx| Ok(config.version(tx))).wait();
    /// config.store("same");
    /// atomically(|tx| check(config.version(tx) > seen)).wait();
    /// ```
    #[inline]
    pub fn version(&self, tx: &Tx) -> u64 {
        self.access(tx).stamp()
    }

    /// A clone of the value. Unlike [`read`](Self::read), it lets a later
    /// [`modify`](Self::modify) go on changing the attempt's own copy in place.
    #[inline(always)]
    #[track_caller]
    pub fn get(&self, tx: &Tx) -> T
    where
        T: Clone,
    {
        self.access(tx).get()
    }

    /// Sets the value. This does not read the variable, so by itself it conflicts with nothing.
    #[inline(always)]
    #[track_caller]
    pub fn write(&self, tx: &Tx, value: T) {
        self.access(tx).write(value);
    }

    /// Sets the value and gives the old one.
    #[inline]
    #[track_caller]
    pub fn replace<'t>(&self, tx: &'t Tx, value: T) -> &'t T {
        let old = self.read(tx);
        self.write(tx, value);
        old
    }

    /// Changes the value with `change`, and gives its result.
    ///
    /// The first call in an attempt clones the value. Later ones change that copy in place, unless
    /// it has been [`read`](Self::read) since, or a [`nested`](Tx::nested) block may need it back.
    ///
    /// # Panics
    ///
    /// If `change` uses this same variable. It may use any other.
    #[inline(always)]
    #[track_caller]
    pub fn modify<R>(&self, tx: &Tx, change: impl FnOnce(&mut T) -> R) -> R
    where
        T: Clone,
    {
        self.access(tx).modify(change)
    }

    /// A clone of the value, as a transaction of its own. It never waits.
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure.
    #[track_caller]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        assert!(
            !in_transaction(),
            "`load` inside a transaction: use `read(tx)` or `get(tx)` instead"
        );
        atomically(|tx| Ok(self.get(tx))).wait()
    }

    /// Sets the value, as a transaction of its own. It blocks the thread only if a transaction that
    /// has read the variable holds priority, as [`irrevocably`](crate::irrevocably) does: until that
    /// ends, and if it happens again, until its own turn for priority comes.
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure.
    #[track_caller]
    pub fn store(&self, value: T) {
        assert!(!in_transaction(), "`store` inside a transaction: use `write(tx, value)` instead");
        let tx = Tx::for_this_thread();
        let draft = Draft::new(value, tx.context().pool());
        // SAFETY: the draft holds a `T`, and `wait_for_write` only hands it from call to call.
        run::wait_for_write(&tx, draft, |draft| unsafe { self.access(&tx).write_draft(draft) });
    }

    /// Changes the value with `change`, as a transaction of its own, and gives its result. Like any
    /// transaction's closure, `change` may run more than once. It blocks as
    /// [`store`](Self::store) does, and for priority after eight conflicts.
    ///
    /// ```
    /// # use tvar::TVar;
    /// let next_id = TVar::new(7);
    /// assert_eq!(next_id.update(|id| std::mem::replace(id, *id + 1)), 7);
    /// assert_eq!(next_id.load(), 8);
    /// ```
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure.
    #[track_caller]
    pub fn update<R>(&self, change: impl Fn(&mut T) -> R) -> R
    where
        T: Clone,
    {
        assert!(!in_transaction(), "`update` inside a transaction: use `modify(tx, ..)` instead");
        atomically(|tx| Ok(self.modify(tx, &change))).wait()
    }

    #[inline(always)]
    pub(crate) fn access<'t>(&self, tx: &'t Tx) -> Access<'t, '_, T> {
        // SAFETY: the handle owns the variable, all of whose versions hold a `T`. A `&Tx` is used
        // only while its attempt runs.
        unsafe { Access::owned(tx.context(), &self.owner) }
    }
}

impl<T> TVar<T> {
    /// Whether the two handles share one variable.
    #[inline]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.owner.as_ref() == other.owner.as_ref()
    }

    #[inline(always)]
    pub(crate) fn owner(&self) -> &Owner {
        &self.owner
    }
}

impl<T> Clone for TVar<T> {
    #[inline]
    fn clone(&self) -> Self {
        TVar { owner: ManuallyDrop::new(self.owner.share()), value: PhantomData }
    }
}

impl<T> Drop for TVar<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let Some(orphan) = unsafe { ManuallyDrop::take(&mut self.owner) }.release() else { return };
        // SAFETY: all versions of the variable hold a `T`.
        unsafe { Context::current().drop_var(orphan, Kind::of::<T>()) };
    }
}

impl<T: Default + Send + Sync + 'static> Default for TVar<T> {
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn default() -> Self {
        TVar::new(T::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for TVar<T> {
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn from(value: T) -> Self {
        TVar::new(value)
    }
}

/// Does not show the value, so it is safe anywhere: inside a transaction, and on a cycle.
impl<T> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TVar")
            .field("at", &std::ptr::from_ref(self.owner.var()))
            .finish_non_exhaustive()
    }
}
