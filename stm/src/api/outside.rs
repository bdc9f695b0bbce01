//! For code that may be called inside a transaction or outside one, such as a destructor.

use crate::attempt::Context;
use crate::sync::Critical;

/// Whether this thread is inside a transaction's closure, where it cannot start another.
///
/// A global allocator also gets `true` when the engine calls it at a point where no transaction
/// can start.
#[inline]
pub fn in_transaction() -> bool {
    Critical::is_entered()
}

/// Runs `work` outside any transaction: now, or, inside a closure, as soon as the attempt ends,
/// whether or not it commits.
///
/// This is for a `Drop` that needs a transaction of its own, since a value may be dropped anywhere.
/// So that a chain of such values needs no deep stack, work that is nested eight deep waits until
/// the work around it has returned.
///
/// ```
/// # use tvar::{TVar, after_attempt, atomically};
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
    Context::current().after_attempt(work);
}
