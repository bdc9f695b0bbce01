//! An attempt begins; then commits, parks, fails or is abandoned; and always ends in one way.

use super::commit::{self, Refusal};
use super::context::Context;
use super::deferred::{Age, Job};
use super::dropper;
use super::progress::{Caller, Progress};
use super::waiting::Obstacle;
use super::write_log::Block;
use crate::diagnostics::{self, Counter, Label};
use crate::memory::{Draft, Garbage};
use crate::ring::RING;
use crate::sim;
use crate::sync::{Critical, fence_after_rmw};
use crate::wait::GetWaker;
use std::collections::BTreeSet;
use std::mem::ManuallyDrop;
use std::task::{Poll, Waker};

/// How an attempt ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    /// It is done, without having written anything.
    Read,
    /// Its writes are published.
    Published,
    /// It aborted or panicked: the transaction is over.
    Abandoned,
    /// There will be another attempt.
    Again,
}

/// A running attempt. Dropping it abandons the transaction.
pub(crate) struct Attempt<'a> {
    context: &'a Context,
    progress: &'a mut Progress,
    critical: ManuallyDrop<Critical>,
}

#[inline(always)]
#[track_caller]
fn assert_outside() {
    assert!(
        !Critical::is_entered(),
        "a transaction was awaited or `wait`ed for inside another: pass the outer `tx` to its \
         code instead, or move it to `tx.after_commit(..)`"
    );
}

