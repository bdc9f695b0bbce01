//! How an attempt ends: it empties its logs, withdraws its snapshot, and runs what has had to wait.
//!
//! Should that be cut short, the critical section stays open, and no attempt can follow.

use super::commit::Commit;
use super::context::Context;
use super::dropper;
use super::progress::{Caller, Progress};
use super::view_log::ViewLog;
use super::write::Replaced;
use crate::diagnostics::Counter;
use crate::memory::{Garbage, Job};
use crate::sim;
use crate::sync::{Critical, fence_after_rmw};
use std::collections::BTreeSet;
use std::mem::ManuallyDrop;

/// How an attempt ends.
#[derive(PartialEq, Eq)]
pub(super) enum Outcome {
    /// It is done, without having written anything.
    Read,
    /// Its writes are published, by this commit.
    Published(Commit),
    /// It aborted or panicked: the transaction is over.
    Abandoned,
    /// There will be another attempt.
    Again,
}

/// Ends any attempt. Each step asks the part concerned whether it has anything to do.
#[inline(always)]
pub(super) fn end(
    context: &Context,
    progress: &mut Progress,
    critical: ManuallyDrop<Critical>,
    outcome: Outcome,
) {
    let Context { reads, writes, extras, deferred, heap, budget, .. } = context;
    let committed = matches!(outcome, Outcome::Read | Outcome::Published(_));
    if !committed {
        context.undo_writes(0);
        deferred.discard_hooks(0, heap);
    }
    if outcome != Outcome::Again && !progress.is_fresh() {
        progress.conclude(context, committed);
    }
    if let Some(view) = extras.view().if_used() {
        end_view(context, view, progress);
    }

    if heap.announcer().leave() {
        open_mail(context, progress.caller());
    }
    if let Outcome::Published(commit) = outcome {
        // It comes between the commit and any scan for what that replaced.
        fence_after_rmw();
        let stamp = commit.stamp();
        // SAFETY: `commit` proves the rest, and the log is cleared below.
        unsafe {
            extras.items().if_used().inspect(|items| items.commit(stamp, heap, deferred));
            writes.retire(stamp, heap, deferred);
        }
    }
    extras.reset();
    budget.charge(reads.clear() + writes.clear());
    if !deferred.is_empty() || heap.is_collection_due() {
        return settle(context, progress, critical);
    }
    drop(ManuallyDrop::into_inner(critical));
}

/// What is left of [`end`] for a [simple](Context::is_simple) attempt that has succeeded.
///
/// # Safety
///
/// `write` is the attempt's only one, if it has any, and its commit is complete.
#[inline(always)]
pub(super) unsafe fn end_simple(
    context: &Context,
    progress: &mut Progress,
    critical: ManuallyDrop<Critical>,
    write: Option<Replaced>,
) {
    let Context { reads, writes, deferred, heap, budget, .. } = context;
    if !progress.is_fresh() {
        progress.conclude(context, true);
    }
    if heap.announcer().leave() {
        open_mail(context, progress.caller());
    }
    let mut job = None;
    if let Some(write) = write {
        fence_after_rmw();
        // SAFETY: the caller's promise, and the log is cleared below.
        job = unsafe { write.retire(heap, deferred, || heap.announcer().oldest()) };
    }
    writes.clear_simple();
    budget.charge(reads.clear());
    if !deferred.is_empty() || heap.is_collection_due() {
        if let Some(job) = job {
            deferred.push(job);
        }
        return settle(context, progress, critical);
    }
    drop(ManuallyDrop::into_inner(critical));
    if let Some(job) = job {
        deferred.run_now(job, heap);
    }
}

#[cold]
fn end_view(context: &Context, view: &ViewLog, progress: &Progress) {
    if context.view.has_priority() {
        let site = progress.site();
        context.stats.count(Counter::Priorities, 1);
        context.after_attempt(move || tracing::debug!(target: "tvar", %site, "ran with priority"));
    }
    let woken = view.end(context.heap.announcer());
    woken.into_iter().for_each(|waker| context.deferred.wake(waker));
}

/// Runs the foreign code that has had to wait for the end of the attempt.
#[inline(never)]
fn settle(context: &Context, progress: &Progress, critical: ManuallyDrop<Critical>) {
    let note_wakes = |tasks| {
        context.stats.count(Counter::Wakes, tasks);
        tracing::trace!(target: "tvar", site = %progress.site(), tasks, "wake");
    };
    let note_hooks = || context.budget.charge_unit();
    let critical = ManuallyDrop::into_inner(critical);
    // SAFETY: the attempt has ended, and this is its section.
    unsafe { context.deferred.run_all(critical, &context.heap, note_wakes, note_hooks) };
}

/// A task's own poll drops whatever others have left for it. A synchronous call, or a poll inside
/// its hooks, drops only the values of variables that it has used. A simulation drops none.
#[inline(never)]
fn open_mail(context: &Context, caller: Caller) {
    let Context { heap, deferred, .. } = context;
    if caller == Caller::Task && !deferred.is_running() && !sim::is_simulating() {
        return heap.open_mail(|value| deferred.push(Job::reclaim_for_other(heap, value)));
    }
    let mut values = Vec::new();
    heap.open_mail(|value| values.push(value));
    keep_used(context, values);
}

fn keep_used(Context { heap, deferred, reads, writes, .. }: &Context, values: Vec<Garbage>) {
    let mut unused = BTreeSet::from_iter(values.iter().map(Garbage::var));
    reads.addresses().chain(writes.addresses()).for_each(|var| _ = unused.remove(&Some(var)));
    let mut left = Vec::new();
    for value in values {
        if sim::is_simulating() || unused.contains(&value.var()) {
            left.extend(sim::unobserved(|| heap.unless_seen(value)));
        } else {
            deferred.push(Job::reclaim_for_other(heap, value));
        }
    }
    dropper::drop_elsewhere(left);
}
