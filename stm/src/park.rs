//! Where a transaction's waker is registered, from its first retry to its end.
//!
//! Every poll first withdraws from everything and then runs the closure, so only the latest waker
//! is ever kept and a wake-up meant for another future does no harm.

use crate::chores::FirstPanic;
use crate::diagnostics::ParkRecord;
use crate::priority::GatePass;
use crate::retain::Retained;
use crate::turn::{LineId, TurnLog};
use crate::var::Var;
use crate::waiters::{Line, Waiters};
use crate::waker_queue::Ticket;
use std::sync::Arc;
use std::task::Waker;

const KEPT_CAPACITY: usize = 8;

/// A registration on one variable. It keeps the waiters alive, but not the variable.
struct Place {
    waiters: Arc<Waiters>,
    line: Line,
    ticket: Ticket,
}

/// A place in a line, as of the last withdrawal.
struct Turn {
    waiters: Arc<Waiters>,
    line: u64,
    ticket: Ticket,
    /// It was woken, and has to pass that on unless it learns that there is no need.
    held: bool,
}

impl Turn {
    fn id(&self) -> LineId {
        (self.waiters.key(), self.line)
    }
}

#[derive(Default)]
pub(crate) struct Waiting {
    places: Vec<Place>,
    /// Sorted by id.
    turns: Vec<Turn>,
    pub(crate) gate: Option<GatePass>,
    pub(crate) record: ParkRecord,
    pub(crate) retained: Retained,
}

impl Waiting {
    /// Takes the waker back from everywhere.
    #[inline(always)]
    pub(crate) fn withdraw(&mut self) {
        self.gate = None;
        while let Some(Place { waiters, line, ticket }) = self.places.pop() {
            let waker = waiters.leave(line, ticket);
            if let Some(line) = line {
                // Whoever joins an empty line later has looked for itself, and needs no turn.
                let held = waker.is_none() && waiters.any();
                self.turns.push(Turn { waiters, line, ticket, held });
            }
        }
        if self.turns.len() > 1 {
            self.turns.sort_unstable_by_key(Turn::id);
        }
    }

    /// False only if a waker's `clone` panicked halfway through parking.
    pub(crate) fn is_withdrawn(&self) -> bool {
        self.places.is_empty()
    }

    pub(crate) fn held_turns(&self) -> impl Iterator<Item = LineId> {
        self.turns.iter().filter(|turn| turn.held).map(Turn::id)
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
    pub(crate) fn spend_turns(&mut self, log: &TurnLog, committed: bool) {
        if log.held.is_empty() {
            return;
        }
        for (gate, line) in log.waits() {
            if let Some(waiters) = gate.waiters() {
                self.spend((waiters.key(), line));
            }
        }
        if committed {
            log.ended.iter().for_each(|&id| self.spend(id));
        }
    }

    #[inline(always)]
    fn spend(&mut self, id: LineId) {
        if let Some(turn) = self.turn(id) {
            turn.held = false;
        }
    }

    /// Passes on the turns still held, and forgets the old places.
    #[inline(always)]
    pub(crate) fn pass_turns(&mut self, woken: &mut Vec<Waker>) {
        while let Some(turn) = self.turns.pop() {
            if turn.held {
                woken.extend(turn.waiters.next_in(turn.line));
            }
        }
    }

    pub(crate) fn reserve(&mut self, places: usize) {
        self.places.reserve_exact(places);
    }

    /// Registers on `var`; in a line, at the place that it had before.
    #[inline(always)]
    pub(crate) fn join(&mut self, var: &Var, line: Line, waker: Waker) {
        let waiters = var.share_waiters();
        let before = line.and_then(|line| self.turn((waiters.key(), line))).map(|turn| turn.ticket);
        let ticket = waiters.join(line, before, waker);
        self.places.push(Place { waiters, line, ticket });
    }

    /// Readies one that has withdrawn and passed its turns for another transaction.
    #[inline(always)]
    pub(crate) fn recycle(&mut self) {
        if self.places.capacity() > KEPT_CAPACITY {
            (self.places, self.turns) = Default::default();
        }
        self.record = ParkRecord::default();
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let (mut woken, mut panic) = (Vec::new(), FirstPanic::default());
        // Dropping a waker may panic, and each round gets at least one further.
        while self.gate.is_some() || !self.places.is_empty() {
            panic.catch(|| self.withdraw());
        }
        self.pass_turns(&mut woken);
        wake_all(&mut woken, &mut panic);
        panic.resume();
    }
}

/// Wakes them in order. A task that waits on several of the variables is woken once for a run.
pub(crate) fn wake_all(woken: &mut Vec<Waker>, panic: &mut FirstPanic) {
    let mut wakers = woken.drain(..).peekable();
    while let Some(waker) = wakers.next() {
        let is_repeated = wakers.peek().is_some_and(|next| next.will_wake(&waker));
        panic.catch(|| if is_repeated { drop(waker) } else { waker.wake() });
    }
}
