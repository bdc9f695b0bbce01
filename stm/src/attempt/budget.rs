//! What a transaction costs of tokio's cooperative budget.
//!
//! A yield costs a multi-threaded runtime microseconds, as much as the 128 small transactions that
//! one unit each would allow between yields. So those pay a sixth of a unit.

use std::cell::Cell;
use std::task::{Context, Poll};

/// The work that one unit pays for, in variables read or written.
const UNIT: usize = 60;
/// What any transaction counts for.
const BASE: usize = UNIT / 6;

/// A thread's work that has not been paid for.
#[derive(Default)]
pub(crate) struct Budget(Cell<usize>);

impl Budget {
    #[inline(always)]
    pub(super) fn charge(&self, variables: usize) {
        self.0.set(self.0.get().wrapping_add(BASE.max(variables)));
    }

    /// For an attempt whose hooks may run any amount of user code.
    #[inline(always)]
    pub(super) fn charge_unit(&self) {
        self.0.set(UNIT);
    }

    /// Takes a unit from the task's budget if one is due.
    #[inline(always)]
    pub(crate) fn pay(&self, cx: &mut Context<'_>) {
        if self.0.get() >= UNIT {
            self.0.set(0);
            // With nothing left, this only wakes the task, which has to yield soon anyway.
            let _ = spend(cx);
        }
    }
}

/// Gives `Pending`, and has the task polled again, if its budget is used up.
#[inline(always)]
pub(crate) fn poll_remaining(cx: &mut Context<'_>) -> Poll<()> {
    #[cfg(all(feature = "coop", not(tvar_loom)))]
    if !tokio::task::coop::has_budget_remaining() {
        return spend(cx);
    }
    let _ = cx;
    Poll::Ready(())
}

/// Whether this thread is polling a task of a tokio runtime, which other tasks may be waiting for.
///
/// Only such a poll has a budget that can run out, so this spends it all and then puts it back.
#[cold]
pub(crate) fn is_runtime_thread() -> bool {
    #[cfg(all(feature = "coop", not(tvar_loom)))]
    {
        use tokio::task::coop::{has_budget_remaining, poll_proceed};
        let cx = &mut Context::from_waker(std::task::Waker::noop());
        if !has_budget_remaining() {
            return true;
        }
        let _restore = poll_proceed(cx);
        for _ in 0..=u8::MAX {
            if !has_budget_remaining() {
                return true;
            }
            _ = spend(cx);
        }
    }
    false
}

#[cold]
#[inline(never)]
fn spend(cx: &mut Context<'_>) -> Poll<()> {
    #[cfg(all(feature = "coop", not(tvar_loom)))]
    std::task::ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
    let _ = cx;
    Poll::Ready(())
}
