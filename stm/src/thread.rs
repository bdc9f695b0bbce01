//! Finds the calling thread's [`Tx`], which holds its logs, its slot and its heap.

use crate::chores::Chore;
use crate::hook::Hook;
use crate::tx::Tx;
use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;

// `CURRENT` has no destructor, so it can be read at any point of a thread's exit.
#[cfg(not(tvar_loom))]
thread_local! {
    static CURRENT: Cell<Option<NonNull<Tx>>> = const { Cell::new(None) };
    static EXIT: FreeAtExit = const { FreeAtExit };
}

// loom runs destructors too late for its globals, so the models call `free_current` themselves.
#[cfg(tvar_loom)]
loom::thread_local! {
    static CURRENT: Cell<Option<NonNull<Tx>>> = Cell::new(None);
}

#[cfg(not(tvar_loom))]
struct FreeAtExit;

#[cfg(not(tvar_loom))]
impl Drop for FreeAtExit {
    fn drop(&mut self) {
        // `process::exit` inside a closure gets here too, and leaves the attempt as it is.
        if !in_transaction() {
            // SAFETY: the thread is exiting, so no frame that holds a lease will run again.
            unsafe { free_current() }
        }
    }
}

/// # Safety
///
/// No lease is used afterwards.
pub(crate) unsafe fn free_current() {
    if let Some(tx) = CURRENT.with(Cell::take) {
        // SAFETY: `Lease::first` leaked this box, and the caller says that nothing refers to it.
        drop(unsafe { Box::from_raw(tx.as_ptr()) });
    }
}

/// Access to the thread's state. Leases live on the stack, so they end in reverse order.
pub(crate) struct Lease {
    tx: NonNull<Tx>,
    /// The thread's own state is gone already, and this lease has made a stand-in.
    stand_in: bool,
}

impl Lease {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        match CURRENT.with(Cell::get) {
            Some(tx) => Lease { tx, stand_in: false },
            None => Self::first(),
        }
    }

    #[cold]
    fn first() -> Self {
        #[cfg(not(tvar_loom))]
        let stand_in = EXIT.try_with(|_| ()).is_err();
        #[cfg(tvar_loom)]
        let stand_in = false;
        let tx = NonNull::from(Box::leak(Box::new(Tx::new())));
        CURRENT.with(|current| current.set(Some(tx)));
        Lease { tx, stand_in }
    }
}

impl Deref for Lease {
    type Target = Tx;

    #[inline(always)]
    fn deref(&self) -> &Tx {
        // SAFETY: freed only at thread exit or by the outermost lease.
        unsafe { self.tx.as_ref() }
    }
}

impl Drop for Lease {
    #[inline(always)]
    fn drop(&mut self) {
        if self.stand_in {
            // SAFETY: this is the outermost lease.
            unsafe { free_current() }
        }
    }
}

/// Whether this thread is inside a transaction's closure, where it cannot start another.
#[inline]
pub fn in_transaction() -> bool {
    // SAFETY: `CURRENT` is cleared before the state is freed.
    CURRENT.with(Cell::get).is_some_and(|tx| unsafe { tx.as_ref() }.running.get())
}

/// Runs `work` outside any transaction: now, or, inside a closure, as soon as the attempt ends,
/// whether or not it commits.
///
/// This is for a `Drop` that needs a transaction of its own, since a value may be dropped anywhere.
///
/// ```
/// # use tvar_stm::{TVar, after_attempt, atomically};
/// struct Session(TVar<bool>);
///
/// impl Drop for Session {
///     fn drop(&mut self) {
///         let closed = self.0.clone();
///         after_attempt(move || closed.store(true));
///     }
/// }
///
/// let closed = TVar::new(false);
/// atomically(|_| Ok(drop(Session(closed.clone())))).wait();
/// assert!(closed.load());
/// ```
pub fn after_attempt(work: impl FnOnce() + 'static) {
    if in_transaction() {
        let tx = Lease::new();
        tx.defer(Chore::Run(Hook::new(work, &tx.heap.pool)));
    } else {
        work();
    }
}
