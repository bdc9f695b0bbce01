//! A `RefCell` whose checks are left out of optimized builds.

/// Holds a log that every read and write touches, where a borrow flag would be a fifth of the cost.
///
/// Callers keep `RefCell`'s rule: one borrow at a time. None is held while user code with a `&Tx`
/// runs, so users cannot break the rule, and debug builds check that the engine does not.
#[derive(Default)]
pub(crate) struct LogCell<T> {
    #[cfg(any(debug_assertions, tvar_loom))]
    checked: std::cell::RefCell<T>,
    #[cfg(not(any(debug_assertions, tvar_loom)))]
    unchecked: std::cell::UnsafeCell<T>,
}

impl<T> LogCell<T> {
    pub(crate) fn new(log: T) -> Self {
        #[cfg(any(debug_assertions, tvar_loom))]
        return LogCell { checked: log.into() };
        #[cfg(not(any(debug_assertions, tvar_loom)))]
        return LogCell { unchecked: log.into() };
    }

    #[inline(always)]
    pub(crate) fn borrow_mut(&self) -> impl std::ops::DerefMut<Target = T> {
        #[cfg(any(debug_assertions, tvar_loom))]
        return self.checked.borrow_mut();
        #[cfg(not(any(debug_assertions, tvar_loom)))]
        // SAFETY: the cell is not `Sync`, and its borrows do not overlap (see the type).
        return unsafe { &mut *self.unchecked.get() };
    }

    #[inline(always)]
    pub(crate) fn borrow(&self) -> impl std::ops::Deref<Target = T> {
        self.borrow_mut()
    }
}
