//! What a transaction carries from one attempt to the next, and when it asks for priority.

use super::batch::Age;
use super::budget;
use super::context::Context;
use super::waiting::{Obstacle, Waiting};
use crate::diagnostics::Site;
use crate::sim;
use crate::sync::TINY;
use crate::wait::{GetWaker, Priority, PriorityRequest, Sleeper, TurnedAway};
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::task::{Poll, Waker};

/// After this many failed attempts a transaction takes priority, and then it cannot fail.
const MAX_FAILURES: u8 = if TINY { 2 } else { 8 };
/// How often one poll looks when what it has read keeps changing before it can park.
const MAX_STALE_RETRIES: u8 = 3;

/// Who runs a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Task,
    /// A synchronous call, which may be made under the caller's own lock.
    Thread,
}

pub(crate) struct Progress {
    site: Site,
    /// Dropped by hand, so that the check for `None` is inlined.
    waiting: ManuallyDrop<Option<Box<Waiting>>>,
    /// Since it began or last parked.
    failures: u8,
    /// One of those was a priority holder's doing.
    was_turned_away: bool,
    /// Since it last parked or yielded for them.
    stale_retries: u8,
    /// It has waited or failed, or is to begin with priority.
    has_history: bool,
    caller: Caller,
    /// Its last poll found the task's budget used up.
    has_yielded: bool,
    /// It committed, aborted or panicked.
    is_finished: bool,
}

impl Progress {
    #[inline(always)]
    #[track_caller]
    pub(crate) const fn new() -> Self {
        Progress {
            site: Location::caller(),
            waiting: ManuallyDrop::new(None),
            failures: 0,
            was_turned_away: false,
            stale_retries: 0,
            has_history: false,
            caller: Caller::Task,
            has_yielded: false,
            is_finished: false,
        }
    }

    #[track_caller]
    pub(crate) fn irrevocable() -> Self {
        let mut progress = Self::new();
        (progress.failures, progress.has_history) = (MAX_FAILURES, true);
        progress
    }

    #[inline(always)]
    pub(crate) fn site(&self) -> Site {
        self.site
    }

    #[inline(always)]
    pub(crate) fn set_site(&mut self, site: Site) {
        self.site = site;
    }

    #[inline(always)]
    pub(super) fn caller(&self) -> Caller {
        self.caller
    }

    #[inline(always)]
    pub(crate) fn set_caller(&mut self, caller: Caller) {
        self.caller = caller;
    }

    #[inline(always)]
    pub(crate) fn has_yielded(&self) -> bool {
        self.has_yielded
    }

    #[inline(always)]
    pub(crate) fn set_has_yielded(&mut self, has_yielded: bool) {
        self.has_yielded = has_yielded;
    }

    #[inline(always)]
    pub(crate) fn is_finished(&self) -> bool {
        self.is_finished
    }

    #[inline(always)]
    pub(crate) fn set_finished(&mut self, is_finished: bool) {
        self.is_finished = is_finished;
    }

    /// It has neither waited nor failed.
    #[inline(always)]
    pub(super) fn is_fresh(&self) -> bool {
        !self.has_history
    }

    #[inline(always)]
    pub(super) fn failures(&self) -> u8 {
        self.failures
    }

    /// Whether it may wait for a starving waiter. A thread may not if that could be one of the tasks
    /// that it is keeping from their turn.
    pub(super) fn may_yield(&self) -> bool {
        self.is_fresh() && (self.caller == Caller::Task || !budget::is_runtime_thread())
    }

    pub(super) fn note_failure(&mut self) {
        self.failures += 1;
        self.has_history = true;
    }

    /// It waits for the end of the first holder that turns it away. After a second, it queues for
    /// priority itself, so a run of holders cannot starve it.
    pub(super) fn note_turned_away(&mut self, context: &Context, by: Option<TurnedAway>) {
        self.note_failure();
        if std::mem::replace(&mut self.was_turned_away, true) {
            self.failures = MAX_FAILURES;
        }
        if let Some(by) = by.filter(|_| self.failures < MAX_FAILURES) {
            self.waiting(context).set_obstacle(Obstacle::Holder(by));
        }
    }

