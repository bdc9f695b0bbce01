//! The right to be the only writer, for `irrevocably` and for a transaction that keeps failing.
//!
//! It is a flag in the ring's head, taken and released within one poll. It is never handed to a
//! waiter, whose task might not poll it again.

use crate::ring::RING;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, global};
use crate::waiters::Waiters;
use crate::waker_queue::Ticket;
use std::task::Waker;
use std::time::{Duration, Instant};

/// How long a newcomer holds back for a transaction that was refused priority and has been woken.
const COURTESY: Duration = Duration::from_millis(1);

global! {
    /// Those who wait for the holder to finish.
    static GATE: Waiters = Waiters::new();
}

global! {
    /// Somebody was refused and has not had a turn since. `Relaxed`: it is only a hint.
    static OWED: AtomicBool = AtomicBool::new(false);
}

/// Proof of holding priority. It has to be released, once.
#[must_use]
pub(crate) struct Priority(());

impl Priority {
    /// On success every earlier commit is complete.
    pub(crate) fn try_take(refused_before: bool) -> Option<Self> {
        if !refused_before {
            let_refused_go_first();
        }
        let last = RING.take_priority();
        OWED.store(last.is_none() || !refused_before && OWED.load(Relaxed), Relaxed);
        RING.wait_until_completed(last?);
        Some(Priority(()))
    }

    pub(crate) fn release(&self, woken: &mut Vec<Waker>) {
        RING.release_priority();
        GATE.take_woken(woken);
    }
}

/// Without this, a thread that takes priority in a loop would have it back before any waiter woke.
fn let_refused_go_first() {
    let is_due = || OWED.load(Relaxed) && !RING.head().has_priority_holder();
    if cfg!(tvar_loom) || !is_due() {
        return;
    }
    let start = Instant::now();
    while is_due() {
        if start.elapsed() > COURTESY {
            return OWED.store(false, Relaxed);
        }
        std::thread::yield_now();
    }
}

/// A waker that waits for priority to be released.
pub(crate) struct GatePass(Ticket);

impl GatePass {
    /// Gives `None` if nobody holds priority any more.
    pub(crate) fn wait(waker: &Waker) -> Option<Self> {
        let pass = GatePass(GATE.join(None, None, waker.clone()));
        RING.synchronize().has_priority_holder().then_some(pass)
    }
}

impl Drop for GatePass {
    fn drop(&mut self) {
        drop(GATE.leave(None, self.0));
    }
}
