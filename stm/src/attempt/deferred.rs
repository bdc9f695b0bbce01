//! Foreign code that has to wait until the attempt has ended: wakers, destructors and hooks.
//!
//! The end of an attempt moves all of it to its own stack before it runs any. That code may then
//! run transactions, or be suspended and resumed inside a later one: what is left to do holds
//! nothing that a later attempt can refer to.
//!
//! Jobs nest, since a destructor may drop a variable or run a transaction. Past a small depth they
//! are left to an enclosing job's loop, so a long chain of variables needs no deep stack.

use crate::memory::{Draft, Garbage, Heap, Hook, Kind, Orphan, Var};
use crate::sync::{CellVec, Critical, Detached, FirstPanic, ignore_panic};
use crate::wait::Waiters;
use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;
use std::task::Waker;

const MAX_DEPTH: u32 = 8;

pub(crate) enum Job {
    /// A value that this thread's commit replaced.
    Reclaim(Garbage),
    /// A value that another thread left for the end of our attempt.
    ReclaimForOther(Garbage),
    /// A write of the running attempt that was undone.
    Discard(Draft),
    /// A dropped variable, with the kind of its versions.
    DropVar(Orphan, &'static Kind),
    Run(Hook),
    /// A hook that was undone.
    DiscardHook(Hook),
}

impl Job {
    /// # Safety
    ///
    /// The attempt that made the job, if any, has ended.
    #[inline(always)]
    unsafe fn run(self, heap: &Heap) {
        match self {
            Job::Reclaim(garbage) => heap.reclaim(garbage),
            // Its panic must not cost a bystander its result.
            Job::ReclaimForOther(garbage) => ignore_panic(|| reclaim_some(heap, Some(garbage))),
            // SAFETY: references to a draft end with its attempt.
            Job::Discard(draft) => unsafe { draft.discard(heap.pool()) },
            // SAFETY: the kind is the variable's.
            Job::DropVar(var, kind) => reclaim_some(heap, unsafe { heap.retire_var(var, kind) }),
            Job::Run(hook) => hook.run(heap.pool()),
            Job::DiscardHook(hook) => hook.discard(heap.pool()),
        }
    }
}

#[inline(never)]
fn reclaim_some(heap: &Heap, garbage: Option<Garbage>) {
    garbage.into_iter().for_each(|garbage| heap.reclaim(garbage));
}

/// A value that a transaction keeps alive while it waits.
pub(super) type Shared = Arc<dyn Any + Send + Sync>;

/// Which attempt asked for a value to be kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Age {
    LastRetry,
    ThisAttempt,
}

#[derive(Default)]
pub(super) struct Deferred {
    wakers: CellVec<Waker>,
    /// The attempt's own counts, so that the last one never goes while it runs.
    retained: CellVec<(Shared, Age)>,
    jobs: CellVec<Job>,
    hooks: CellVec<Hook>,
    /// How many jobs are running, one inside the other.
    depth: Cell<u32>,
    /// How many ends of attempts are running their wakers or hooks.
    callers: Cell<u32>,
    /// Jobs that were due at too great a depth.
    overflow: CellVec<Job>,
}

