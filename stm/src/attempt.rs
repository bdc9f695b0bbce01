//! One run of a closure, from taking a snapshot to leaving it.

use crate::commit::Refusal;
use crate::diagnostics::{self, Label};
use crate::ending::Outcome;
use crate::progress::{GetWaker, Progress};
use crate::ring::RING;
use crate::stats::{self, Counter};
use crate::tx::Tx;
use std::mem::ManuallyDrop;
use std::task::Waker;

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

    /// Takes over the duty to end the attempt.
    #[inline(always)]
    fn into_parts(self) -> (&'a Tx, &'a mut Progress) {
        let this = ManuallyDrop::new(self);
        // SAFETY: `this` is not used again, not even dropped, so the reference stays unique.
        (this.tx, unsafe { std::ptr::read(&this.progress) })
    }

    /// Tells whether it committed; if not, the transaction has to begin again.
    #[inline(always)]
    pub(crate) fn commit(self) -> bool {
        if self.tx.writes.borrow().len() != 0 {
            return self.commit_writes();
        }
        let (tx, progress) = self.into_parts();
        tx.end_read_only(progress);
        true
    }

    /// One copy serves all call sites. The common case calls nothing, so it saves no registers.
    #[inline(never)]
    fn commit_writes(self) -> bool {
        if !self.tx.can_commit_plainly() {
            return self.commit_in_general();
        }
        let Some(place) = self.tx.claim_alone() else { return self.commit_among_others() };
        let (tx, progress) = self.into_parts();
        // SAFETY: it was checked above.
        tx.end_plain_commit(progress, unsafe { tx.commit_plainly(place) });
        true
    }

    #[inline(never)]
    fn commit_among_others(self) -> bool {
        match self.tx.claim_among_others(false) {
            Ok(place) => {
                let (tx, progress) = self.into_parts();
                // SAFETY: the caller has checked, and claiming logs and retires nothing.
                tx.end_plain_commit(progress, unsafe { tx.commit_plainly(place) });
                true
            }
            Err(refusal) => {
                self.fail(refusal);
                false
            }
        }
    }

    #[inline(never)]
    fn commit_in_general(self) -> bool {
        self.commit_or(|| ())
    }

    /// Like `commit`, and calls `salvage` before the writes of a refused attempt are dropped.
    #[inline(always)]
    pub(crate) fn commit_or(self, salvage: impl FnOnce()) -> bool {
        match self.tx.commit_writes(self.progress.priority.is_some()) {
            Ok(committed) => {
                let (tx, progress) = self.into_parts();
                tx.end(progress, Outcome::Committed, Some(committed));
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
        let (tx, progress) = self.into_parts();
        let (site, attempts) = (progress.site, progress.failures + 1);
        progress.failures = attempts;
        progress.turned_away = matches!(refusal, Refusal::GaveWay);
        tx.end(progress, Outcome::Again, None);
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
        waiting.retained = tx.retaining.take();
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
        let (tx, progress) = self.into_parts();
        progress.failures = 0;
        tx.end_parked(progress);
        match changed {
            Some(stamp) => RING.wait_until_completed(stamp),
            None => {
                stats::count(tx, Counter::Parks, 1);
                tracing::trace!(target: "tvar", %site, variables, "park");
            }
        }
        changed.is_none()
    }
}

impl Drop for Attempt<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.tx.end(self.progress, Outcome::Abandoned, None);
    }
}
