//! The end of an attempt: empties its logs and withdraws its snapshot.
//!
//! [`Tx::end`] can end any attempt. The others are shortcuts for a *tidy* one, which has no
//! [`Event::Untidy`] and so nothing to drop, undo or shrink.

use crate::commit::Committed;
use crate::events::Event;
use crate::progress::Progress;
use crate::sync::fence_after_rmw;
use crate::tx::Tx;

/// How an attempt ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Committed,
    /// It aborted or panicked: the transaction is over.
    Abandoned,
    /// There will be another attempt.
    Again,
}

impl Tx {
    /// Ends an attempt that is done without having written anything.
    #[inline(always)]
    pub(crate) fn end_read_only(&self, progress: &mut Progress) {
        #[inline(never)]
        fn eventful(tx: &Tx, progress: &mut Progress) {
            match tx.events.has(Event::Untidy) {
                true => tx.end(progress, Outcome::Committed, None),
                false => tx.end_tidy(progress, None),
            }
        }
        if !self.events.is_empty() {
            return eventful(self, progress);
        }
        self.debt.add(self.reads.borrow_mut().clear());
        if self.leave(false) {
            self.settle(progress, true);
        }
    }

    /// Ends a tidy attempt whose commit has retired what it replaced.
    #[inline(always)]
    pub(crate) fn end_plain_commit(&self, progress: &mut Progress, committed: Committed) {
        if committed.awaited || !self.events.is_empty() {
            return self.end_tidy(progress, Some(committed));
        }
        self.debt.add(self.reads.borrow_mut().clear() + self.writes.borrow_mut().clear());
        if self.leave(true) {
            self.settle(progress, true);
        }
    }

    #[inline(never)]
    fn end_tidy(&self, progress: &mut Progress, committed: Option<Committed>) {
        if let Some(committed) = &committed {
            self.collect_wakers(committed);
        }
        self.debt.add(self.reads.borrow_mut().clear() + self.writes.borrow_mut().clear());
        if self.events.has(Event::Waited) {
            progress.conclude(self, true);
            self.forget_lines();
        }
        if self.events.has(Event::Hooked) {
            self.debt.add_unit();
        }
        let has_mail = self.leave(committed.is_some());
        self.settle_tidy(progress, has_mail);
    }

    /// Ends an attempt that has registered its waker.
    #[inline(always)]
    pub(crate) fn end_parked(&self, progress: &mut Progress) {
        let has_written = self.writes.borrow().len() != 0;
        if has_written || self.events.has(Event::Untidy) || self.events.has(Event::Hooked) {
            return self.end(progress, Outcome::Again, None);
        }
        self.reads.borrow_mut().clear();
        self.forget_lines();
        let has_mail = self.leave(false);
        self.settle_tidy(progress, has_mail);
    }

    #[inline(never)]
    pub(crate) fn end(
        &self,
        progress: &mut Progress,
        outcome: Outcome,
        committed: Option<Committed>,
    ) {
        if let Some(committed) = &committed {
            self.collect_wakers(committed);
        }
        if outcome != Outcome::Committed {
            self.writes.borrow_mut().undo_all(&self.chores);
            self.forget_hooks(0);
            self.must_restart.set(false);
        }
        if outcome != Outcome::Again {
            progress.conclude(self, outcome == Outcome::Committed);
        }
        self.turns.borrow_mut().clear();
        self.reads.borrow_mut().reset();
        if let Some(priority) = &progress.priority {
            priority.release(&mut self.woken.borrow_mut());
        }

        let has_mail = self.leave(committed.is_some());
        if let Some(committed) = committed {
            self.retire_replaced(committed);
        }
        self.writes.borrow_mut().clear();
        self.writes.borrow_mut().trim();
        self.debt.add_unit();
        self.settle(progress, has_mail);
    }

    #[inline(always)]
    fn forget_lines(&self) {
        self.turns.borrow_mut().clear();
        self.reads.borrow_mut().forget_unwatched();
    }

    /// Withdraws the snapshot, and tells whether there is mail. After a commit, this is the fence
    /// that comes before any scan for what it replaced (see `reclaim`).
    #[inline(always)]
    fn leave(&self, has_committed: bool) -> bool {
        self.running.set(false);
        self.pacer.note_attempt();
        let has_mail = self.seat.slot().leave();
        if has_committed {
            fence_after_rmw();
        }
        has_mail
    }
}