impl Deferred {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.wakers.len() | self.retained.len() | self.jobs.len() | self.hooks.len() == 0
    }

    /// Whether some other call on this thread is running its deferred work.
    pub(super) fn is_running(&self) -> bool {
        self.depth.get() != 0 || self.callers.get() != 0
    }

    #[inline]
    pub(super) fn wake(&self, waker: Waker) {
        self.wakers.push(waker);
    }

    /// Takes those whom a write to their variable wakes.
    #[inline(never)]
    pub(super) fn take_woken(&self, var: &Var, waiters: &Waiters) {
        // SAFETY: only the waiters of a `usize` ask for it. The writer is still announced, which
        // keeps the block of its own version and of any newer one.
        let newest_amount = || unsafe { *var.newest().value::<usize>().as_ref() } as u64;
        waiters.take_woken(newest_amount, |waker| self.wake(waker));
    }

    pub(super) fn retain(&self, value: Shared, age: Age) {
        self.retained.push((value, age));
    }

    #[inline]
    pub(super) fn retained(&self, age: Age) -> Vec<Shared> {
        if self.retained.is_empty() {
            return Vec::new();
        }
        self.retained
            .edit(|all| all.iter().filter(|of| of.1 == age).map(|of| of.0.clone()).collect())
    }

    #[inline(always)]
    pub(super) fn push(&self, job: Job) {
        self.jobs.push(job);
    }

    /// Has the jobs that `push_all` adds run last to first.
    pub(super) fn push_reversed(&self, push_all: impl FnOnce()) {
        let start = self.jobs.len();
        push_all();
        if self.jobs.len() > start + 1 {
            self.jobs.edit(|jobs| jobs[start..].reverse());
        }
    }

    #[inline(always)]
    pub(super) fn push_hook(&self, hook: Hook) {
        self.hooks.push(hook);
    }

    #[inline(always)]
    pub(super) fn hook_count(&self) -> usize {
        self.hooks.len()
    }

    /// Undoes all hooks but the first `count`.
    #[inline]
    pub(super) fn discard_hooks(&self, count: usize) {
        if self.hooks.len() > count {
            self.push_reversed(|| {
                while self.hooks.len() > count
                    && let Some(hook) = self.hooks.pop()
                {
                    self.push(Job::DiscardHook(hook));
                }
            });
        }
    }

    /// Does `job` now, or in a critical section when the thread next ends an attempt.
    #[inline(never)]
    pub(super) fn run_or_push(&self, job: Job, heap: &Heap) {
        if Critical::is_entered() {
            return self.push(job);
        }
        let mut panic = FirstPanic::default();
        // SAFETY: no attempt is running.
        unsafe { self.run(job, heap, &mut panic) };
        panic.resume();
    }

    /// # Safety
    ///
    /// As for [`Job::run`].
    #[inline(always)]
    unsafe fn run(&self, job: Job, heap: &Heap, panic: &mut FirstPanic) {
        if self.depth.get() >= MAX_DEPTH {
            self.overflow.push(job);
            return;
        }
        self.depth.set(self.depth.get() + 1);
        // SAFETY: the caller's promise.
        panic.catch(|| unsafe { job.run(heap) });
        if !self.overflow.is_empty() {
            self.run_overflow(heap, panic);
        }
        self.depth.set(self.depth.get() - 1);
        heap.collect_if_due();
    }

    #[cold]
    fn run_overflow(&self, heap: &Heap, panic: &mut FirstPanic) {
        while !self.overflow.is_empty() {
            self.overflow.detach().for_each(|job| {
                // SAFETY: only jobs that were ready to run get there.
                panic.catch(|| unsafe { job.run(heap) });
                heap.collect_if_due();
            });
        }
    }

    /// Ends the critical section; then wakes, drops what was retained, and runs the jobs and the
    /// hooks, whichever of them panic. `before_waking` is told the number of wakers.
    ///
    /// # Safety
    ///
    /// `critical` is the section of an attempt that has ended.
    #[inline(always)]
    pub(super) unsafe fn run_all(
        &self,
        critical: Critical,
        heap: &Heap,
        before_waking: impl FnOnce(usize),
    ) {
        let mut panic = FirstPanic::default();
        // Most often there is one replaced value, and nothing else.
        let has_only_jobs = self.wakers.len() | self.retained.len() | self.hooks.len() == 0;
        match has_only_jobs.then(|| self.jobs.pop_only()).flatten() {
            Some(Job::Reclaim(garbage)) => {
                drop(critical);
                // SAFETY: the caller's promise.
                unsafe { self.run(Job::Reclaim(garbage), heap, &mut panic) }
            }
            Some(job) => {
                drop(critical);
                self.run_or_push(job, heap);
            }
            // SAFETY: the caller's promise.
            None => unsafe { self.run_several(critical, heap, before_waking, &mut panic) },
        }
        panic.resume();
    }

    /// # Safety
    ///
    /// As for [`run_all`](Self::run_all).
    #[inline(never)]
    unsafe fn run_several(
        &self,
        critical: Critical,
        heap: &Heap,
        before_waking: impl FnOnce(usize),
        panic: &mut FirstPanic,
    ) {
        let (wakers, retained) = (self.wakers.detach(), self.retained.detach());
        let (jobs, hooks) = (self.jobs.detach(), self.hooks.detach());
        drop(critical);
        self.callers.set(self.callers.get() + 1);
        if wakers.len() != 0 {
            panic.catch(|| before_waking(wakers.len()));
            wake_all(wakers, panic);
        }
        retained.for_each(|value| panic.catch(|| drop(value)));
        // SAFETY: the caller's promise.
        jobs.for_each(|job| unsafe { self.run(job, heap, panic) });
        hooks.for_each(|hook| panic.catch(|| hook.run(heap.pool())));
        self.callers.set(self.callers.get() - 1);
        heap.collect_if_due();
    }
}

/// Wakes them in order. A task that waits on several of the variables is woken once for a run.
#[inline(always)]
fn wake_all(wakers: Detached<'_, Waker>, panic: &mut FirstPanic) {
    let mut previous: Option<Waker> = None;
    wakers.for_each(|waker| {
        let is_repeat = previous.as_ref().is_some_and(|previous| previous.will_wake(&waker));
        if let Some(previous) = previous.replace(waker) {
            panic.catch(|| if is_repeat { drop(previous) } else { previous.wake() });
        }
    });
    previous.into_iter().for_each(|last| panic.catch(|| last.wake()));
}
