//! How a value that cannot be cloned passes through transactions, which may run many times.
//!
//! Attempts only copy a pointer to the value. The value itself is moved out after a commit, by
//! the one party that the commit made its owner.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, TryLockError};

thread_local! {
    /// How many envelopes this thread is looking into. Its address also identifies the thread.
    static INSPECTIONS: Cell<usize> = const { Cell::new(0) };
}

pub(super) struct Envelope<T>(Arc<Contents<T>>);

struct Contents<T> {
    /// A mutex, so that the value need not be `Sync`.
    value: Mutex<Option<T>>,
    /// The thread that holds the mutex in `inspect`, or 0.
    inspector: AtomicUsize,
}

impl<T> Envelope<T> {
    pub fn new(value: T) -> Self {
        Envelope(Arc::new(Contents { value: Mutex::new(Some(value)), inspector: 0.into() }))
    }

    /// Moves the value out. Only its owner may call this, and only once.
    pub fn open(self) -> T {
        let value = self.0.value.lock().unwrap_or_else(PoisonError::into_inner).take();
        value.expect("a value has one owner")
    }

    /// Gives `None` if a rival has taken the value, or if waiting for a rival could deadlock.
    #[track_caller]
    pub fn inspect<R>(&self, view: impl FnOnce(&T) -> R) -> Option<R> {
        let Contents { value, inspector } = &*self.0;
        let (thread, nested) = INSPECTIONS.with(|n| (n.as_ptr().addr(), n.get() > 0));
        let value = match value.try_lock() {
            Ok(value) => value,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) if nested => {
                assert!(
                    inspector.load(Relaxed) != thread,
                    "a parcel was inspected inside its own `inspect`: use the outer reference"
                );
                std::thread::yield_now();
                return None;
            }
            Err(TryLockError::WouldBlock) => value.lock().unwrap_or_else(PoisonError::into_inner),
        };
        let _inspection = Inspection::begin(inspector, thread);
        value.as_ref().map(view)
    }
}

impl<T> Clone for Envelope<T> {
    fn clone(&self) -> Self {
        Envelope(self.0.clone())
    }
}

struct Inspection<'a>(&'a AtomicUsize);

impl<'a> Inspection<'a> {
    fn begin(inspector: &'a AtomicUsize, thread: usize) -> Self {
        INSPECTIONS.set(INSPECTIONS.get() + 1);
        inspector.store(thread, Relaxed);
        Inspection(inspector)
    }
}

impl Drop for Inspection<'_> {
    fn drop(&mut self) {
        self.0.store(0, Relaxed);
        INSPECTIONS.set(INSPECTIONS.get() - 1);
    }
}
