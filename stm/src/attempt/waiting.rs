//! Where a transaction's waker is registered, from its first wait to its end.
//!
//! Every poll first withdraws from every variable and then runs the closure, so only the latest
//! waker is ever kept and a wake-up meant for another future does no harm.

use super::deferred::Shared;
use super::turn_log::{LineId, TurnLog};
use crate::diagnostics::{ParkRecord, Site};
use crate::memory::Var;
use crate::sync::FirstPanic;
use crate::wait::{Interest, Priority, PriorityRequest, Ticket, TurnedAway, Waiters};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Poll, Waker};

const KEPT_CAPACITY: usize = 8;
/// A waiter that has been woken in vain this often is starving, and asks newcomers to yield.
const MAX_LOSSES: u8 = 3;
/// For how many polls. It doubles with each further loss, since nobody knows how many it takes the
/// executor to get round to the waiter.
const FIRST_YIELDS: u32 = 128;
const MAX_DOUBLINGS: u8 = 7;

/// A registration on one variable. It keeps the waiters alive, but not the variable.
struct Place {
    waiters: Arc<Waiters>,
    line: Interest,
    ticket: Ticket,
}

/// A place in a line, as of the last withdrawal.
struct Turn {
    waiters: Arc<Waiters>,
    line: u64,
    ticket: Ticket,
    was_woken: bool,
    /// It has to pass the wake-up on, unless it learns that there is no need.
    is_held: bool,
}

impl Turn {
    fn id(&self) -> LineId {
        (self.waiters.key(), self.line)
    }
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
    places: Vec<Place>,
    /// Sorted by id.
    turns: Vec<Turn>,
    /// Boxed, because nearly every parked transaction has none.
    obstacle: Option<Box<Obstacle>>,
    /// How often it has been woken in a line and has had to go back to it.
    losses: u8,
    /// Nothing looks inside these after a panic.
    retained: AssertUnwindSafe<Box<[Shared]>>,
    record: ParkRecord,
}

impl Waiting {
    /// Takes the waker back from every variable.
    #[inline(always)]
    pub(super) fn withdraw(&mut self) {
        while let Some(Place { waiters, line, ticket }) = self.places.pop() {
            let waker = waiters.leave(line, ticket);
            if let Some(line) = line.line() {
                // Whoever joins an empty line later has looked for itself, and needs no turn.
                let (was_woken, is_held) = (waker.is_none(), waker.is_none() && waiters.any());
                self.turns.push(Turn { waiters, line, ticket, was_woken, is_held });
            }
        }
        if self.turns.len() > 1 {
            self.turns.sort_unstable_by_key(Turn::id);
        }
    }

    /// False only if a waker's `clone` panicked halfway through parking.
    pub(super) fn is_withdrawn(&self) -> bool {
        self.places.is_empty() && self.obstacle.is_none()
    }

    pub(super) fn held_turns(&self) -> impl Iterator<Item = LineId> {
        self.turns.iter().filter(|turn| turn.is_held).map(Turn::id)
    }

    #[inline(always)]
    fn turn(&mut self, id: LineId) -> Option<&mut Turn> {
        match &mut self.turns[..] {
            [] => None,
            [only] => (only.id() == id).then_some(only),
            turns => Some(&mut turns[turns.binary_search_by_key(&id, Turn::id).ok()?]),
        }
    }

    /// Lets go of the turns that the next in line would have no use for.
    #[inline(always)]
    pub(super) fn spend_turns(&mut self, log: &TurnLog, committed: bool) {
        if !log.holds_any() {
            return;
        }
        for id in log.spent(committed) {
            if let Some(turn) = self.turn(id) {
                turn.is_held = false;
            }
        }
    }

    /// Passes on the turns still held, and forgets the old places.
    #[inline(always)]
    pub(super) fn pass_turns(&mut self, mut wake: impl FnMut(Waker)) {
        while let Some(turn) = self.turns.pop() {
            if self.losses >= MAX_LOSSES {
                turn.waiters.ask_for_yields(turn.line, 0);
            }
            if let Some(next) = turn.is_held.then(|| turn.waiters.next_in(turn.line)).flatten() {
                wake(next);
            }
        }
    }

    /// Registers on the `watched` variables, and in the lines of `log` at the places that it had
    /// before. `count` is the number of places. Turns that it has no use for go to `wake`.
    #[inline(always)]
    pub(super) fn register<'v>(
        &mut self,
        watched: impl Iterator<Item = &'v Var>,
        log: &TurnLog,
        count: usize,
        waker: &Waker,
        wake: impl FnMut(Waker),
    ) {
        self.places.reserve_exact(count);
        let mut has_lost = false;
        for var in watched {
            self.join(var, Interest::AnyWrite, waker.clone());
        }
        for (gate, interest) in log.waits() {
            has_lost |= self.join(gate, interest, waker.clone());
        }
        self.spend_turns(log, false);
        self.pass_turns(wake);
        self.losses = self.losses.saturating_add(has_lost.into());
        if self.losses >= MAX_LOSSES {
            self.ask_for_yields();
        }
    }

    /// Tells whether it had been woken in this line.
    #[inline(always)]
    fn join(&mut self, var: &Var, line: Interest, waker: Waker) -> bool {
        let waiters = var.share_waiters();
        let before = line.line().and_then(|line| self.turn((waiters.key(), line)));
        let (ticket, was_woken) = before.map(|turn| (turn.ticket, turn.was_woken)).unzip();
        let ticket = waiters.join(line, ticket, waker);
        self.places.push(Place { waiters, line, ticket });
        was_woken == Some(true)
    }

    #[cold]
    fn ask_for_yields(&self) {
        let polls = FIRST_YIELDS << (self.losses - MAX_LOSSES).min(MAX_DOUBLINGS);
        for Place { waiters, line, .. } in &self.places {
            line.line().into_iter().for_each(|line| waiters.ask_for_yields(line, polls));
        }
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
        self.pass_turns(|next| panic.catch(|| next.wake()));
        panic.resume();
    }

    /// Readies one that has withdrawn and passed its turns for another transaction.
    #[inline(always)]
    pub(super) fn recycle(&mut self) {
        if self.places.capacity() > KEPT_CAPACITY {
            (self.places, self.turns) = Default::default();
        }
        (self.losses, self.record) = Default::default();
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut panic = FirstPanic::default();
        panic.catch(|| drop(self.obstacle.take()));
        // Dropping a waker may panic, and each round gets at least one further.
        while !self.places.is_empty() {
            panic.catch(|| self.withdraw());
        }
        self.give_up_turns(panic);
    }
}
