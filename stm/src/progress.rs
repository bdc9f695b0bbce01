//! What a transaction carries from one attempt to the next, and when it asks for priority.

use crate::diagnostics::Site;
use crate::events::Event;
use crate::park::Waiting;
use crate::priority::{GatePass, Priority};
use crate::ring::RING;
use crate::sync::TINY;
use crate::tx::Tx;
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::task::Waker;

/// After this many failed attempts a transaction takes priority, and then it cannot fail.
const MAX_FAILURES: u8 = if TINY { 2 } else { 8 };

/// Gives the waker, which a blocking caller makes only if it is needed.
pub(crate) trait GetWaker {
    fn waker(&self) -> &Waker;
}

impl GetWaker for Waker {
    fn waker(&self) -> &Waker {
        self
    }
}

pub(crate) struct Progress {
    pub(crate) site: Site,
    /// Dropped by hand, so that the check for `None` is inlined.
    pub(crate) waiting: ManuallyDrop<Option<Box<Waiting>>>,
    pub(crate) failures: u8,
    /// It found priority taken: when committing, or, if it has failed often enough, when asking.
    pub(crate) turned_away: bool,
    /// Only during an attempt.
    pub(crate) priority: Option<Priority>,
    /// It committed, aborted or panicked.
    pub(crate) finished: bool,
}

impl Progress {
    #[inline(always)]
    #[track_caller]
    pub(crate) const fn new() -> Self {
        Progress {
            site: Location::caller(),
            waiting: ManuallyDrop::new(None),
            failures: 0,
            turned_away: false,
            priority: None,
            finished: false,
        }
    }

    #[track_caller]
    pub(crate) fn irrevocable() -> Self {
        let mut progress = Self::new();
        progress.failures = MAX_FAILURES;
        progress
    }

    #[inline(always)]
    pub(crate) fn is_fresh(&self) -> bool {
        self.waiting.is_none() && self.failures == 0
    }

    pub(crate) fn waiting(&mut self, tx: &Tx) -> &mut Waiting {
        self.waiting.get_or_insert_with(|| tx.spare_waiting.take().unwrap_or_default())
    }

    /// Gets a transaction that has waited or failed ready for its next attempt, which may be one
    /// with priority. False if it is parked instead, until a priority holder has finished.
    #[inline(never)]
    pub(crate) fn resume(&mut self, tx: &Tx, waker: &dyn GetWaker) -> bool {
        if let Some(waiting) = &mut *self.waiting {
            waiting.withdraw();
        }
        while !self.may_run() {
            if crate::sim::outwait_priority() {
                continue;
            }
            if let Some(pass) = GatePass::wait(waker.waker()) {
                let site = self.site;
                let waiting = self.waiting(tx);
                waiting.gate = Some(pass);
                waiting.record.wait_for_priority(site);
                return false;
            }
        }
        self.turned_away = false;
        if let Some(waiting) = &*self.waiting {
            tx.turns.borrow_mut().held.extend(waiting.held_turns());
            if !waiting.retained.is_empty() {
                tx.retained.borrow_mut().0.clone_from(&waiting.retained);
                tx.events.note(Event::Untidy);
            }
        }
        tx.events.note(if self.priority.is_some() { Event::Untidy } else { Event::Waited });
        true
    }

    /// For the last attempt, while it is still announced: passes on the turns that it holds.
    #[inline(always)]
    pub(crate) fn conclude(&mut self, tx: &Tx, committed: bool) {
        self.failures = 0;
        if let Some(waiting) = &mut *self.waiting {
            // Not the last copies: `resume` gave the attempt its own.
            waiting.retained.clear();
            waiting.spend_turns(&tx.turns.borrow(), committed);
            waiting.pass_turns(&mut tx.woken.borrow_mut());
        }
        if let Some(mut waiting) = self.waiting.take_if(|waiting| waiting.is_withdrawn()) {
            waiting.recycle();
            tx.spare_waiting.set(Some(waiting));
        }
    }

    fn may_run(&mut self) -> bool {
        if self.failures < MAX_FAILURES {
            return !self.turned_away || !RING.head().has_priority_holder();
        }
        self.priority = Priority::try_take(self.turned_away);
        self.turned_away = self.priority.is_none();
        self.priority.is_some()
    }
}

impl Drop for Progress {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        fn cancel(waiting: &mut Option<Box<Waiting>>) {
            *waiting = None;
        }
        if self.waiting.is_some() {
            cancel(&mut self.waiting);
        }
    }
}
