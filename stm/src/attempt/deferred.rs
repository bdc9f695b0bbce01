//! Foreign code that has to wait until the attempt has ended: wakers, destructors and hooks.
//!
//! The end of an attempt moves all of it to its own stack before it runs any. That code may then
//! run transactions, or be suspended and resumed inside a later one: what is left to do holds
//! nothing that a later attempt can refer to.
//!
//! Jobs nest, since a destructor may drop a variable or run a transaction. Past a small depth they
//! are left to an enclosing job's loop, so a long chain of variables needs no deep stack.

use crate::memory::{Heap, Job, Var};
use crate::sync::{CellVec, Critical, Detached, FirstPanic};
use crate::wait::Waiters;
use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;
use std::task::Waker;

const MAX_DEPTH: u32 = 8;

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
    hooks: CellVec<Job>,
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

    #[inline(always)]
    pub(super) fn retains_any(&self) -> bool {
        !self.retained.is_empty()
    }

    pub(super) fn retained(&self, age: Age) -> Vec<Shared> {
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
    pub(super) fn push_hook(&self, hook: Job) {
        self.hooks.push(hook);
    }

    #[inline(always)]
    pub(super) fn hook_count(&self) -> usize {
        self.hooks.len()
    }

    /// Undoes all hooks but the first `count`.
    #[inline]
    pub(super) fn discard_hooks(&self, count: usize, heap: &Heap) {
        if self.hooks.len() > count {
            self.push_reversed(|| {
                while self.hooks.len() > count
                    && let Some(hook) = self.hooks.pop()
                {
                    self.push(Job::new(heap, |heap| hook.cancel(heap)));
                }
            });
            self.hooks.trim();
        }
    }

    /// Does `job` now, or in a critical section when the thread next ends an attempt.
    #[inline(never)]
    pub(super) fn run_or_push(&self, job: Job, heap: &Heap) {
        if Critical::is_entered() {
            return self.push(job);
        }
        self.run_now(job, heap);
    }

    /// Call it outside any critical section.
    #[inline(always)]
    pub(super) fn run_now(&self, job: Job, heap: &Heap) {
        let mut panic = FirstPanic::default();
        self.run(job, heap, &mut panic);
        panic.resume();
    }

    #[inline(always)]
    fn run(&self, job: Job, heap: &Heap, panic: &mut FirstPanic) {
        if self.depth.get() >= MAX_DEPTH {
            self.overflow.push(job);
            return;
        }
        self.depth.set(self.depth.get() + 1);
        panic.catch(|| job.run(heap));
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
                panic.catch(|| job.run(heap));
                heap.collect_if_due();
            });
        }
    }

    /// Ends the critical section; then wakes, drops what was retained, and runs the jobs and the
    /// hooks, whichever of them panic. `before_waking` is told the number of wakers.
    ///
    /// # Safety
    ///
    /// `critical` is the section of an attempt that has ended, so nothing refers to its drafts.
    #[inline(always)]
    pub(super) unsafe fn run_all(
        &self,
        critical: Critical,
        heap: &Heap,
        before_waking: impl FnOnce(usize),
    ) {
        // Most often there is no more than a waker and a replaced value, which need no lists.
        let Self { wakers, jobs, retained, hooks, .. } = self;
        if wakers.len() > 1 || jobs.len() > 1 || !retained.is_empty() || !hooks.is_empty() {
            return self.run_lists(critical, heap, before_waking);
        }
        let (waker, job) = (self.wakers.pop(), self.jobs.pop());
        drop(critical);
        let mut panic = FirstPanic::default();
        if let Some(waker) = waker {
            self.calling(|| {
                panic.catch(|| before_waking(1));
                panic.catch(|| waker.wake());
            });
        }
        match job {
            Some(job) => self.run(job, heap, &mut panic),
            None => heap.collect_if_due(),
        }
        panic.resume();
    }

    #[inline(never)]
    fn run_lists(&self, critical: Critical, heap: &Heap, before_waking: impl FnOnce(usize)) {
        let (wakers, retained) = (self.wakers.detach(), self.retained.detach());
        let (jobs, hooks) = (self.jobs.detach(), self.hooks.detach());
        drop(critical);
        let mut panic = FirstPanic::default();
        self.calling(|| {
            if wakers.len() != 0 {
                panic.catch(|| before_waking(wakers.len()));
                wake_all(wakers, &mut panic);
            }
            retained.for_each(|value| panic.catch(|| drop(value)));
            jobs.for_each(|job| self.run(job, heap, &mut panic));
            hooks.for_each(|hook| panic.catch(|| hook.run(heap)));
        });
        heap.collect_if_due();
        panic.resume();
    }

    /// `work` does not unwind.
    #[inline(always)]
    fn calling(&self, work: impl FnOnce()) {
        self.callers.set(self.callers.get() + 1);
        work();
        self.callers.set(self.callers.get() - 1);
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
