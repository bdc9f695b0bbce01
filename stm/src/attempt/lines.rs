//! A transaction's places in lines, and the turns that it has been woken with.

use super::turn_log::{LineId, TurnLog};
use crate::memory::Pool;
use crate::wait::{Interest, Ticket, Waiters};
use std::sync::Arc;
use std::task::Waker;

/// A waiter that has been woken in vain this often is starving, and asks newcomers to yield.
const MAX_LOSSES: u8 = 3;
/// For how many polls. It doubles with each further loss, since nobody knows how many it takes the
/// executor to get round to the waiter.
const FIRST_YIELDS: u32 = 128;
const MAX_DOUBLINGS: u8 = 7;

/// It keeps the gate's waiters alive, but not the gate.
struct Place {
    waiters: Arc<Waiters>,
    line: u64,
    ticket: Ticket,
    /// Both are as of its withdrawal.
    was_woken: bool,
    /// It has to pass the wake-up on, unless it learns that there is no need.
    has_turn: bool,
}

impl Place {
    #[inline(always)]
    fn id(&self) -> LineId {
        (self.waiters.key(), self.line)
    }
}

#[derive(Default)]
pub(super) struct Lines {
    /// The first `withdrawn` of them have no waker any more, and are sorted by line.
    places: Vec<Place>,
    withdrawn: usize,
    /// How often it has been woken in a line and has had to go back to it.
    losses: u8,
}

impl Lines {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    pub(super) fn is_withdrawn(&self) -> bool {
        self.withdrawn == self.places.len()
    }

    /// Takes the waker back from every line.
    #[inline(always)]
    pub(super) fn withdraw(&mut self) {
        while let Some(place) = self.places.get_mut(self.withdrawn) {
            self.withdrawn += 1;
            let waker = place.waiters.leave(Interest::Turn(place.line), place.ticket);
            place.was_woken = waker.is_none();
            // Whoever joins an empty line later has looked for itself, and needs no turn.
            place.has_turn = place.was_woken && place.waiters.any();
        }
        if self.places.len() > 1 {
            self.sort();
        }
    }

    #[inline(never)]
    fn sort(&mut self) {
        self.places.sort_unstable_by_key(Place::id);
    }

    #[inline(always)]
    pub(super) fn held_turns(&self) -> impl Iterator<Item = LineId> {
        self.places.iter().filter(|place| place.has_turn).map(Place::id)
    }

    /// The place that it had in a line.
    #[inline(always)]
    fn old_place(&mut self, line: LineId) -> Option<&mut Place> {
        match &mut self.places[..self.withdrawn] {
            [] => None,
            [only] => (only.id() == line).then_some(only),
            old => Some(&mut old[old.binary_search_by_key(&line, Place::id).ok()?]),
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
            let Place { waiters, line, has_turn, .. } = self.places.swap_remove(self.withdrawn);
            if self.losses >= MAX_LOSSES {
                waiters.ask_for_yields(line, 0);
            }
            if let Some(next) = has_turn.then(|| waiters.next_in(line)).flatten() {
                wake(next);
            }
        }
    }

    /// Stands in the lines of `log`, at the places that it had before. Turns that it has no use for
    /// go to `wake`.
    #[inline(always)]
    pub(super) fn join(
        &mut self,
        log: &TurnLog,
        pool: &Pool,
        waker: &Waker,
        wake: impl FnMut(Waker),
    ) {
        self.places.reserve_exact(log.deduplicate_lines());
        let mut has_lost = false;
        for (gate, line) in log.lines() {
            let waiters = gate.share_waiters(pool);
            let old = self.old_place((waiters.key(), line));
            has_lost |= old.as_ref().is_some_and(|old| old.was_woken);
            let old_ticket = old.map(|old| old.ticket);
            let ticket = waiters.join(Interest::Turn(line), old_ticket, waker.clone());
            self.places.push(Place { waiters, line, ticket, was_woken: false, has_turn: false });
        }
        self.spend_turns(log, false);
        self.pass_turns(wake);
        self.losses = self.losses.saturating_add(has_lost.into());
        if self.losses >= MAX_LOSSES {
            self.ask_for_yields();
        }
    }

    #[cold]
    fn ask_for_yields(&self) {
        let polls = FIRST_YIELDS << (self.losses - MAX_LOSSES).min(MAX_DOUBLINGS);
        self.places.iter().for_each(|place| place.waiters.ask_for_yields(place.line, polls));
    }

    /// Readies it, with no place left, for another transaction.
    #[inline(always)]
    pub(super) fn recycle(&mut self, kept_capacity: usize) {
        if self.places.capacity() > kept_capacity {
            self.places = Vec::new();
        }
        self.losses = 0;
    }
}
