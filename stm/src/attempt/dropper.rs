//! A thread that drops the values which were left to a synchronous call.
//!
//! Such a call may be made under the caller's own lock, so it must not run the destructor of a
//! stranger's value. The thread starts when there is work, and ends when there has been none.

use super::context::Context;
use super::deferred::Job;
use crate::memory::Garbage;
use crate::sync::{Mutex, Signal, global, spawn};
use std::mem;
use std::time::Duration;

/// How long the thread waits for more work.
const LINGER: Duration = Duration::from_millis(100);

struct Backlog {
    values: Vec<Garbage>,
    has_thread: bool,
}

global! {
    static BACKLOG: Mutex<Backlog> = Mutex::new(Backlog { values: Vec::new(), has_thread: false });
}

global! {
    static HAS_WORK: Signal = Signal::new();
}

/// If no thread can be started, the values wait for the next call.
pub(super) fn drop_elsewhere(mut values: Vec<Garbage>) {
    if values.is_empty() {
        return;
    }
    let mut backlog = BACKLOG.lock();
    let was_empty = backlog.values.is_empty();
    backlog.values.append(&mut values);
    let has_thread = mem::replace(&mut backlog.has_thread, true);
    drop(backlog);
    if !has_thread && !spawn("tvar-dropper", work) {
        BACKLOG.lock().has_thread = false;
    } else if has_thread && was_empty {
        HAS_WORK.raise();
    }
}

fn work() {
    let (context, mut may_linger) = (Context::current(), true);
    loop {
        let mut backlog = BACKLOG.lock();
        let values = mem::take(&mut backlog.values);
        if values.is_empty() && !may_linger {
            backlog.has_thread = false;
            return;
        }
        drop(backlog);
        may_linger = !values.is_empty() || HAS_WORK.wait(Some(LINGER));
        values.into_iter().for_each(|value| context.defer(Job::ReclaimForOther(value)));
    }
}

/// Whoever makes a global in a model has to do so before the threads start.
#[cfg(tvar_loom)]
pub(crate) fn touch_globals() {
    _ = (&*BACKLOG, &*HAS_WORK);
}
