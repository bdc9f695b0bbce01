//! The typed handle to a variable: reading and writing.
//!
//! Every `unsafe` block here rests on two facts. All versions of a `TVar<T>` hold a `T`, which is
//! why the handle is invariant. And a `&Tx` exists only while its attempt is announced, which keeps
//! alive each draft in its log and each value in its snapshot.

use crate::chores::Chore;
use crate::diagnostics::Label;
use crate::ring::RING;
use crate::sync::prefetch_for_write;
use crate::thread::{Lease, in_transaction};
use crate::tx::Tx;
use crate::var::Owner;
use crate::version::{Draft, Kind, Version};
use crate::write_log::Access;
use crate::{atomically, blocking};
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A transactional variable. Clones share one variable.
///
/// ```
/// # use tvar_stm::{TVar, atomically};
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
        let tx = Lease::new();
        let now = if tx.running.get() { tx.snapshot.get() } else { RING.completed() };
        let owner = Owner::new(Draft::new(value, &tx.heap.pool), now, label, &tx.heap.pool);
        TVar { owner: ManuallyDrop::new(owner), value: PhantomData }
    }

    /// The value, as this attempt sees it.
    ///
    /// The reference stays valid and unchanged until the attempt ends, even if the variable is
    /// written or dropped.
    #[inline(always)]
    #[track_caller]
    pub fn read<'t>(&self, tx: &'t Tx) -> &'t T {
        let version = tx.lend_draft(&self.owner).unwrap_or_else(|| tx.read_committed(&self.owner));
        // SAFETY: see the module; a draft with a reader is never changed in place.
        unsafe { version.value::<T>().as_ref() }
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
        let version = tx.lend_draft(&self.owner).unwrap_or_else(|| tx.in_snapshot(&self.owner));
        // SAFETY: as in `read`.
        unsafe { version.value::<T>().as_ref() }
    }

    /// Reads the variable, and gives a number that is larger after each commit that writes it, even
    /// with an equal value. The attempt's own writes do not count.
    ///
    /// ```
    /// # use tvar_stm::{TVar, atomically, check};
    /// let config = TVar::new("same");
    /// let seen = atomically(|tx| Ok(config.version(tx))).wait();
    /// config.store("same");
    /// atomically(|tx| check(config.version(tx) > seen)).wait();
    /// ```
    #[inline]
    pub fn version(&self, tx: &Tx) -> u64 {
        // SAFETY: see the module.
        unsafe { tx.read_committed(&self.owner).stamp() }
    }

    /// A clone of the value. Unlike [`read`](Self::read), it lets a later
    /// [`modify`](Self::modify) go on changing the attempt's own copy in place.
    #[inline(always)]
    #[track_caller]
    pub fn get(&self, tx: &Tx) -> T
    where
        T: Clone,
    {
        let draft = tx.find_draft(&self.owner);
        self.clone_value(tx, draft)
    }

    /// Sets the value. This does not read the variable, so by itself it conflicts with nothing.
    #[inline(always)]
    #[track_caller]
    pub fn write(&self, tx: &Tx, value: T) {
        if tx.writes.borrow().has_editors() {
            tx.refuse_if_being_edited(&self.owner);
        }
        self.log(tx, Draft::new(value, &tx.heap.pool));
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
        // Before the read, or the line would come from another core twice: to share, then to own.
        prefetch_for_write(self.owner.var());
        let (position, version) = match tx.find_draft(&self.owner) {
            None => self.log_for_editing(tx, self.clone_value(tx, None)),
            Some(position) if tx.can_edit_in_place(position) => {
                (position, tx.writes.borrow_mut().begin_edit(position))
            }
            draft => self.log_for_editing(tx, self.clone_value(tx, draft)),
        };
        // SAFETY: see the module. Nobody referred to the draft, and while it has an editor every
        // other access panics.
        let result = change(unsafe { version.value::<T>().as_mut() });
        // SAFETY: any block that `change` has undone started after this entry.
        unsafe { tx.writes.borrow_mut().end_edit(position) };
        result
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

    /// Sets the value, as a transaction of its own. It blocks the thread while another transaction
    /// holds priority, as [`irrevocably`](crate::irrevocably) does.
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure.
    #[track_caller]
    pub fn store(&self, value: T) {
        assert!(!in_transaction(), "`store` inside a transaction: use `write(tx, value)` instead");
        let draft = Draft::new(value, &Lease::new().heap.pool);
        blocking::commit_draft(draft, |tx, draft| self.log(tx, draft));
    }

    /// Adds a draft, which must hold a `T`, to the running attempt's log.
    #[inline(always)]
    fn log(&self, tx: &Tx, draft: Draft) {
        prefetch_for_write(self.owner.var());
        // SAFETY: see the module.
        unsafe { tx.log_write(&self.owner, draft, Access::Nobody) };
    }

    #[inline(always)]
    fn log_for_editing(&self, tx: &Tx, value: T) -> (usize, Version) {
        let draft = Draft::new(value, &tx.heap.pool);
        let version = draft.version();
        // SAFETY: see the module.
        (unsafe { tx.log_write(&self.owner, draft, Access::Editor) }, version)
    }

    #[inline(always)]
    #[track_caller]
    fn clone_value(&self, tx: &Tx, draft: Option<usize>) -> T
    where
        T: Clone,
    {
        let Some(position) = draft else {
            // SAFETY: see the module.
            return unsafe { tx.read_committed(&self.owner).value::<T>().as_ref() }.clone();
        };
        let (version, before) = tx.borrow_draft(position, Access::Cloner);
        // SAFETY: see the module; a draft with a cloner is not changed in place.
        let value = unsafe { version.value::<T>().as_ref() }.clone();
        let mut writes = tx.writes.borrow_mut();
        if writes.access(position) == Access::Cloner {
            writes.set_access(position, before);
        }
        value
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
        let (tx, kind) = (Lease::new(), Kind::of::<T>());
        if kind.has_destructor() {
            tx.defer(Chore::Bury(orphan, kind));
        } else {
            tx.heap.bury(orphan, kind);
        }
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
