//! Where a transaction's waker is registered, from its first wait to its end.
//!
//! Every poll first withdraws from every variable and then runs the closure, so only the latest
//! waker is ever kept and a wake-up meant for another future does no harm.

use super::deferred::Shared;
use super::read_log::ReadLog;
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
    interest: Interest,
    ticket: Ticket,
    /// Both are as of its withdrawal, and only for a place in a line.
    was_woken: bool,
    /// It has to pass the wake-up on, unless it learns that there is no need.
    has_turn: bool,
}

impl Place {
    #[inline(always)]
    fn line(&self) -> Option<LineId> {
        Some((self.waiters.key(), self.interest.line()?))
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
    /// The first `withdrawn` of them have no waker any more, and are sorted by line.
    places: Vec<Place>,
    withdrawn: usize,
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
        while let Some(place) = self.places.get_mut(self.withdrawn) {
            self.withdrawn += 1;
            let waker = place.waiters.leave(place.interest, place.ticket);
            place.was_woken = waker.is_none() && place.interest.line().is_some();
            // Whoever joins an empty line later has looked for itself, and needs no turn.
            place.has_turn = place.was_woken && place.waiters.any();
        }
        if self.places.len() > 1 {
            self.sort_lines();
        }
    }

    #[inline(never)]
    fn sort_lines(&mut self) {
        self.places.retain(|place| place.line().is_some());
        self.places.sort_unstable_by_key(Place::line);
        self.withdrawn = self.places.len();
    }

    /// False only if a waker's `clone` panicked halfway through parking.
    pub(super) fn is_withdrawn(&self) -> bool {
        self.places.is_empty() && self.obstacle.is_none()
    }

    pub(super) fn held_turns(&self) -> impl Iterator<Item = LineId> {
        self.places.iter().filter(|place| place.has_turn).filter_map(Place::line)
    }

    /// The place that it had in a line.
    #[inline(always)]
    fn old_place(&mut self, line: LineId) -> Option<&mut Place> {
        match &mut self.places[..self.withdrawn] {
            [] => None,
            [only] => (only.line() == Some(line)).then_some(only),
            old => Some(&mut old[old.binary_search_by_key(&Some(line), Place::line).ok()?]),
        }
    }

    /// Lets go of the turns that the next in line would have no use for.
    #[inline(always)]
    pub(super) fn spend_turns(&mut self, log: &TurnLog, committed: bool) {
        if !log.holds_any() {
            return;
        }
        log.spent(committed).for_each(|line| {
            if let Some(place) = self.old_place(line) {
                place.has_turn = false;
            }
        });
    }

    /// Passes on the turns still held, and forgets the old places.
    #[inline(always)]
    pub(super) fn pass_turns(&mut self, mut wake: impl FnMut(Waker)) {
        while self.withdrawn > 0 {
            self.withdrawn -= 1;
            let Place { waiters, interest, has_turn, .. } = self.places.swap_remove(self.withdrawn);
            let Some(line) = interest.line() else { continue };
            if self.losses >= MAX_LOSSES {
                waiters.ask_for_yields(line, 0);
            }
            if let Some(next) = has_turn.then(|| waiters.next_in(line)).flatten() {
                wake(next);
            }
        }
    }

    /// Registers on the watched `reads`, and in the lines of `log` at the places that it had
    /// before. Turns that it has no use for go to `wake`. Gives the number of places.
    #[inline(always)]
    pub(super) fn register(
        &mut self,
        reads: &ReadLog,
        log: &TurnLog,
        waker: &Waker,
        wake: impl FnMut(Waker),
    ) -> usize {
        let (watched, waits) = (reads.deduplicate(), log.deduplicate_waits());
        self.places.reserve_exact(watched + waits);
        let mut has_lost = false;
        if watched > 0 {
            self.watch(reads, waker);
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
        watched + waits
    }

    #[inline(never)]
    fn watch(&mut self, reads: &ReadLog, waker: &Waker) {
        for var in reads.watched() {
            self.join(var, Interest::AnyWrite, waker.clone());
        }
    }

    /// Tells whether it had been woken in this line.
    #[inline(always)]
    fn join(&mut self, var: &Var, interest: Interest, waker: Waker) -> bool {
        let waiters = var.share_waiters();
        let old = interest.line().and_then(|line| self.old_place((waiters.key(), line)));
        let (ticket, was_woken) = old.map(|old| (old.ticket, old.was_woken)).unzip();
        let ticket = waiters.join(interest, ticket, waker);
        self.places.push(Place { waiters, interest, ticket, was_woken: false, has_turn: false });
        was_woken == Some(true)
    }

    #[cold]
    fn ask_for_yields(&self) {
        let polls = FIRST_YIELDS << (self.losses - MAX_LOSSES).min(MAX_DOUBLINGS);
        for Place { waiters, interest, .. } in &self.places {
            interest.line().into_iter().for_each(|line| waiters.ask_for_yields(line, polls));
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
            self.places = Vec::new();
        }
        (self.losses, self.record) = Default::default();
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut panic = FirstPanic::default();
        panic.catch(|| drop(self.obstacle.take()));
        // Dropping a waker may panic, and each round gets at least one further.
        while self.withdrawn < self.places.len() {
            panic.catch(|| self.withdraw());
        }
        self.give_up_turns(panic);
    }
}
