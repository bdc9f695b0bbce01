//! What a thread keeps for its transactions, and how a call finds it.
//!
//! Every call that uses the context holds a count of it, so foreign code may suspend that call for
//! any length of time, even past the thread's destructors.

use super::batch::{Age, Shared};
use super::budget::Budget;
use super::count_log::CountChange;
use super::deferred::Deferred;
use super::extras::{Extras, Overrule};
#[cfg(feature = "serde")]
use super::lending::Lending;
use super::read_log::{ReadLog, UnwatchedSpan};
use super::view::View;
use super::waiting::Waiting;
use super::write_log::WriteLog;
use crate::diagnostics::{Label, Stripe};
use crate::memory::{Count, Draft, Heap, Item, Job, Kind, Orphan, Owner, Pool, Var};
use crate::ring::{RING, Stamp};
use crate::sync::{Critical, local};
use std::cell::Cell;
use std::ptr;
use std::rc::Rc;

local! {
    /// Null, or from `Rc::as_ptr`. It holds no count, and the context clears it as it goes.
    static CURRENT: Cell<*const Context> = Cell::new(ptr::null());
}

#[cfg(tvar_loom)]
use loom::thread_local;
thread_local! {
    /// Keeps the context between calls. Once this is gone, each outermost call makes its own.
    static KEEPER: Cell<Option<Rc<Context>>> = Cell::default();
}

/// The parts of a thread's running attempt, if it has one, and what outlasts attempts.
pub(crate) struct Context {
    pub(super) view: View,
    pub(super) reads: ReadLog,
    pub(super) writes: WriteLog,
    pub(super) extras: Extras,
    pub(super) deferred: Deferred,
    #[cfg(feature = "serde")]
    pub(crate) lending: Lending,

    pub(super) heap: Heap,
    pub(super) budget: Budget,
    pub(super) stats: &'static Stripe,
    pub(super) spare_waiting: Cell<Option<Box<Waiting>>>,
}

impl Context {
    #[inline(always)]
    pub(crate) fn current() -> Rc<Context> {
        Self::existing().unwrap_or_else(Self::create)
    }

    #[inline(always)]
    fn existing() -> Option<Rc<Context>> {
        let current = CURRENT.with(Cell::get);
        // SAFETY: see `CURRENT`.
        (!current.is_null()).then(|| unsafe {
            Rc::increment_strong_count(current);
            Rc::from_raw(current)
        })
    }

    #[cold]
    fn create() -> Rc<Context> {
        let _critical = Critical::enter();
        let stats = Stripe::for_new_thread();
        let context = Rc::new(Context {
            view: View::default(),
            reads: ReadLog::default(),
            writes: WriteLog::default(),
            extras: Extras::default(),
            deferred: Deferred::default(),
            #[cfg(feature = "serde")]
            lending: Lending::default(),
            heap: Heap::new(stats),
            budget: Budget::default(),
            stats,
            spare_waiting: Cell::new(None),
        });
        // The allocator may have made one just now.
        Self::existing().unwrap_or_else(|| {
            CURRENT.with(|current| current.set(Rc::as_ptr(&context)));
            _ = KEEPER.try_with(|keeper| keeper.set(Some(context.clone())));
            context
        })
    }

    /// Does what the thread's exit does, which loom does too late for its globals.
    #[cfg(tvar_loom)]
    pub(crate) fn forget() {
        drop(KEEPER.with(Cell::take));
    }

    /// Whether the attempt has done no more than read, and write once. Most have not, and need few
    /// of the steps that end an attempt. Every part is named, so that a new one cannot be forgotten.
    #[inline(always)]
    pub(super) fn is_simple(&self) -> bool {
        let Context {
            writes,
            extras,
            view: _,
            deferred: _,
            reads: _,
            #[cfg(feature = "serde")]
                lending: _,
            heap: _,
            budget: _,
            stats: _,
            spare_waiting: _,
        } = self;
        extras.are_unused() && writes.is_simple()
    }

    #[inline(always)]
    pub(crate) fn heap(&self) -> &Heap {
        &self.heap
    }

    #[inline(always)]
    pub(crate) fn pool(&self) -> &Pool {
        self.heap.pool()
    }

