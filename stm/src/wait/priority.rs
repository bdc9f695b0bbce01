//! Who holds priority, who is next, and which writers wait for the holder to end.
//!
//! Priority is taken and released within one poll. A release *offers* it to the oldest waiter, and
//! newcomers queue behind the offer. The waiter's task may never poll it again, so an offer lapses:
//! a timer thread then extends it to twice as many waiters, until one comes.

use super::waker_queue::{Ticket, WakerQueue};
use crate::ring::RING;
use crate::sync::{FirstPanic, Mutex, global, ignore_panic, spawn};
use slab::Slab;
use std::mem;
use std::panic::Location;
use std::task::Waker;
use std::time::{Duration, Instant};

/// An offer lapses when it has been open for between one and two of these.
const OFFER_TICK: Duration = Duration::from_millis(5);

global! {
    static STATE: Mutex<State> = Mutex::new(State {
        holder: None,
        releases: 0,
        turned_away: Slab::new(),
        queue: WakerQueue::new(),
        next_ticket: 0,
        offer: None,
        has_timer: false,
    });
}

type Site = &'static Location<'static>;

struct State {
    holder: Option<(Site, Instant)>,
    /// Tells one holder from the next.
    releases: u64,
    /// Writers of what this holder has read.
    turned_away: Slab<Waker>,
    /// Never has a waiter unless there is a holder or an offer.
    queue: WakerQueue,
    next_ticket: Ticket,
    offer: Option<Offer>,
    has_timer: bool,
}

struct Offer {
    /// This waiter may take priority, and so may any older one.
    up_to: Ticket,
    /// How many waiters were woken for it last.
    width: usize,
    /// The timer has seen it before.
    is_stale: bool,
}

impl State {
    fn may_take(&self, ticket: Ticket) -> bool {
        self.holder.is_none() && self.offer.as_ref().is_none_or(|offer| ticket <= offer.up_to)
    }

    fn take(&mut self, site: Site, ticket: Ticket) -> bool {
        let may_take = self.may_take(ticket);
        if may_take {
            (self.holder, self.offer) = (Some((site, Instant::now())), None);
        }
        may_take
    }

    /// Offers priority to the oldest `width` waiters, or to anybody if there are none.
    fn offer_to(&mut self, width: usize, woken: &mut Vec<Waker>) {
        self.offer = None;
        for (up_to, waker) in std::iter::from_fn(|| self.queue.pop()).take(width) {
            self.offer = Some(Offer { up_to, width, is_stale: false });
            woken.push(waker);
        }
    }

    fn has_waiter_behind_offer(&self) -> bool {
        self.offer.is_some() && !self.queue.is_empty()
    }
}

/// Changes the state under its lock, and then sees to it that an offer can lapse.
fn update<R>(change: impl FnOnce(&mut State) -> R) -> R {
    let mut state = STATE.lock();
    let result = change(&mut state);
    let needs_timer = state.has_waiter_behind_offer() && !mem::replace(&mut state.has_timer, true);
    drop(state);
    // A model has no clock.
    if needs_timer && (cfg!(tvar_loom) || !spawn("tvar-priority", extend_stale_offers)) {
        STATE.lock().has_timer = false;
    }
    result
}

fn extend_stale_offers() {
    loop {
        std::thread::sleep(OFFER_TICK);
        let (mut state, mut woken) = (STATE.lock(), Vec::new());
        state.has_timer = state.has_waiter_behind_offer();
        if !state.has_timer {
            return;
        }
        if let Some(offer) = &mut state.offer
            && mem::replace(&mut offer.is_stale, true)
        {
            let width = offer.width.saturating_mul(2);
            state.offer_to(width, &mut woken);
        }
        drop(state);
        woken.into_iter().for_each(|waker| ignore_panic(|| waker.wake()));
    }
}

