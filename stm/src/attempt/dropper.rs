//! Threads that drop the values which were left to a synchronous call.
//!
//! Such a call may be made under the caller's own lock, so it must not run the destructor of a
//! stranger's value. Nor may it wait for one, so more threads start if the work piles up. They end
//! when there has been none.

use super::context::Context;
use crate::memory::{Garbage, Job};
use crate::sync::{Mutex, Signal, global, spawn};
use std::collections::VecDeque;
use std::time::Duration;

/// How long the last thread waits for more work.
const LINGER: Duration = Duration::from_millis(100);
/// One more thread starts for each so many values that are waiting.
const VALUES_PER_THREAD: usize = 64;
const MAX_THREADS: usize = 64;

struct Backlog {
    values: VecDeque<Garbage>,
    threads: usize,
}

global! {
    static BACKLOG: Mutex<Backlog> = Mutex::new(Backlog { values: VecDeque::new(), threads: 0 });
}

global! {
    static HAS_WORK: Signal = Signal::new();
}

/// If no thread can be started, the values wait for the next call.
pub(super) fn drop_elsewhere(values: Vec<Garbage>) {
    if values.is_empty() {
        return;
    }
    let mut backlog = BACKLOG.lock();
    let was_empty = backlog.values.is_empty();
    backlog.values.extend(values);
    let wanted = backlog.values.len().div_ceil(VALUES_PER_THREAD).min(MAX_THREADS);
    let needs_thread = backlog.threads < wanted;
    backlog.threads += usize::from(needs_thread);
    drop(backlog);
    if was_empty {
        HAS_WORK.raise();
    }
    if needs_thread && !spawn("tvar-dropper", work) {
        BACKLOG.lock().threads -= 1;
    }
}

fn work() {
    let (context, mut may_linger) = (Context::current(), true);
    loop {
        let mut backlog = BACKLOG.lock();
        if let Some(value) = backlog.values.pop_front() {
            drop(backlog);
            context.defer(Job::reclaim_for_other(context.heap(), value));
            may_linger = true;
            continue;
        }
        backlog.values.shrink_to(VALUES_PER_THREAD);
        if !may_linger || backlog.threads > 1 {
            backlog.threads -= 1;
            return;
        }
        drop(backlog);
        may_linger = HAS_WORK.wait(Some(LINGER));
    }
}

/// Whoever makes a global in a model has to do so before the threads start.
#[cfg(tvar_loom)]
pub(crate) fn touch_globals() {
    _ = (&*BACKLOG, &*HAS_WORK);
}
