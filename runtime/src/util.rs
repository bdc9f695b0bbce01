//! Small tools that tasks, timers and actors share.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::Instant;
use tvar_stm::{Tx, atomically, in_transaction};

/// The current tokio runtime, which `caller` cannot do without.
#[track_caller]
pub(crate) fn runtime_for(caller: &str) -> Handle {
    match Handle::try_current() {
        Ok(runtime) => runtime,
        Err(_) => panic!(
            "`{caller}` needs a tokio runtime: call it from async code under `#[tokio::main]`, \
             or after `Handle::enter`"
        ),
    }
}

/// Ignores poisoning: nothing in this crate leaves locked data half changed.
#[inline(always)]
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a transaction that never retries, from code that cannot await.
#[track_caller]
pub(crate) fn at_once<T>(body: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(body(tx))).wait()
}

/// Drops a user's value where its destructor may run a transaction.
pub(crate) fn drop_after_attempt<T: 'static>(value: T) {
    if std::mem::needs_drop::<T>() {
        tvar_stm::after_attempt(move || drop(value));
    }
}

/// Runs `f`, and turns a panic into its message.
#[inline(always)]
pub(crate) fn catch<T>(f: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(f)).map_err(panic_message)
}

#[cold]
fn panic_message(payload: Box<dyn Any + Send>) -> String {
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => payload.downcast_ref().copied().unwrap_or("(not a string)").to_owned(),
    }
}

/// `start + delay`, capped so that `Duration::MAX` means "never" and does not overflow.
pub(crate) fn later(start: Instant, delay: Duration) -> Instant {
    const NEVER: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);
    start + delay.min(NEVER)
}

/// The time on `runtime`'s clock, which differs from this thread's if it is paused.
pub(crate) fn now_on(runtime: Option<&Handle>) -> Instant {
    let _entered = runtime.map(Handle::enter);
    Instant::now()
}

/// Panics if `call`, which has an effect that cannot be undone, is made inside a transaction.
#[track_caller]
pub(crate) fn not_in_transaction(call: &str, fix: &str) {
    assert!(!in_transaction(), "`{call}` inside a transaction, which may run again: use `{fix}`");
}