    /// Starts the count of failures again. Tells whether a retry that `is_stale` may look again in
    /// this poll.
    #[inline(always)]
    pub(super) fn note_retry(&mut self, is_stale: bool) -> bool {
        (self.failures, self.was_turned_away) = (0, false);
        let may_look_again = is_stale && self.stale_retries + 1 < MAX_STALE_RETRIES;
        self.stale_retries = if may_look_again { self.stale_retries + 1 } else { 0 };
        may_look_again
    }

    #[inline(always)]
    pub(super) fn waiting(&mut self, context: &Context) -> &mut Waiting {
        self.has_history = true;
        self.waiting.get_or_insert_with(|| context.spare_waiting.take().unwrap_or_default())
    }

    /// Gets a transaction that has waited or failed ready for its next attempt, with priority if
    /// that is due.
    #[inline(always)]
    pub(super) fn poll_resume(
        &mut self,
        context: &Context,
        waker: &dyn GetWaker,
    ) -> Poll<Option<Priority>> {
        if let Some(waiting) = &mut *self.waiting {
            waiting.withdraw();
        }
        let has_obstacle = self.waiting.as_ref().is_some_and(|waiting| waiting.has_obstacle());
        if has_obstacle || self.failures >= MAX_FAILURES {
            return self.poll_obstacle(context, waker);
        }
        Poll::Ready(None)
    }

    #[cold]
    fn poll_obstacle(&mut self, context: &Context, waker: &dyn GetWaker) -> Poll<Option<Priority>> {
        if !self.waiting.as_ref().is_some_and(|waiting| waiting.has_obstacle()) {
            if let Some(priority) = Priority::try_take(self.site) {
                return Poll::Ready(Some(priority));
            }
            self.waiting(context).set_obstacle(Obstacle::Queue(PriorityRequest::new()));
        }
        // A task lets its worker run all the others first, and the starving waiter with them.
        let yield_now =
            if self.caller == Caller::Task { budget::wake_later } else { Waker::wake_by_ref };
        let site = self.site;
        let waiting = self.waiting(context);
        // The holder is on another thread, whose timing must not reorder a simulation's tasks.
        if !waiting.waits_for_priority() || !sim::is_simulating() {
            return waiting.poll_obstacle(site, waker.waker(), yield_now);
        }
        let sleeper = Sleeper::default();
        loop {
            match sim::unobserved(|| waiting.poll_obstacle(site, sleeper.waker(), yield_now)) {
                Poll::Pending => sleeper.sleep(),
                ready => return ready,
            }
        }
    }

    /// Tells the attempt that has just begun which turns and values the transaction holds.
    #[inline(always)]
    pub(super) fn bring_along(&mut self, context: &Context) {
        if let Some(waiting) = &mut *self.waiting {
            if let Some(lines) = waiting.lines_stood_in() {
                lines.held_turns().for_each(|line| context.extras.turns().get().hold(line));
            }
            for value in waiting.retained() {
                context.deferred.retain(value.clone(), Age::LastRetry);
            }
        }
    }

    /// For the last attempt, while it is still announced: passes on the turns that it holds.
    #[inline(never)]
    pub(super) fn conclude(&mut self, context: &Context, committed: bool) {
        (self.failures, self.was_turned_away, self.stale_retries) = (0, false, 0);
        if let Some(waiting) = &mut *self.waiting {
            if context.deferred.retains_any() {
                waiting.set_retained(Vec::new());
            }
            if let Some(lines) = waiting.lines_stood_in() {
                context.extras.turns().if_used().inspect(|log| lines.spend_turns(log, committed));
                lines.pass_turns(|waker| context.deferred.wake(waker));
            }
        }
        if let Some(mut waiting) = self.waiting.take_if(|waiting| waiting.is_idle()) {
            waiting.recycle();
            context.spare_waiting.set(Some(waiting));
        }
        self.has_history = self.waiting.is_some();
    }
}

impl Drop for Progress {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn cancel(waiting: &mut Option<Box<Waiting>>) {
            *waiting = None;
        }
        if self.waiting.is_some() {
            cancel(&mut self.waiting);
        }
    }
}
