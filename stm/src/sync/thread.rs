//! Starting threads, and putting them to sleep.

use super::Critical;
use event_listener::{Event, Listener, listener};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

/// Starts a detached thread, and tells whether the system allowed it.
pub(crate) fn spawn(name: &str, work: fn()) -> bool {
    std::thread::Builder::new().name(name.into()).spawn(work).is_ok()
}

/// A flag that one thread can sleep on.
pub(crate) struct Signal {
    /// `Release`/`Acquire`, so the sleeper sees what came before the signal.
    is_raised: AtomicBool,
    /// It wakes under its lock, which is fine for a thread, and would not be for a user's waker.
    event: Event,
}

impl Signal {
    pub(crate) const fn new() -> Self {
        Signal { is_raised: AtomicBool::new(false), event: Event::new() }
    }

    pub(crate) fn raise(&self) {
        let _critical = Critical::enter();
        self.is_raised.store(true, Release);
        self.event.notify(1);
    }

    /// Sleeps until the flag is raised, and lowers it. False if the `limit` passed first.
    pub(crate) fn wait(&self, limit: Option<Duration>) -> bool {
        let _critical = Critical::enter();
        loop {
            listener!(self.event => listener);
            if self.is_raised.swap(false, Acquire) {
                return true;
            }
            match limit {
                None => listener.wait(),
                Some(limit) if listener.wait_timeout(limit).is_none() => return false,
                Some(_) => {}
            }
        }
    }
}