    #[inline(always)]
    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }

    #[inline]
    pub(crate) fn new_var<T: Send + Sync + 'static>(&self, value: T, label: Label) -> Owner {
        // An attempt's own variables are never newer than its snapshot.
        let now = if Critical::is_entered() { self.view.snapshot() } else { RING.completed() };
        Owner::new(Draft::new(value, self.pool()), now, label, self.pool())
    }

    /// # Safety
    ///
    /// The variable's versions have this kind.
    #[inline]
    pub(crate) unsafe fn drop_var(&self, orphan: Orphan, kind: &'static Kind) {
        if kind.has_destructor() {
            // SAFETY: the caller's promise.
            return self.defer(unsafe { Job::drop_var(&self.heap, orphan, kind) });
        }
        // SAFETY: the caller's promise.
        unsafe { self.heap.reclaim_var(orphan, kind) };
        self.heap.collect_if_due();
    }

    /// Makes an item for the running attempt to put in a list.
    #[inline(always)]
    pub(crate) fn new_item<T>(&self, value: T) -> Item<T> {
        Item::new(value, self.view.snapshot(), self.pool())
    }

    /// The snapshot of the running attempt, unless it holds priority.
    #[inline(always)]
    pub(crate) fn snapshot_without_priority(&self) -> Option<Stamp> {
        (!self.view.has_priority()).then(|| self.view.snapshot())
    }

    /// Like [`new_item`](Self::new_item), for one that the attempt does not use after its commit.
    #[inline(always)]
    pub(crate) fn new_counted_item<T>(&self, value: T) -> Item<T> {
        Item::new(value, self.view.snapshot() + 1, self.pool())
    }

    /// Call it before the write that a [change of a count](Self::change_count) is to belong to.
    #[inline(always)]
    pub(crate) fn make_room_for_count(&self) {
        self.extras.counts().get().make_room();
    }

    /// Has `change` share the fate of the attempt's newest write.
    ///
    /// # Safety
    ///
    /// The attempt has seen the version that holds the count, and has had any gate in hand.
    #[inline(always)]
    pub(crate) unsafe fn change_count(&self, count: &Count, change: CountChange) {
        let newest = || self.writes.len().checked_sub(1).expect("the attempt has written");
        // SAFETY: the caller's promise.
        unsafe { self.extras.counts().get().push(newest, count, change) };
    }

    /// Does `job` when the attempt ends, or now if none is running.
    #[inline]
    pub(crate) fn defer(&self, job: Job) {
        self.deferred.run_or_push(job, &self.heap);
    }

    #[inline]
    pub(crate) fn after_attempt(&self, work: impl FnOnce() + 'static) {
        self.defer(Job::new(&self.heap, |_| work()));
    }

    #[inline]
    pub(crate) fn after_commit(&self, hook: impl FnOnce() + 'static) {
        self.deferred.push_hook(Job::new(&self.heap, |_| hook()));
    }

    pub(crate) fn retain(&self, value: Shared) {
        self.deferred.retain(value, Age::ThisAttempt);
    }

    pub(crate) fn retained(&self) -> Vec<Shared> {
        self.deferred.retained(Age::LastRetry)
    }

    pub(crate) fn overrule(&self, overrule: Overrule) {
        self.extras.overrule().get().update(|before| before.max(Some(overrule)));
    }

    /// For an attempt that cannot wait.
    pub(crate) fn refuse_to_wait(&self) {
        self.extras.overrule().get().update(|before| before.filter(|&it| it != Overrule::Wait));
    }

    #[inline(always)]
    pub(crate) fn unwatched<R>(&self, step: impl FnOnce() -> R) -> R {
        let _span = UnwatchedSpan(self.reads.open_span());
        step()
    }

    #[inline(always)]
    pub(crate) fn unwatched_if<R>(
        &self,
        step: impl FnOnce() -> R,
        test: impl FnOnce(&R) -> bool,
    ) -> R {
        let span = self.reads.open_span();
        let result = step();
        if test(&result) {
            span.stop_watching();
        }
        result
    }

    /// Watches a variable that the attempt goes on to read.
    #[inline(always)]
    pub(crate) fn watch(&self, var: &Var) {
        self.reads.push(var);
    }

    #[inline(always)]
    pub(crate) fn is_written(&self, var: &Var) -> bool {
        self.writes.find(var).is_some()
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if ptr::eq(CURRENT.with(Cell::get), self) {
            CURRENT.with(|current| current.set(ptr::null()));
        }
    }
}
