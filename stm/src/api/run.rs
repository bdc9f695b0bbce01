//! Runs attempts until a transaction ends or parks, for a task or for a plain thread.

use super::control::Interrupt;
use super::tx::Tx;
use crate::attempt::{Attempt, Caller, Overrule, Progress, budget};
use crate::diagnostics;
use crate::memory::{Draft, Job};
use crate::sim;
use crate::wait::{GetWaker, Sleeper};
use std::task::{Context, Poll, ready};

/// The loop behind every transaction, async or blocking.
#[inline(always)]
#[track_caller]
fn run<T, S: Interrupt>(
    tx: &Tx,
    progress: &mut Progress,
    waker: &dyn GetWaker,
    mut closure: impl FnMut(&Tx) -> Result<T, S>,
) -> Poll<Result<T, S::Error>> {
    loop {
        let Some(attempt) = Attempt::begin(tx.context(), progress, waker) else {
            return Poll::Pending;
        };
        let result = {
            #[cfg(feature = "serde")]
            let _lending = tx.context().lending.open();
            closure(tx)
        };
        let result = result.map_err(S::into_abort);
        match (attempt.overrule(&result), result) {
            (None, Ok(value)) => {
                if attempt.commit() {
                    return Poll::Ready(Ok(value));
                }
            }
            (None, Err(Some(error))) => {
                drop(attempt);
                return Poll::Ready(Err(error));
            }
            (Some(Overrule::Restart), _) => attempt.restart(),
            (Some(Overrule::Wait), _) | (None, Err(None)) => {
                if attempt.park(waker.waker()) {
                    return Poll::Pending;
                }
            }
        }
    }
}

/// One poll by a task. tokio's budget is checked first, so a yield never follows a commit.
#[inline(always)]
#[track_caller]
pub(super) fn poll<T, S: Interrupt>(
    progress: &mut Progress,
    cx: &mut Context<'_>,
    closure: impl FnMut(&Tx) -> Result<T, S>,
) -> Poll<Result<T, S::Error>> {
    if !budget::has_remaining() {
        progress.set_has_yielded(true);
        budget::wake_later(cx.waker());
        return Poll::Pending;
    }
    let tx = Tx::for_this_thread();
    if progress.has_yielded() {
        ready!(tx.context().budget().poll_pause(cx));
        progress.set_has_yielded(false);
    }
    ready!(sim::poll_turn(cx));
    let result = run(&tx, progress, cx.waker(), closure);
    if result.is_ready() && !sim::is_simulating() {
        tx.context().budget().pay();
    }
    result
}

/// Runs the transaction to its end on this thread.
#[inline(always)]
#[track_caller]
pub(super) fn wait<T, S: Interrupt>(
    progress: &mut Progress,
    mut closure: impl FnMut(&Tx) -> Result<T, S>,
) -> Result<T, S::Error> {
    let (tx, sleeper) = (Tx::for_this_thread(), Sleeper::default());
    progress.set_caller(Caller::Thread);
    loop {
        match run(&tx, progress, &sleeper, &mut closure) {
            Poll::Ready(result) => {
                tx.context().budget().pause_thread();
                return result;
            }
            Poll::Pending => sleep(&sleeper, progress),
        }
    }
}

/// Commits one blind write, which `log` makes. A value cannot be made twice, so a refused attempt
/// hands its draft on to the next.
#[track_caller]
pub(super) fn wait_for_write(tx: &Tx, draft: Draft, log: impl Fn(Draft)) {
    /// Drops the value if the wait unwinds.
    struct Unwritten<'t>(Option<Draft>, &'t Tx);
    impl Drop for Unwritten<'_> {
        fn drop(&mut self) {
            if let Some(draft) = self.0.take() {
                // SAFETY: it is in no log, so nothing refers to it.
                self.1.context().defer(unsafe { Job::discard(draft) });
            }
        }
    }
    let mut unwritten = Unwritten(Some(draft), tx);
    let (mut progress, sleeper) = (Progress::new(), Sleeper::default());
    progress.set_caller(Caller::Thread);
    sim::storing(progress.site());
    while unwritten.0.is_some() {
        let Some(attempt) = Attempt::begin(tx.context(), &mut progress, &sleeper) else {
            sleep(&sleeper, &progress);
            continue;
        };
        unwritten.0.take().into_iter().for_each(&log);
        // SAFETY: no closure has run, so nothing refers to the draft.
        unsafe { attempt.commit_or_take_back(&mut unwritten.0) };
    }
    tx.context().budget().pause_thread();
}

#[cold]
fn sleep(sleeper: &Sleeper, progress: &Progress) {
    sim::blocking();
    if budget::is_runtime_thread() {
        let advice = "a synchronous call is blocking a runtime thread: `.await` the transaction";
        diagnostics::warn_once(progress.site(), advice);
    }
    sleeper.sleep();
}
