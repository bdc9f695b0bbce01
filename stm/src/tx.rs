//! The handle that a transaction's closure gets, and the ways to compose blocks with it.

use crate::budget::Debt;
use crate::chores::{Chore, Chores, FirstPanic};
use crate::control::{Interrupt, Retry, retry};
use crate::events::{Event, Events};
use crate::hook::Hook;
use crate::log_cell::LogCell;
use crate::pacer::Pacer;
use crate::park::Waiting;
use crate::read_log::ReadLog;
use crate::reclaim::Heap;
use crate::retain::Retained;
use crate::ring::Stamp;
use crate::snapshot::Seat;
use crate::turn::TurnLog;
use crate::write_log::{self, WriteLog};
use std::cell::{Cell, RefCell};
use std::fmt;
use std::task::Waker;

/// A running attempt of a transaction. Every transactional operation takes one.
///
/// It cannot leave its closure or its thread, and neither can a reference that was read with it.
// There is one for each thread, reused, and a `&Tx` reaches user code only while `running`.
// No cell that user code can reach is borrowed while it runs.
pub struct Tx {
    pub(crate) running: Cell<bool>,
    pub(crate) events: Events,
    pub(crate) saw_newer_variable: Cell<bool>,
    pub(crate) must_restart: Cell<bool>,
    pub(crate) snapshot: Cell<Stamp>,
    pub(crate) reads: LogCell<ReadLog>,
    pub(crate) writes: LogCell<WriteLog>,
    /// How often it has read one of its own writes.
    pub(crate) own_reads: Cell<usize>,
    pub(crate) hooks: RefCell<Vec<Hook>>,
    pub(crate) retaining: RefCell<Retained>,
    pub(crate) retained: RefCell<Retained>,
    pub(crate) turns: LogCell<TurnLog>,
    pub(crate) woken: RefCell<Vec<Waker>>,
    pub(crate) spare_waiting: Cell<Option<Box<Waiting>>>,
    pub(crate) pacer: Pacer,
    pub(crate) debt: Debt,
    pub(crate) chores: Chores,
    pub(crate) heap: Heap,
    pub(crate) seat: Seat,
}

impl Tx {
    /// Runs `first`; if that retries, undoes it and runs `second`.
    ///
    /// If both retry, the transaction waits for a change to what either has read. An abort is
    /// undone too and passes through.
    ///
    /// ```
    /// # use tvar_stm::{TVar, atomically, check};
    /// let (cash, credit) = (TVar::new(5), TVar::new(100));
    /// atomically(|tx| {
    ///     let pay = |account: &TVar<i32>| {
    ///         account.modify(tx, |balance| *balance -= 20);
    ///         check(*account.read(tx) >= 0)
    ///     };
    ///     tx.or_else(|| pay(&cash), || pay(&credit))
    /// })
    /// .wait();
    /// assert_eq!((cash.load(), credit.load()), (5, 80));
    /// ```
    #[inline]
    pub fn or_else<T, S: Interrupt>(
        &self,
        first: impl FnOnce() -> Result<T, S>,
        second: impl FnOnce() -> Result<T, S>,
    ) -> Result<T, S> {
        match self.nested(first) {
            Err(stop) if stop.is_retry() => self.nested(second),
            done => done,
        }
    }

    /// [`or_else`](Self::or_else) over any number of branches: the first that does not retry
    /// decides. With no branches, it retries.
    ///
    /// ```
    /// # use tvar_stm::{TVar, atomically, check};
    /// let busy = [true, false, false].map(TVar::new);
    /// let chosen = atomically(|tx| {
    ///     tx.first_of(busy.iter().enumerate().map(|(index, busy)| {
    ///         move || check(!busy.replace(tx, true)).map(|()| index)
    ///     }))
    /// });
    /// assert_eq!(chosen.wait(), 1);
    /// ```
    pub fn first_of<T, S: Interrupt>(
        &self,
        branches: impl IntoIterator<Item = impl FnOnce() -> Result<T, S>>,
    ) -> Result<T, S> {
        for branch in branches {
            match self.nested(branch) {
                Err(stop) if stop.is_retry() => {}
                done => return done,
            }
        }
        retry()
    }

    /// Runs `block`, and undoes its writes and hooks if it gives any `Err` or panics.
    ///
    /// Its reads are kept, since the decision to fail rests on them.
    ///
    /// ```
    /// # use tvar_stm::{Stop, TVar, abort, atomically};
    /// let (tries, stock) = (TVar::new(0), TVar::new(1));
    /// atomically(|tx| {
    ///     tries.modify(tx, |n| *n += 1);
    ///     let sold: Result<(), Stop<&str>> = tx.nested(|| {
    ///         stock.write(tx, -1);
    ///         abort("out of stock")
    ///     });
    ///     Ok(sold.is_ok())
    /// })
    /// .wait();
    /// assert_eq!((tries.load(), stock.load()), (1, 1));
    /// ```
    #[inline]
    pub fn nested<T, S>(&self, block: impl FnOnce() -> Result<T, S>) -> Result<T, S> {
        let mut guard = Block::open(self);
        let result = block();
        guard.keep = result.is_ok();
        result
    }

