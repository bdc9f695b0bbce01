//! Finishing a job although a user's destructor panics in the middle of it.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Keeps the first of several panics, so that the remaining work is done before it goes on.
#[derive(Default)]
#[must_use]
pub(crate) struct FirstPanic(Option<Box<dyn Any + Send>>);

impl FirstPanic {
    #[inline]
    pub fn catch(&mut self, work: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
            self.0.get_or_insert(payload);
        }
    }

    /// If the thread is unwinding already, a second panic would abort the process.
    #[inline]
    pub fn resume(self) {
        if let Some(payload) = self.0.filter(|_| !std::thread::panicking()) {
            resume_unwind(payload);
        }
    }
}
