//! Where a transaction's waker is registered, from its first wait to its end.
//!
//! Every poll first withdraws from every variable and then runs the closure, so only the latest
//! waker is ever kept and a wake-up meant for another future does no harm.

use super::batch::Shared;
use super::lines::Lines;
use super::read_log::ReadLog;
use super::turn_log::TurnLog;
use crate::diagnostics::{ParkRecord, Site};
use crate::memory::{Pool, Var};
use crate::sync::FirstPanic;
use crate::wait::{Interest, Priority, PriorityRequest, Ticket, TurnedAway, Waiters};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Poll, Waker};

const KEPT_CAPACITY: usize = 8;

/// A wait for a write to one variable. It keeps the waiters alive, but not the variable.
struct Watch {
    waiters: Arc<Waiters>,
    interest: Interest,
    ticket: Ticket,
}

/// What keeps a transaction from its next attempt.
pub(super) enum Obstacle {
    /// It needs priority.
    Queue(PriorityRequest),
    /// A priority holder has read what it writes.
    Holder(TurnedAway),
    /// It would get in ahead of a starving waiter among these.
    Starving(Arc<Waiters>),
}

#[derive(Default)]
pub(super) struct Waiting {
    watches: Vec<Watch>,
    /// Boxed, so that a transaction that stands in none stays small.
    lines: Option<Box<Lines>>,
    /// Boxed, because nearly every parked transaction has none.
    obstacle: Option<Box<Obstacle>>,
    /// Nothing looks inside these after a panic.
    retained: AssertUnwindSafe<Box<[Shared]>>,
    record: ParkRecord,
}

impl Waiting {
    /// Takes the waker back from every variable.
    #[inline(always)]
    pub(super) fn withdraw(&mut self) {
        while let Some(Watch { waiters, interest, ticket }) = self.watches.pop() {
            waiters.leave(interest, ticket);
        }
        if let Some(lines) = self.lines_stood_in() {
            lines.withdraw();
        }
    }

    #[inline(always)]
    pub(super) fn lines_stood_in(&mut self) -> Option<&mut Lines> {
        self.lines.as_deref_mut().filter(|lines| !lines.is_empty())
    }

    /// False only if a waker's `clone` panicked halfway through parking.
    #[inline(always)]
    pub(super) fn is_idle(&mut self) -> bool {
        self.watches.is_empty() && self.lines_stood_in().is_none() && self.obstacle.is_none()
    }

    /// Registers on the watched `reads`, and as `turns` says. Turns that it has no use for go to
    /// `wake`.
    #[inline(always)]
    pub(super) fn register(
        &mut self,
        reads: &ReadLog,
        turns: Option<&TurnLog>,
        pool: &Pool,
        waker: &Waker,
        wake: impl FnMut(Waker),
    ) {
        if let Some(turns) = turns {
            self.lines.get_or_insert_default().join(turns, pool, waker, wake);
            if turns.deduplicate_needs() != 0 {
                self.watch_amounts(turns, pool, waker);
            }
        } else if let Some(lines) = self.lines_stood_in() {
            lines.pass_turns(wake);
        }
        let watched = reads.deduplicate();
        if watched != 0 {
            self.watches.reserve_exact(watched);
            reads.watched().for_each(|var| self.watch(var, Interest::AnyWrite, pool, waker));
        }
    }

    #[cold]
    fn watch_amounts(&mut self, turns: &TurnLog, pool: &Pool, waker: &Waker) {
        turns
            .needs()
            .for_each(|(var, need)| self.watch(var, Interest::FallBelow(need), pool, waker));
    }

    #[inline(always)]
    fn watch(&mut self, var: &Var, interest: Interest, pool: &Pool, waker: &Waker) {
        let waiters = var.share_waiters(pool);
        let ticket = waiters.join(interest, None, waker.clone());
        self.watches.push(Watch { waiters, interest, ticket });
    }

    /// The number of its registrations.
    pub(super) fn len(&self) -> usize {
        self.watches.len() + self.lines.as_ref().map_or(0, |lines| lines.len())
    }

    pub(super) fn retained(&self) -> &[Shared] {
        &self.retained
    }

    /// The running attempt has its own counts of the old ones.
    #[inline(never)]
    pub(super) fn set_retained(&mut self, values: Vec<Shared>) {
        self.retained.0 = values.into();
    }

    pub(super) fn record(&mut self) -> &mut ParkRecord {
        &mut self.record
    }

    pub(super) fn set_obstacle(&mut self, obstacle: Obstacle) {
        self.obstacle = Some(Box::new(obstacle));
    }

    #[inline(always)]
    pub(super) fn has_obstacle(&self) -> bool {
        self.obstacle.is_some()
    }

    pub(super) fn waits_for_priority(&self) -> bool {
        matches!(self.obstacle.as_deref(), Some(Obstacle::Queue(_) | Obstacle::Holder(_)))
    }

    /// Ready once the obstacle is gone, with priority if that was it.
    pub(super) fn poll_obstacle(
        &mut self,
        site: Site,
        waker: &Waker,
        yield_now: fn(&Waker),
    ) -> Poll<Option<Priority>> {
        let passed = match self.obstacle.as_deref_mut() {
            Some(Obstacle::Queue(request)) => request.poll(site, waker).map(Some),
            Some(Obstacle::Holder(turned_away)) => turned_away.poll(waker).then_some(None),
            Some(Obstacle::Starving(waiters)) if waiters.take_yield() => {
                yield_now(waker);
                return Poll::Pending;
            }
            Some(Obstacle::Starving(_)) | None => Some(None),
        };
        match passed {
            Some(_) => self.obstacle = None,
            None => {
                self.record.wait_for_priority(site);
                // A holder may take long, and those behind us in line have nothing to do with it.
                self.give_up_turns(FirstPanic::default());
            }
        }
        passed.map_or(Poll::Pending, Poll::Ready)
    }

    fn give_up_turns(&mut self, mut panic: FirstPanic) {
        if let Some(lines) = self.lines_stood_in() {
            lines.pass_turns(|next| panic.catch(|| next.wake()));
        }
        panic.resume();
    }

    /// Readies one that has withdrawn and passed its turns for another transaction.
    #[inline(always)]
    pub(super) fn recycle(&mut self) {
        if self.watches.capacity() > KEPT_CAPACITY {
            self.watches = Vec::new();
        }
        self.lines.iter_mut().for_each(|lines| lines.recycle(KEPT_CAPACITY));
        self.record = ParkRecord::default();
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut panic = FirstPanic::default();
        panic.catch(|| drop(self.obstacle.take()));
        // Dropping a waker may panic, and each round gets at least one further.
        while !(self.watches.is_empty() && self.lines.iter().all(|lines| lines.is_withdrawn())) {
            panic.catch(|| self.withdraw());
        }
        self.give_up_turns(panic);
    }
}