    /// Runs `hook` once if the transaction commits: on this thread, outside the transaction,
    /// after the hooks added before it, and before the call returns.
    ///
    /// This is the place for side effects, because the closure itself may run again.
    ///
    /// # Panics
    ///
    /// If a hook panics, the commit stands and the other hooks run; then the panic goes on to the
    /// transaction's caller.
    #[inline]
    pub fn after_commit(&self, hook: impl FnOnce() + 'static) {
        self.hooks.borrow_mut().push(Hook::new(hook, &self.heap.pool));
        self.events.note(Event::Hooked);
    }

    /// Declares that a later commit has overtaken this attempt. Whatever the closure then returns,
    /// and even if `or_else` catches the `Retry`, the attempt is undone and runs again at once.
    ///
    /// This is for a structure that keeps something outside its variables, such as a value that is
    /// not `Clone`, and finds that a later commit has moved it away. It counts as a conflict.
    ///
    /// # Panics
    ///
    /// When the attempt ends, if it holds priority, since then there is no later commit.
    pub fn restart(&self) -> Retry {
        self.must_restart.set(true);
        Retry
    }

    /// Runs `step`, whose reads are validated as usual but do not wake the transaction.
    ///
    /// This is for a step whose result cannot change what the transaction does, such as adding to
    /// a total. If the step writes a variable, later reads of it see only that write; use
    /// [`TVar::version`](crate::TVar::version) to watch it again.
    #[inline]
    pub fn unwatched<R>(&self, step: impl FnOnce() -> R) -> R {
        let mark = self.reads.borrow_mut().mark();
        let result = step();
        self.reads.borrow_mut().stop_watching_since(mark);
        self.events.note(Event::Waited);
        result
    }

    pub(crate) fn new() -> Self {
        Tx {
            running: Cell::default(),
            events: Events::default(),
            saw_newer_variable: Cell::default(),
            must_restart: Cell::default(),
            snapshot: Cell::default(),
            reads: LogCell::new(ReadLog::new()),
            writes: LogCell::new(WriteLog::new()),
            own_reads: Cell::default(),
            hooks: RefCell::default(),
            retaining: RefCell::default(),
            retained: RefCell::default(),
            turns: LogCell::default(),
            woken: RefCell::default(),
            spare_waiting: Cell::default(),
            pacer: Pacer::default(),
            debt: Debt::default(),
            chores: Chores::default(),
            heap: Heap::new(),
            seat: Seat::take(),
        }
    }

    /// Does `chore` when the attempt ends, or now if none is running.
    pub(crate) fn defer(&self, chore: Chore) {
        self.chores.push(chore);
        if self.running.get() {
            return self.events.note(Event::Untidy);
        }
        let mut panic = FirstPanic::default();
        // SAFETY: no attempt is running.
        unsafe { self.chores.run(&self.heap, &mut panic) };
        panic.resume();
    }

    /// Undoes the hooks from position `start` on.
    #[inline]
    pub(crate) fn forget_hooks(&self, start: usize) {
        if self.hooks.borrow().len() > start {
            self.move_hooks_to_chores(start);
        }
    }

    fn move_hooks_to_chores(&self, start: usize) {
        self.events.note(Event::Untidy);
        self.hooks
            .borrow_mut()
            .drain(start..)
            .for_each(|hook| self.chores.push(Chore::Forget(hook)));
    }
}

/// Undoes a block when dropped, unless told to keep it.
struct Block<'t> {
    tx: &'t Tx,
    writes: write_log::Block,
    hooks: usize,
    ended_turns: usize,
    keep: bool,
}

impl<'t> Block<'t> {
    #[inline]
    fn open(tx: &'t Tx) -> Self {
        Block {
            tx,
            writes: tx.writes.borrow_mut().open_block(),
            hooks: tx.hooks.borrow().len(),
            ended_turns: tx.turns.borrow().ended.len(),
            keep: false,
        }
    }

    fn undo(&self) {
        if self.tx.writes.borrow_mut().undo(self.writes, &self.tx.chores) {
            self.tx.events.note(Event::Untidy);
        }
        self.tx.forget_hooks(self.hooks);
        self.tx.turns.borrow_mut().ended.truncate(self.ended_turns);
    }
}

impl Drop for Block<'_> {
    #[inline]
    fn drop(&mut self) {
        self.tx.writes.borrow_mut().close_block(self.writes);
        if !self.keep {
            self.undo();
        }
    }
}

impl fmt::Debug for Tx {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tx").finish_non_exhaustive()
    }
}
