//! When a busy caller lets others run: tokio's cooperative budget, and the pauses of back-off.
//!
//! A yield costs a multi-threaded runtime microseconds, as much as the 128 small transactions that
//! one unit each would allow between yields. So those pay a sixth of a unit.

use super::backoff::Backoff;
use crate::ring::Stamp;
use std::cell::Cell;
use std::task::{Context, Poll};

/// The work that one unit pays for, in variables read or written.
const UNIT: usize = 60;
/// What any transaction counts for.
const BASE: usize = UNIT / 6;

#[derive(Default)]
pub(crate) struct Budget {
    /// The thread's work that has not been paid for.
    unpaid: Cell<usize>,
    backoff: Backoff,
}

impl Budget {
    #[inline(always)]
    pub(super) fn charge(&self, variables: usize) {
        self.unpaid.set(self.unpaid.get().wrapping_add(BASE.max(variables)));
    }

    /// For an attempt whose hooks may run any amount of user code.
    #[inline(always)]
    pub(super) fn charge_unit(&self) {
        self.unpaid.set(UNIT);
    }

    #[inline(always)]
    pub(super) fn note_commit(&self, stamp: Stamp) {
        // A few more commits could complete another thread's run too, and then both would pause.
        self.backoff.note_commit(stamp, || self.charge_unit());
    }

    /// Takes a unit from the task's budget if one is due, and all of it during a pause.
    #[inline(always)]
    pub(crate) fn pay(&self) {
        if self.unpaid.get() >= UNIT {
            self.unpaid.set(0);
            if self.backoff.is_pausing() { _ = spend_all() } else { spend() }
        }
    }

    /// For a task that has just used up its budget: has it yield again for as long as a pause lasts.
    #[cold]
    pub(crate) fn poll_pause(&self, cx: &mut Context<'_>) -> Poll<()> {
        if !self.backoff.is_pausing() {
            return Poll::Ready(());
        }
        wake_later(cx.waker());
        Poll::Pending
    }

    /// Sits out any pause, unless the thread belongs to a runtime and so may have other work.
    #[inline(always)]
    pub(crate) fn pause_thread(&self) {
        while self.backoff.is_pausing() && !is_inside_runtime() {
            std::thread::yield_now();
        }
    }
}

/// Whether this thread is polling a task of a tokio runtime, which other tasks may be waiting for.
///
/// Only such a poll has a budget that can run out, so this spends it all and then puts it back.
#[cold]
pub(crate) fn is_runtime_thread() -> bool {
    !has_remaining() || restoring(spend_all)
}

/// Tells whether there was a budget. tokio counts it in a byte.
#[cold]
fn spend_all() -> bool {
    (0..=u8::MAX).any(|_| (spend(), !has_remaining()).1)
}

pub(crate) use runtime::{has_remaining, wake_later};
use runtime::{is_inside_runtime, restoring, spend};

#[cfg(all(feature = "coop", not(tvar_loom)))]
mod runtime {
    use std::task::{Context, Poll, Waker};
    pub(crate) use tokio::task::coop::has_budget_remaining as has_remaining;
    use tokio::task::coop::poll_proceed;

    /// Spends a unit if there is one.
    #[inline(never)]
    pub(super) fn spend() {
        if has_remaining()
            && let Poll::Ready(unit) = poll_proceed(&mut Context::from_waker(Waker::noop()))
        {
            unit.made_progress();
        }
    }

    /// Runs `work`, and then sets the budget, which is not used up, to what it was.
    pub(super) fn restoring<R>(work: impl FnOnce() -> R) -> R {
        let _restore = poll_proceed(&mut Context::from_waker(Waker::noop()));
        work()
    }

    /// Has the task polled again once its worker has run the others.
    #[cold]
    pub(crate) fn wake_later(waker: &Waker) {
        _ = std::pin::pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(waker));
    }

    #[cold]
    pub(super) fn is_inside_runtime() -> bool {
        tokio::runtime::Handle::try_current().is_ok()
    }
}

#[cfg(not(all(feature = "coop", not(tvar_loom))))]
mod runtime {
    use std::task::Waker;

    pub(crate) fn has_remaining() -> bool {
        true
    }

    pub(super) fn spend() {}

    pub(super) fn restoring<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    pub(crate) fn wake_later(waker: &Waker) {
        waker.wake_by_ref();
    }

    pub(super) fn is_inside_runtime() -> bool {
        false
    }
}