fn wake_all(woken: Vec<Waker>) {
    let mut panic = FirstPanic::default();
    woken.into_iter().for_each(|waker| panic.catch(|| waker.wake()));
    panic.resume();
}

/// The right to mark variables. One transaction in the process has it at a time.
pub(crate) struct Priority(());

impl Priority {
    /// Takes priority if nobody holds it or waits for it.
    pub(crate) fn try_take(site: Site) -> Option<Self> {
        update(|state| state.take(site, Ticket::MAX)).then(Self::begin)
    }

    fn begin() -> Self {
        RING.raise_priority_flag();
        Priority(())
    }

    /// Call it once the marks are off. Gives those to wake: the writers first, so that they have a
    /// start on the next holder.
    pub(crate) fn release(self) -> Vec<Waker> {
        mem::forget(self);
        RING.lower_priority_flag();
        update(|state| {
            state.holder = None;
            state.releases += 1;
            let turned_away = mem::take(&mut state.turned_away);
            let mut woken = turned_away.into_iter().map(|(_, waker)| waker).collect();
            state.offer_to(1, &mut woken);
            woken
        })
    }

    /// Where the holder was made, and when it took priority.
    #[cfg(feature = "diagnostics")]
    pub(crate) fn holder() -> Option<(Site, Instant)> {
        STATE.lock().holder
    }
}

impl Drop for Priority {
    fn drop(&mut self) {
        wake_all(Priority(()).release());
    }
}

/// A place in the queue for priority.
pub(crate) struct PriorityRequest(Ticket);

impl PriorityRequest {
    pub(crate) fn new() -> Self {
        let mut state = STATE.lock();
        state.next_ticket += 1;
        PriorityRequest(state.next_ticket)
    }

    /// Takes priority, or waits for it in the same place as before. No waker is dropped once it is
    /// taken, since that could ask for priority too.
    pub(crate) fn poll(&self, site: Site, waker: &Waker) -> Option<Priority> {
        drop(update(|state| state.queue.remove(self.0)));
        while !update(|state| state.take(site, self.0)) {
            let mut unused = Some(waker.clone());
            update(|state| {
                if let Some(waker) = unused.take_if(|_| !state.may_take(self.0)) {
                    state.queue.insert(self.0, waker);
                }
            });
            unused?;
        }
        Some(Priority::begin())
    }
}

impl Drop for PriorityRequest {
    fn drop(&mut self) {
        let mut woken = Vec::new();
        let _own_waker = update(|state| {
            if state.offer.as_ref().is_some_and(|offer| offer.up_to == self.0) {
                state.offer_to(1, &mut woken);
            }
            state.queue.remove(self.0)
        });
        wake_all(woken);
    }
}

/// A writer that waits for the end of the holder whose mark it has met.
pub(crate) struct TurnedAway {
    releases: u64,
    key: Option<usize>,
}

impl TurnedAway {
    /// Gives `None` unless the variable still `is_marked`. A holder takes its marks off before it
    /// releases, so one that is seen under the lock is the current holder's.
    pub(crate) fn new(is_marked: impl FnOnce() -> bool) -> Option<Self> {
        let state = STATE.lock();
        is_marked().then(|| TurnedAway { releases: state.releases, key: None })
    }

    /// Tells whether that holder has ended. If not, `waker` is woken when it does.
    pub(crate) fn poll(&mut self, waker: &Waker) -> bool {
        let mut waker = waker.clone();
        let mut state = STATE.lock();
        match self.key {
            _ if state.releases != self.releases => return true,
            Some(key) => mem::swap(&mut state.turned_away[key], &mut waker),
            None => self.key = Some(state.turned_away.insert(waker)),
        }
        false
    }
}

impl Drop for TurnedAway {
    fn drop(&mut self) {
        let Some(key) = self.key else { return };
        let mut state = STATE.lock();
        let waker = (state.releases == self.releases).then(|| state.turned_away.remove(key));
        drop(state);
        drop(waker);
    }
}