impl<'a> Attempt<'a> {
    /// Gives `None` if the transaction has to wait instead, and will be woken.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn begin(
        context: &'a Context,
        progress: &'a mut Progress,
        waker: &dyn GetWaker,
    ) -> Option<Self> {
        if progress.is_fresh() {
            return Some(Self::start(context, progress));
        }
        // Put together again from the arguments, which then stay in their registers.
        let (_, _, critical) = Attempt::resume(context, progress, waker)?.into_parts();
        Some(Attempt { context, progress, critical })
    }

    #[inline(always)]
    #[track_caller]
    fn start(context: &'a Context, progress: &'a mut Progress) -> Self {
        assert_outside();
        let critical = ManuallyDrop::new(Critical::enter());
        context.view.begin(context.heap.announcer().enter());
        Attempt { context, progress, critical }
    }

    #[inline(never)]
    #[track_caller]
    fn resume(
        context: &'a Context,
        progress: &'a mut Progress,
        waker: &dyn GetWaker,
    ) -> Option<Self> {
        assert_outside();
        let Poll::Ready(priority) = progress.poll_resume(context, waker) else { return None };
        let attempt = Self::start(context, progress);
        priority.into_iter().for_each(|priority| context.view.hold(priority));
        attempt.progress.bring_along(context);
        Some(attempt)
    }

    /// Whether the closure's `result` counts for nothing; `Err(None)` is a retry.
    #[inline(always)]
    pub(crate) fn must_restart<T, E>(&self, result: &Result<T, Option<E>>) -> bool {
        let (has_written, is_first) =
            (|| !self.context.writes.is_empty(), self.progress.failures() == 0);
        self.context.must_restart.get()
            || sim::wants_rerun(self.progress.site(), result, has_written, is_first)
    }

    /// Whether the attempt has to wait, whatever its closure has returned.
    #[inline(always)]
    pub(crate) fn is_postponed(&self) -> bool {
        self.context.is_postponed.get()
    }

    #[cold]
    #[track_caller]
    pub(crate) fn restart(self) {
        assert!(
            !self.context.view.has_priority(),
            "`restart` was called in an attempt that nothing can overtake: call it only on finding \
             the effect of a later commit, and return `Retry` to wait"
        );
        let stamp = self.context.view.snapshot();
        self.fail(Refusal::Conflict { stamp, label: Label::new(Some("(restart)")) });
    }

    /// Tells whether it committed; if not, the transaction has to begin again.
    #[inline(never)]
    pub(crate) fn commit(self) -> bool {
        if self.context.writes.is_empty() {
            self.end(Outcome::Read);
            return true;
        }
        if self.context.turns.has_barged() && self.progress.may_yield() {
            self.yield_to_starving_waiter();
            return false;
        }
        self.commit_writes(|| ())
    }

    /// Commits a single write, or puts its draft back in `draft`.
    ///
    /// # Safety
    ///
    /// Nothing refers to the draft.
    #[inline(never)]
    pub(crate) unsafe fn commit_or_take_back(self, draft: &mut Option<Draft>) {
        let Context { writes, deferred, .. } = self.context;
        self.commit_writes(|| *draft = writes.pop_after(0, deferred));
    }

    #[inline(always)]
    fn commit_writes(self, before_undoing: impl FnOnce()) -> bool {
        assert!(
            !self.context.writes.has_editors(),
            "a transaction went on after a `modify` closure panicked, leaving a value half \
             changed: catch panics around `tx.nested(..)`, which undoes the change"
        );
        let place = match commit::claim_alone(self.context) {
            Some(place) => place,
            None => match commit::claim_among_others(self.context) {
                Ok(place) => place,
                Err(refusal) => {
                    before_undoing();
                    self.fail(refusal);
                    return false;
                }
            },
        };
        let (context, progress, critical) = self.into_parts();
        // SAFETY: there is no editor, and the attempt ends next.
        unsafe { commit::publish(context, place) };
        end(context, progress, critical, Outcome::Published);
        true
    }

    #[cold]
    fn yield_to_starving_waiter(self) {
        if let Some(waiters) = self.context.turns.barged() {
            self.progress.waiting(self.context).set_obstacle(Obstacle::Starving(waiters));
        }
        self.progress.note_failure();
        self.end_for_now();
    }

    #[cold]
    fn fail(self, refusal: Refusal) {
        let (context, site) = (self.context, self.progress.site());
        let attempts = self.progress.failures() + 1;
        match refusal {
            Refusal::Conflict { stamp, label } => {
                self.progress.note_failure();
                self.end_for_now();
                // Otherwise the next attempt could fail on the same commit.
                RING.wait_until_completed(stamp);
                context.stats.count(Counter::Conflicts, 1);
                diagnostics::conflict(site, attempts, &label);
            }
            Refusal::Marked(by) => {
                self.progress.note_turned_away(context, by);
                self.end_for_now();
                context.stats.count(Counter::GaveWay, 1);
                tracing::trace!(target: "tvar", %site, attempts, "gave way to priority");
            }
        }
    }

    /// Registers the waker on all that the attempt has read. Tells whether that is all unchanged;
    /// if not, the transaction has to begin again, as a wake-up may have been missed.
    #[track_caller]
    #[inline(never)]
    pub(crate) fn park(self, waker: &Waker) -> bool {
        let (context, site) = (self.context, self.progress.site());
        let Context { view, reads, turns, deferred, .. } = context;
        let variables = reads.deduplicate() + turns.deduplicate_waits();
        assert!(
            variables + reads.len() != 0,
            "the transaction at {site} retried without having read a variable, so nothing could \
             wake it: read the `TVar`s that it waits for before `retry` or `check`"
        );

        let waiting = self.progress.waiting(context);
        waiting.set_retained(deferred.retained(Age::ThisAttempt));
        waiting.register(reads.watched(), turns, variables, waker, |next| deferred.wake(next));
        let gates = turns.waits().map(|(gate, _)| gate);
        waiting.record().park(site, reads.watched().chain(gates).map(|var| var.label()));

        // A commit that claims after this finds the waker. The earlier ones are checked here,
        // unless the marks of priority have kept them out.
        let (snapshot, head) = (view.snapshot(), RING.synchronize().stamp());
        let validate = || reads.validate(snapshot, snapshot, head).err();
        let changed =
            (!view.has_priority()).then(validate).flatten().map(|conflict| conflict.stamp);

        let warning = turns.warning();
        self.progress.forget_failures();
        self.end_for_now();
        match changed {
            Some(stamp) => RING.wait_until_completed(stamp),
            None => {
                context.stats.count(Counter::Parks, 1);
                tracing::trace!(target: "tvar", %site, variables, "park");
                warning.into_iter().for_each(|message| diagnostics::warn_once(site, message));
            }
        }
        changed.is_none()
    }

    #[inline(never)]
    fn end_for_now(self) {
        self.end(Outcome::Again);
    }

    #[inline(always)]
    fn end(self, outcome: Outcome) {
        let (context, progress, critical) = self.into_parts();
        end(context, progress, critical, outcome);
    }

    /// Takes over the duty to end the attempt.
    #[inline(always)]
    fn into_parts(self) -> (&'a Context, &'a mut Progress, ManuallyDrop<Critical>) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is not used again, not even dropped, so each part stays unique.
        unsafe { (this.context, std::ptr::read(&this.progress), std::ptr::read(&this.critical)) }
    }
}

