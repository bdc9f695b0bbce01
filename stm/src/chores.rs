//! User code that has to wait until the thread is outside any attempt: destructors, mostly.
//!
//! Chores nest, since a destructor may drop a variable or run a transaction. Past a small depth
//! they are left to the enclosing loop, so a long chain of variables needs no deep stack.

use crate::hook::Hook;
use crate::reclaim::{Corpse, Heap};
use crate::scratch;
use crate::var::{Orphan, Owner};
use crate::version::{Draft, Kind};
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

const MAX_DEPTH: u32 = 8;

pub(crate) enum Chore {
    /// A value that this thread's commit replaced.
    Dispose(Corpse),
    /// A value that another thread left for the end of our attempt.
    DisposeForOther(Corpse),
    /// A write that was undone, or a replaced version that no attempt can reach.
    Discard(Draft),
    /// A dropped variable whose value has a destructor.
    Bury(Orphan, &'static Kind),
    Run(Hook),
    /// A hook that was undone.
    Forget(Hook),
}

/// Keeps the first of several panics, so that the remaining work is done before it goes on.
#[derive(Default)]
#[must_use]
pub(crate) struct FirstPanic(Option<Box<dyn Any + Send>>);

impl FirstPanic {
    #[inline]
    pub(crate) fn catch(&mut self, work: impl FnOnce()) {
        if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
            match self.0 {
                None => self.0 = Some(payload),
                Some(_) => drop_payload(payload),
            }
        }
    }

    /// If the thread is unwinding already, a second panic would abort the process.
    #[inline]
    pub(crate) fn resume(self) {
        if let Some(payload) = self.0 {
            if std::thread::panicking() { drop_payload(payload) } else { resume_unwind(payload) }
        }
    }
}

/// Even a panic's payload can have a destructor that panics.
#[cold]
fn drop_payload(payload: Box<dyn Any + Send>) {
    std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
}

#[derive(Default)]
pub(crate) struct Chores {
    stack: RefCell<Vec<Chore>>,
    /// The chores below this belong to an enclosing loop.
    floor: Cell<usize>,
    depth: Cell<u32>,
}

impl Chores {
    #[inline]
    pub(crate) fn push(&self, chore: Chore) {
        self.stack.borrow_mut().push(chore);
    }

    /// Ends the write log's hold on a variable whose value has a destructor.
    #[inline]
    pub(crate) fn release(&self, owner: Owner, kind: &'static Kind) {
        if let Some(orphan) = owner.release() {
            self.push(Chore::Bury(orphan, kind));
        }
    }

    /// Does the chores added since the last call, in order.
    ///
    /// # Safety
    ///
    /// The thread is not in an attempt, so nothing refers to a draft.
    #[inline(always)]
    pub(crate) unsafe fn run(&self, heap: &Heap, panic: &mut FirstPanic) {
        if self.stack.borrow().len() != self.floor.get() {
            // SAFETY: the caller's promise.
            unsafe { self.run_some(heap, panic) }
        }
    }

    /// # Safety
    ///
    /// As for [`run`](Self::run).
    unsafe fn run_some(&self, heap: &Heap, panic: &mut FirstPanic) {
        let (floor, depth) = (self.floor.get(), self.depth.get());
        if depth == MAX_DEPTH {
            return;
        }
        self.depth.set(depth + 1);
        let mut ordered = floor;
        loop {
            let mut stack = self.stack.borrow_mut();
            if stack.len() == floor {
                if floor == 0 {
                    scratch::reset(&mut stack);
                }
                break;
            }
            if stack.len() > ordered + 1 {
                stack[ordered..].reverse();
            }
            let chore = stack.pop().expect("the stack is above the floor");
            ordered = stack.len();
            drop(stack);
            self.floor.set(ordered);
            // SAFETY: the caller's promise.
            panic.catch(|| unsafe { chore.run(heap) });
        }
        self.floor.set(floor);
        self.depth.set(depth);
    }
}

impl Chore {
    /// # Safety
    ///
    /// As for [`Chores::run`].
    #[inline(always)]
    unsafe fn run(self, heap: &Heap) {
        match self {
            Chore::Dispose(corpse) => heap.dispose(corpse),
            // The panic hook has reported it. It must not cost a bystander its result.
            Chore::DisposeForOther(corpse) => {
                catch_unwind(AssertUnwindSafe(|| crate::sim::unobserved(|| heap.dispose(corpse))))
                    .unwrap_or_else(drop_payload);
            }
            // SAFETY: references to a draft end with its attempt.
            Chore::Discard(draft) => unsafe { draft.discard(&heap.pool) },
            Chore::Bury(orphan, kind) => {
                heap.bury(orphan, kind).map_or((), |corpse| heap.dispose(corpse))
            }
            Chore::Run(hook) => hook.run(&heap.pool),
            Chore::Forget(hook) => hook.forget(&heap.pool),
        }
    }
}
