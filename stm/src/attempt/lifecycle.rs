//! An attempt begins; then it commits, parks, fails or is abandoned.

use super::batch::Age;
use super::commit::{self, Place, Refusal};
use super::context::Context;
use super::ending::{Outcome, end, end_simple};
use super::extras::Overrule;
use super::progress::Progress;
use super::turn_log::TurnLog;
use super::waiting::Obstacle;
use crate::diagnostics::{self, Counter, Label};
use crate::memory::{Draft, Var};
use crate::ring::RING;
use crate::sim;
use crate::sync::Critical;
use crate::wait::GetWaker;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::task::{Poll, Waker};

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
        if let Some(priority) = priority {
            context.view.note_priority();
            context.extras.view().get().hold(priority);
        }
        attempt.progress.bring_along(context);
        Some(attempt)
    }

    /// What has to happen in spite of the closure's `result`, where `Err(None)` is a retry.
    #[inline(always)]
    pub(crate) fn overrule<T, E>(&self, result: &Result<T, Option<E>>) -> Option<Overrule> {
        let overrule = self.context.extras.overrule().if_used().and_then(Cell::get);
        let (has_written, is_first) =
            (|| !self.context.writes.is_empty(), self.progress.failures() == 0);
        let is_rerun = overrule != Some(Overrule::Restart)
            && sim::wants_rerun(self.progress.site(), result, has_written, is_first);
        if is_rerun { Some(Overrule::Restart) } else { overrule }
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
    #[inline(always)]
    pub(crate) fn commit(self) -> bool {
        if self.context.is_simple() { self.commit_simple() } else { self.commit_any() }
    }

    #[inline(never)]
    fn commit_simple(self) -> bool {
        let Some(write) = self.context.writes.first() else {
            let (context, progress, critical) = self.into_parts();
            // SAFETY: there is no write.
            unsafe { end_simple(context, progress, critical, None) };
            return true;
        };
        let Some(place) = commit::claim_alone(self.context) else {
            // SAFETY: a simple attempt has no editor.
            return unsafe { self.commit_among_others(|| ()) };
        };
        let (context, progress, critical) = self.into_parts();
        // SAFETY: a simple attempt has no other write and no editor, and it ends at once.
        unsafe {
            let replaced = commit::publish_one(context, place, write);
            end_simple(context, progress, critical, Some(replaced));
        }
        true
    }

    #[inline(never)]
    fn commit_any(self) -> bool {
        if self.context.writes.is_empty() {
            self.end(Outcome::Read);
            return true;
        }
        if let Some(gate) = self.context.extras.turns().if_used().and_then(TurnLog::barged)
            && self.progress.may_yield()
        {
            self.yield_to_starving_waiter(gate);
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
        let context = self.context;
        self.commit_writes(|| *draft = context.undo_newest_write(0));
    }

    #[inline(always)]
    fn commit_writes(self, before_undoing: impl FnOnce()) -> bool {
        assert!(
            !self.context.writes.has_editors(),
            "a transaction went on after a `modify` closure panicked, leaving a value half \
             changed: catch panics around `tx.nested(..)`, which undoes the change"
        );
        // SAFETY: just checked.
        unsafe {
            match commit::claim_alone(self.context) {
                Some(place) => self.publish(place),
                None => self.commit_among_others(before_undoing),
            }
        }
    }

    /// # Safety
    ///
    /// No draft has an editor.
    #[inline(never)]
    unsafe fn commit_among_others(self, before_undoing: impl FnOnce()) -> bool {
        match commit::claim_among_others(self.context) {
            // SAFETY: the caller's promise.
            Ok(place) => unsafe { self.publish(place) },
            Err(refusal) => {
                before_undoing();
                self.fail(refusal);
                false
            }
        }
    }

    /// # Safety
    ///
    /// No draft has an editor.
    #[inline(always)]
    unsafe fn publish(self, place: Place) -> bool {
        let (context, progress, critical) = self.into_parts();
        // SAFETY: the caller's promise, and the attempt ends next.
        let commit = unsafe { commit::publish(context, place) };
        end(context, progress, critical, Outcome::Published(commit));
        true
    }

    #[cold]
    fn yield_to_starving_waiter(self, gate: &Var) {
        let waiters = gate.share_waiters(self.context.pool());
        self.progress.waiting(self.context).set_obstacle(Obstacle::Starving(waiters));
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

    /// Registers the waker on all that the attempt has read. Tells whether the task will be woken;
    /// if not, something has changed already, and the transaction has to begin again.
    #[track_caller]
    #[inline(never)]
    pub(crate) fn park(self, waker: &Waker) -> bool {
        let (context, site) = (self.context, self.progress.site());
        let Context { view, reads, extras, deferred, .. } = context;
        let turns = extras.turns().if_used();
        assert!(
            reads.len() != 0,
            "the transaction at {site} retried without having read a variable, so nothing could \
             wake it: read the `TVar`s that it waits for before `retry` or `check`"
        );

        let waiting = self.progress.waiting(context);
        if deferred.retains_any() {
            waiting.set_retained(deferred.retained(Age::ThisAttempt));
        }
        waiting.register(reads, turns, context.pool(), waker, |next| deferred.wake(next));
        let gates = turns.into_iter().flat_map(TurnLog::lines).map(|(gate, _)| gate);
        waiting.record().park(site, reads.watched().chain(gates).map(|var| var.label()));

        // A commit that claims after this finds the waker. The earlier ones are checked here,
        // unless the marks of priority have kept them out.
        let (snapshot, head) = (view.snapshot(), RING.synchronize().stamp());
        let validate = || reads.validate(snapshot, snapshot, head).err();
        let changed =
            (!view.has_priority()).then(validate).flatten().map(|conflict| conflict.stamp);

        let warning = turns.and_then(TurnLog::warning);
        let may_look_again = self.progress.note_retry(changed.is_some());
        let (_, progress, critical) = self.into_parts();
        end(context, progress, critical, Outcome::Again);
        match changed {
            Some(stamp) => {
                RING.wait_until_completed(stamp);
                if may_look_again {
                    return false;
                }
                waker.wake_by_ref();
            }
            None => {
                context.stats.count(Counter::Parks, 1);
                tracing::trace!(target: "tvar", %site, variables = progress.waiting(context).len(), "park");
                warning.into_iter().for_each(|message| diagnostics::warn_once(site, message));
            }
        }
        true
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