impl Drop for Attempt<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn abandon(context: &Context, progress: &mut Progress, critical: ManuallyDrop<Critical>) {
            end(context, progress, critical, Outcome::Abandoned);
        }
        // SAFETY: the field is not used again.
        abandon(self.context, self.progress, unsafe { std::ptr::read(&self.critical) });
    }
}

/// Ends any attempt. Each step asks the part concerned whether it has anything to do.
///
/// Should this be cut short, the critical section stays open, and no attempt can follow.
#[inline(always)]
fn end(
    context: &Context,
    progress: &mut Progress,
    critical: ManuallyDrop<Critical>,
    outcome: Outcome,
) {
    let Context { view, reads, writes, turns, deferred, heap, budget, .. } = context;
    let committed = matches!(outcome, Outcome::Read | Outcome::Published);
    if !committed {
        writes.undo(Block::default(), deferred);
        deferred.discard_hooks(0);
        context.must_restart.set(false);
        context.is_postponed.set(false);
    }
    if outcome != Outcome::Again && !progress.is_fresh() {
        progress.conclude(context, committed);
    }
    if view.needs_ending() {
        end_view(context, progress);
    }
    if outcome == Outcome::Published {
        turns.wake_opened(deferred);
    }
    turns.clear();

    let has_mail = heap.announcer().leave();
    if outcome == Outcome::Published {
        // It comes between the commit and any scan for what that replaced.
        fence_after_rmw();
    }
    if has_mail {
        open_mail(context, progress.caller());
    }
    budget.charge(reads.clear() + writes.clear());
    if !deferred.is_empty() | heap.is_collection_due() {
        return settle(context, progress, critical);
    }
    drop(ManuallyDrop::into_inner(critical));
}

#[cold]
fn end_view(context: &Context, progress: &Progress) {
    if context.view.has_priority() {
        let site = progress.site();
        context.stats.count(Counter::Priorities, 1);
        context.after_attempt(move || tracing::debug!(target: "tvar", %site, "ran with priority"));
    }
    context
        .view
        .end(context.heap.announcer())
        .into_iter()
        .for_each(|waker| context.deferred.wake(waker));
}

/// Runs the foreign code that has had to wait for the end of the attempt.
#[inline(never)]
fn settle(context: &Context, progress: &Progress, critical: ManuallyDrop<Critical>) {
    if context.deferred.hook_count() != 0 {
        context.budget.charge_unit();
    }
    let note_wakes = |tasks| {
        context.stats.count(Counter::Wakes, tasks);
        tracing::trace!(target: "tvar", site = %progress.site(), tasks, "wake");
    };
    let critical = ManuallyDrop::into_inner(critical);
    // SAFETY: the attempt has ended, and this is its section.
    unsafe { context.deferred.run_all(critical, &context.heap, note_wakes) };
}

/// A task's own poll drops whatever others have left for it. A synchronous call, or a poll inside
/// its hooks, drops only the values of variables that it has used. A simulation drops none.
#[cold]
fn open_mail(Context { heap, deferred, reads, writes, .. }: &Context, caller: Caller) {
    let values = heap.open_mail();
    let may_drop_any = caller == Caller::Task && !deferred.is_running();
    let mut unused: BTreeSet<_> = BTreeSet::new();
    if !may_drop_any && !values.is_empty() {
        unused.extend(values.iter().map(Garbage::var));
        reads.addresses().chain(writes.addresses()).for_each(|var| _ = unused.remove(&Some(var)));
    }
    let mut left = Vec::new();
    for value in values {
        if sim::is_simulating() || unused.contains(&value.var()) {
            left.extend(sim::unobserved(|| heap.unless_seen(value)));
        } else {
            deferred.push(Job::ReclaimForOther(value));
        }
    }
    dropper::drop_elsewhere(left);
}
