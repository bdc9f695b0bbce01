//! Finishing the remaining work when foreign code panics.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Keeps the first of several panics, so that the remaining work is done before it goes on.
#[derive(Default)]
#[must_use]
pub(crate) struct FirstPanic(Option<Box<dyn Any + Send>>);

impl FirstPanic {
    #[inline(always)]
    pub(crate) fn catch(&mut self, work: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
            self.keep(payload);
        }
    }

    #[cold]
    fn keep(&mut self, payload: Box<dyn Any + Send>) {
        match self.0 {
            None => self.0 = Some(payload),
            Some(_) => drop_payload(payload),
        }
    }

    /// If the thread is unwinding already, a second panic would abort the process.
    #[inline(always)]
    pub(crate) fn resume(self) {
        if let Some(payload) = self.0 {
            if std::thread::panicking() { drop_payload(payload) } else { resume_unwind(payload) }
        }
    }
}

/// Runs work whose panic is nobody's business here. The panic hook has reported it.
pub(crate) fn ignore_panic(work: impl FnOnce()) {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(drop_payload);
}

/// Even a panic's payload can have a destructor that panics.
#[cold]
fn drop_payload(payload: Box<dyn Any + Send>) {
    std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
}
