//! What a thread keeps for its transactions, and how a call finds it.
//!
//! Every call that uses the context holds a count of it, so foreign code may suspend that call for
//! any length of time, even past the thread's destructors.

use super::budget::Budget;
use super::deferred::{Age, Deferred, Job, Shared};
#[cfg(feature = "serde")]
use super::lending::Lending;
use super::read_log::ReadLog;
use super::turn_log::TurnLog;
use super::view::View;
use super::waiting::Waiting;
use super::write_log::{self, WriteLog};
use crate::diagnostics::{Label, Stripe};
use crate::memory::{Draft, Garbage, Heap, Hook, Item, Kind, Orphan, Owner, Pool, Var};
use crate::ring::RING;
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
    pub(super) turns: TurnLog,
    pub(super) deferred: Deferred,
    pub(super) must_restart: Cell<bool>,
    pub(super) is_postponed: Cell<bool>,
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
            turns: TurnLog::default(),
            deferred: Deferred::default(),
            must_restart: Cell::new(false),
            is_postponed: Cell::new(false),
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
            return self.defer(Job::DropVar(orphan, kind));
        }
        // SAFETY: the caller's promise.
        _ = unsafe { self.heap.retire_var(orphan, kind) };
        self.heap.collect_if_due();
    }

    /// Drops the value once no attempt can see it, but not during this thread's own.
    #[inline]
    pub(crate) fn reclaim(&self, garbage: Garbage) {
        self.defer(Job::Reclaim(garbage));
    }

    /// Makes an item for the running attempt to put in a list.
    #[inline(always)]
    pub(crate) fn new_item<T>(&self, value: T) -> Item<T> {
        Item::new(value, self.view.snapshot(), self.pool())
    }

    /// Drops a draft that is in no log.
    #[cold]
    pub(crate) fn discard(&self, draft: Draft) {
        self.defer(Job::Discard(draft));
    }

    /// Does `job` when the attempt ends, or now if none is running.
    #[inline]
    pub(crate) fn defer(&self, job: Job) {
        self.deferred.run_or_push(job, &self.heap);
    }

    #[inline]
    pub(crate) fn after_attempt(&self, work: impl FnOnce() + 'static) {
        self.defer(Job::Run(Hook::new(work, self.pool())));
    }

    #[inline]
    pub(crate) fn after_commit(&self, hook: impl FnOnce() + 'static) {
        self.deferred.push_hook(Hook::new(hook, self.pool()));
    }

    pub(crate) fn retain(&self, value: Shared) {
        self.deferred.retain(value, Age::ThisAttempt);
    }

    pub(crate) fn retained(&self) -> Vec<Shared> {
        self.deferred.retained(Age::LastRetry)
    }

    pub(crate) fn ask_for_restart(&self) {
        self.must_restart.set(true);
    }

    pub(crate) fn set_postponed(&self, is_postponed: bool) {
        self.is_postponed.set(is_postponed);
    }

    #[inline(always)]
    pub(crate) fn unwatched<R>(&self, step: impl FnOnce() -> R) -> R {
        let span = self.reads.open_span();
        let result = step();
        span.stop_watching();
        result
    }

    /// Gives what `ready` gives. If that is false, the attempt will wait in `line` at `gate`.
    #[inline(always)]
    pub(crate) fn wait_in_turn(&self, gate: &Var, line: u64, ready: impl FnOnce() -> bool) -> bool {
        let (span, lookups) = (self.reads.open_span(), self.writes.lookups());
        let is_ready = ready();
        // What the attempt's own writes decide says nothing about the others in line.
        if self.writes.lookups() == lookups {
            if is_ready {
                self.turns.note_passing(gate, Some(line));
            } else {
                self.read_committed(gate);
                span.stop_watching();
                self.turns.note_waiting(gate, line);
            }
        }
        is_ready
    }

    /// Notes whether the attempt has found `need` of an amount. The caller has read it unwatched.
    #[inline(always)]
    pub(crate) fn wait_for_amount(&self, amount: &Var, need: u64, is_enough: bool) {
        if is_enough {
            self.turns.note_passing(amount, None);
            self.turns.note_floor(amount, need);
        } else {
            self.turns.note_waiting(amount, need);
        }
    }

    pub(crate) fn wake_all(&self, gate: &Var) {
        self.turns.note_opened(gate);
    }

    pub(crate) fn warn_if_parked(&self, message: &'static str) {
        self.turns.note_warning(message);
    }

    #[inline(always)]
    pub(crate) fn is_written(&self, var: &Var) -> bool {
        self.writes.find(var).is_some()
    }

    #[inline(always)]
    pub(crate) fn end_turn(&self, gate: &Var, line: u64, used_up: impl FnOnce() -> bool) {
        self.turns.end_if_held(gate, line, used_up);
    }

    #[inline(always)]
    pub(crate) fn open_block(&self) -> Block<'_> {
        Block {
            context: self,
            writes: self.writes.open_block(),
            hooks: self.deferred.hook_count(),
            ended_turns: self.turns.ended_count(),
            keep: false,
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if ptr::eq(CURRENT.with(Cell::get), self) {
            CURRENT.with(|current| current.set(ptr::null()));
        }
    }
}

/// A part of an attempt. It is undone when dropped, unless it has been told to stay.
pub(crate) struct Block<'c> {
    context: &'c Context,
    writes: write_log::Block,
    hooks: usize,
    ended_turns: usize,
    keep: bool,
}

impl Block<'_> {
    #[inline(always)]
    pub(crate) fn keep_if(&mut self, keep: bool) {
        self.keep = keep;
    }

    fn undo(&self) {
        let Context { writes, deferred, turns, .. } = self.context;
        writes.undo(self.writes, deferred);
        deferred.discard_hooks(self.hooks);
        turns.undo_ended(self.ended_turns);
    }
}

impl Drop for Block<'_> {
    #[inline]
    fn drop(&mut self) {
        self.context.writes.close_block(self.writes);
        if !self.keep {
            self.undo();
        }
    }
}
