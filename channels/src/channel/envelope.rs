//! How a value that cannot be cloned passes through transactions, which may run many times.
//!
//! Attempts only copy a pointer to the value. The value itself is moved out after a commit, by
//! the one party that the commit made its owner.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

/// A mutex, so that the value need not be `Sync`. No user code runs under it.
pub(super) struct Envelope<T>(Arc<Mutex<Option<Contents<T>>>>);

enum Contents<T> {
    Sealed(T),
    /// Where the first inspection moves the value, so that rival attempts can look at it together.
    OnShow(Arc<dyn Showcase<T>>),
}

/// A trait only so that the type itself can vouch that `T` is `Sync`.
trait Showcase<T>: Send + Sync {
    fn value(&self) -> &RwLock<Option<T>>;
}

impl<T: Send + Sync> Showcase<T> for RwLock<Option<T>> {
    fn value(&self) -> &RwLock<Option<T>> {
        self
    }
}

impl<T: Send + 'static> Envelope<T> {
    pub fn new(value: T) -> Self {
        Envelope(Arc::new(Mutex::new(Some(Contents::Sealed(value)))))
    }

    /// One whose owner has come for the value already.
    pub fn empty() -> Self {
        Envelope(Arc::new(Mutex::new(None)))
    }

    /// Moves the value out, once no rival is looking at it. Only its owner may call this.
    pub fn open(self) -> T {
        let contents = self.contents().take();
        let value = contents.and_then(|contents| match contents {
            Contents::Sealed(value) => Some(value),
            Contents::OnShow(showcase) => {
                showcase.value().write().unwrap_or_else(PoisonError::into_inner).take()
            }
        });
        value.expect("a value has one owner")
    }

    /// Gives `None` if the owner has come for the value. Never waits, so it cannot deadlock.
    pub fn inspect<R>(&self, view: impl FnOnce(&T) -> R) -> Option<R>
    where
        T: Sync,
    {
        let mut contents = self.contents();
        let showcase = match contents.take()? {
            Contents::Sealed(value) => Arc::new(RwLock::new(Some(value))),
            Contents::OnShow(showcase) => showcase,
        };
        *contents = Some(Contents::OnShow(showcase.clone()));
        drop(contents);
        showcase.value().try_read().ok()?.as_ref().map(view)
    }

    fn contents(&self) -> MutexGuard<'_, Option<Contents<T>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Clone for Envelope<T> {
    fn clone(&self) -> Self {
        Envelope(self.0.clone())
    }
}
