//! One run of a closure, from taking a snapshot to leaving it.

use crate::commit::{Committed, Refusal};
use crate::diagnostics::{self, Label};
use crate::progress::{GetWaker, Progress};
use crate::ring::RING;
use crate::stats::{self, Counter};
use crate::tx::Tx;
use std::mem::ManuallyDrop;
use std::task::Waker;

/// How an attempt ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Committed,
    /// It aborted or panicked: the transaction is over.
    Abandoned,
    /// There will be another attempt.
    Again,
}

/// A running attempt. Dropping it abandons the transaction.
pub(crate) struct Attempt<'a> {
    tx: &'a Tx,
    progress: &'a mut Progress,
}

impl<'a> Attempt<'a> {
    /// Gives `None` if the transaction is parked instead.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn begin(
        tx: &'a Tx,
        progress: &'a mut Progress,
        waker: &dyn GetWaker,
    ) -> Option<Self> {
        assert!(
            !tx.running.get(),
            "a transaction was awaited or `wait`ed for inside another: pass the outer `tx` to its \
             code instead, or move it to `tx.after_commit(..)`"
        );
        if !progress.is_fresh() && !progress.resume(tx, waker) {
            return None;
        }
        tx.snapshot.set(tx.seat.slot().enter());
        tx.running.set(true);
        Some(Attempt { tx, progress })
    }

    /// Tells whether it committed; if not, the transaction has to begin again.
    #[inline(always)]
    pub(crate) fn commit(self) -> bool {
        if self.tx.writes.borrow().len() == 0 {
            self.end(Outcome::Committed, None);
            return true;
        }
        self.commit_writes()
    }

    /// One copy serves all call sites.
    #[inline(never)]
    fn commit_writes(self) -> bool {
        self.commit_or(|| ())
    }

    /// Like `commit`, and calls `salvage` before the writes of a refused attempt are dropped.
    #[inline(always)]
    pub(crate) fn commit_or(self, salvage: impl FnOnce()) -> bool {
        match self.tx.commit_writes(&self.progress.priority) {
            Ok(committed) => {
                self.end(Outcome::Committed, Some(committed));
                true
            }
            Err(refusal) => {
                salvage();
                self.fail(refusal);
                false
            }
        }
    }

    /// Ends an attempt whose closure has called [`Tx::restart`].
    #[cold]
    #[track_caller]
    pub(crate) fn restart(self) {
        assert!(
            self.progress.priority.is_none(),
            "`restart` was called in an attempt that nothing can overtake: call it only on finding \
             the effect of a later commit, and return `Retry` to wait"
        );
        let stamp = self.tx.snapshot.get();
        self.fail(Refusal::Conflict { stamp, label: Label::new(Some("(restart)")) });
    }

    #[cold]
    fn fail(self, refusal: Refusal) {
        let (tx, site, attempts) = (self.tx, self.progress.site, self.progress.failures + 1);
        self.progress.failures = attempts;
        self.progress.turned_away = matches!(refusal, Refusal::GaveWay);
        self.end(Outcome::Again, None);
        match refusal {
            Refusal::Conflict { stamp, label } => {
                // Otherwise the next attempt could fail on the same commit.
                RING.wait_until_completed(stamp);
                stats::count(tx, Counter::Conflicts, 1);
                diagnostics::conflict(site, attempts, &label);
            }
            Refusal::GaveWay => {
                stats::count(tx, Counter::GaveWay, 1);
                tracing::trace!(target: "tvar", %site, attempts, "gave way to priority");
            }
        }
    }

    /// Registers the waker on all that the attempt has read. Tells whether that is all unchanged;
    /// if not, the transaction has to begin again, as a wake-up may have been missed.
    #[track_caller]
    #[inline(never)]
    pub(crate) fn park(self, waker: &Waker) -> bool {
        let (tx, site) = (self.tx, self.progress.site);
        // Cloning a waker is user code, but has no `Tx` to reach these with.
        let (mut reads, mut turns) = (tx.reads.borrow_mut(), tx.turns.borrow_mut());
        reads.deduplicate();
        turns.deduplicate_waits();
        let variables = reads.watched().len() + turns.waits().len();
        assert!(
            variables != 0,
            "the transaction at {site} retried without having read a variable, so nothing could \
             wake it: read the `TVar`s that it waits for before `retry` or `check`"
        );

        let waiting = self.progress.waiting(tx);
        waiting.reserve(variables);
        reads.watched().for_each(|var| waiting.join(var, None, waker.clone()));
        turns.waits().for_each(|(gate, line)| waiting.join(gate, Some(line), waker.clone()));
        waiting.spend_turns(&turns, false);
        waiting.pass_turns(&mut tx.woken.borrow_mut());
        waiting.record.park(site, reads.watched().chain(turns.waits().map(|(gate, _)| gate)));

        // A commit that claims after this finds the waker. The earlier ones are checked here.
        let (snapshot, head) = (tx.snapshot.get(), RING.synchronize().stamp());
        let changed = reads.validate(snapshot, snapshot, head).err().map(|conflict| conflict.stamp);

        drop((reads, turns));
        self.progress.failures = 0;
        self.end(Outcome::Again, None);
        match changed {
            Some(stamp) => RING.wait_until_completed(stamp),
            None => {
                stats::count(tx, Counter::Parks, 1);
                tracing::trace!(target: "tvar", %site, variables, "park");
            }
        }
        changed.is_none()
    }

    #[inline(always)]
    fn end(self, outcome: Outcome, committed: Option<Committed>) {
        let (tx, mut this) = (self.tx, ManuallyDrop::new(self));
        if outcome != Outcome::Committed || tx.eventful.get() {
            return Self::end_eventful(tx, this.progress, outcome, committed);
        }
        let reads = tx.reads.borrow_mut().clear();
        tx.debt.add(reads + committed.as_ref().map_or(0, |_| tx.writes.borrow().len()));
        tx.running.set(false);
        let has_mail = tx.seat.slot().leave();
        let awaited = committed.as_ref().is_some_and(|committed| committed.awaited);
        if let Some(committed) = committed {
            tx.retire_plain(committed);
        }
        if has_mail || awaited || tx.heap.crowd.is_due() {
            tx.settle(this.progress, has_mail);
        }
    }

    #[inline(never)]
    fn end_eventful(
        tx: &Tx,
        progress: &mut Progress,
        outcome: Outcome,
        committed: Option<Committed>,
    ) {
        Self::wind_up(tx, progress, outcome);
        tx.running.set(false);
        let has_mail = tx.seat.slot().leave();
        match committed {
            Some(committed) => tx.retire_replaced(committed),
            None => tx.writes.borrow_mut().clear(),
        }
        tx.writes.borrow_mut().trim();
        tx.debt.add_unit();
        tx.settle(progress, has_mail);
    }

    /// The part of the end that needs the attempt still announced. Runs no user code.
    #[inline(always)]
    fn wind_up(tx: &Tx, progress: &mut Progress, outcome: Outcome) {
        if outcome != Outcome::Committed {
            tx.writes.borrow_mut().undo_all(&tx.chores);
            tx.forget_hooks(0);
            tx.must_restart.set(false);
        }
        let mut turns = tx.turns.borrow_mut();
        if outcome != Outcome::Again {
            progress.failures = 0;
            if let Some(waiting) = &mut *progress.waiting {
                waiting.spend_turns(&turns, outcome == Outcome::Committed);
                waiting.pass_turns(&mut tx.woken.borrow_mut());
            }
            if let Some(mut waiting) = progress.waiting.take_if(|waiting| waiting.is_withdrawn()) {
                waiting.recycle();
                tx.spare_waiting.set(Some(waiting));
            }
        }
        turns.clear();
        tx.reads.borrow_mut().reset();
        if let Some(priority) = &progress.priority {
            priority.release(&mut tx.woken.borrow_mut());
        }
    }
}

impl Drop for Attempt<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        Self::end_eventful(self.tx, self.progress, Outcome::Abandoned, None);
    }
}
