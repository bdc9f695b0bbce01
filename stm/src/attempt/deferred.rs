//! Foreign code that has to wait until the attempt has ended: wakers, destructors and hooks.
//!
//! The end of an attempt takes all of it away before it runs any. That code may then
//! run transactions, or be suspended and resumed inside a later one: what is left to do holds
//! nothing that a later attempt can refer to.
//!
//! Jobs nest, since a destructor may drop a variable or run a transaction. Past a small depth they
//! are left to an enclosing job's loop, so a long chain of variables needs no deep stack.

use super::batch::{Age, Batch, Batches, Shared};
use crate::memory::{Heap, Job, Var};
use crate::sync::{CellVec, Critical, FirstPanic};
use crate::wait::Waiters;
use std::cell::Cell;
use std::task::Waker;

const MAX_DEPTH: u32 = 8;
/// One for an attempt, and one for those that its hooks run.
const KEPT_BATCHES: u32 = 2;

#[derive(Default)]
pub(super) struct Deferred {
    batches: Batches,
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
        self.batches.with(|_| ()).is_none()
    }

    /// Whether some other call on this thread is running its deferred work.
    pub(super) fn is_running(&self) -> bool {
        self.depth.get() != 0 || self.callers.get() != 0
    }

    #[inline(always)]
    pub(super) fn wake(&self, waker: Waker) {
        self.batches.add(|batch| &mut batch.wakers, waker);
    }

    /// Takes those whom a write to the variable wakes, if the write `counts`.
    #[inline(always)]
    pub(super) fn take_woken(&self, var: &Var, counts: impl FnOnce() -> bool) {
        if let Some(waiters) = var.waiters().filter(|waiters| waiters.any() && counts()) {
            self.take_from(var, waiters);
        }
    }

    #[inline(never)]
    fn take_from(&self, var: &Var, waiters: &Waiters) {
        // SAFETY: only the waiters of a `usize` ask for it, until `Waiters::reset`. The writer is
        // still announced, which keeps the block of its own version and of any newer one.
        let newest_amount = || unsafe { *var.newest().value::<usize>().as_ref() } as u64;
        waiters.take_woken(newest_amount, |waker| self.wake(waker));
    }

    pub(super) fn retain(&self, value: Shared, age: Age) {
        self.batches.add(|batch| &mut batch.retained, (value, age));
    }

    #[inline(always)]
    pub(super) fn retains_any(&self) -> bool {
        self.batches.with(|batch| !batch.retained.is_empty()) == Some(true)
    }

    pub(super) fn retained(&self, age: Age) -> Vec<Shared> {
        let at = |position| self.batches.with(|batch| batch.retained.get(position).cloned())?;
        (0..).map_while(at).filter(|of| of.1 == age).map(|of| of.0).collect()
    }

    #[inline(always)]
    pub(super) fn push(&self, job: Job) {
        self.batches.add(|batch| &mut batch.jobs, job);
    }

    /// Has the jobs that `push_all` adds run last to first.
    pub(super) fn push_reversed(&self, push_all: impl FnOnce()) {
        let start = self.batches.with(|batch| batch.jobs.len()).unwrap_or(0);
        push_all();
        self.batches.with(|batch| batch.jobs.get_mut(start..).map(<[Job]>::reverse));
    }

    #[inline(always)]
    pub(super) fn push_hook(&self, hook: Job) {
        self.batches.add(|batch| &mut batch.hooks, hook);
    }

    #[inline(always)]
    pub(super) fn hook_count(&self) -> usize {
        self.batches.with(|batch| batch.hooks.len()).unwrap_or(0)
    }

    /// Undoes all hooks but the first `count`.
    #[inline(always)]
    pub(super) fn discard_hooks(&self, count: usize, heap: &Heap) {
        if self.hook_count() > count {
            self.discard_hooks_from(count, heap);
        }
    }

    #[inline(never)]
    fn discard_hooks_from(&self, count: usize, heap: &Heap) {
        let newest = |batch: &mut Batch| (batch.hooks.len() > count).then(|| batch.hooks.pop())?;
        self.push_reversed(|| {
            while let Some(hook) = self.batches.with(newest).flatten() {
                self.push(Job::new(heap, |heap| hook.cancel(heap)));
            }
        });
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
            self.overflow.take().into_iter().for_each(|job| {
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
        before_hooks: impl FnOnce(),
    ) {
        let batch = self.batches.close();
        drop(critical);
        let mut panic = FirstPanic::default();
        if let Some(mut batch) = batch {
            self.callers.set(self.callers.get() + 1);
            if !batch.wakers.is_empty() {
                panic.catch(|| before_waking(batch.wakers.len()));
                // A task that waits on several of the variables is woken once for a run of them.
                drain(&mut batch.wakers, |waker, next| {
                    let is_repeat = next.is_some_and(|next| next.will_wake(&waker));
                    panic.catch(|| if is_repeat { drop(waker) } else { waker.wake() });
                });
            }
            let Batch { retained, jobs, hooks, .. } = &mut *batch;
            if retained.len() | jobs.len() | hooks.len() != 0 {
                drain(retained, |value, _| panic.catch(|| drop(value)));
                drain(jobs, |job, _| self.run(job, heap, &mut panic));
                if !hooks.is_empty() {
                    before_hooks();
                }
                drain(hooks, |hook, _| panic.catch(|| hook.run(heap)));
            }
            self.callers.set(self.callers.get() - 1);
            if self.callers.get() < KEPT_BATCHES {
                self.batches.recycle(batch);
            }
        }
        heap.collect_if_due();
        panic.resume();
    }
}

/// Gives each item to `handle` in order, with a look at the next.
#[inline(always)]
fn drain<T>(items: &mut Vec<T>, mut handle: impl FnMut(T, Option<&T>)) {
    #[inline(never)]
    fn reverse<T>(items: &mut [T]) {
        items.reverse();
    }
    if items.len() > 1 {
        reverse(items);
    }
    while let Some(item) = items.pop() {
        handle(item, items.last());
    }
}
