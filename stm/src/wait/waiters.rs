//! The wakers that are parked on one variable.
//!
//! Wakers only move in and out under the lock; cloning, waking and dropping them is user code,
//! and is left to the caller.

use super::waker_queue::{Ticket, WakerQueue};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{self, AtomicUsize, Identity, Mutex, const_fn};
use std::collections::BTreeMap;
use std::mem;
use std::ops::RangeInclusive;
// Plain std atomics even under loom: they order nothing.
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::task::Waker;

/// Which writes wake a waiter.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Interest {
    AnyWrite,
    /// Any that finds it first in this line. At an amount, the line's number is how much it needs.
    Turn(u64),
    /// One that leaves less of an amount than this.
    FallBelow(u64),
}

impl Interest {
    #[inline(always)]
    pub(crate) fn line(self) -> Option<u64> {
        if let Interest::Turn(line) = self { Some(line) } else { None }
    }

    /// Whether it concerns a write, which has left this `amount` if the variable is one.
    #[inline(always)]
    fn is_met(self, amount: Option<u64>) -> bool {
        match (self, amount) {
            (Interest::Turn(need), Some(amount)) => amount >= need,
            (Interest::FallBelow(need), Some(amount)) => amount < need,
            _ => true,
        }
    }
}

pub(crate) struct Waiters {
    /// Changed under the lock, and lets two callers skip it. A commit loads it `Relaxed`: a parker
    /// synchronizes with the ring's head after joining, so a commit that claims later sees it, and
    /// one that claimed earlier is validated. A woken waiter loads it with `Acquire`, so that its
    /// next snapshot includes the commit that woke it.
    len: AtomicUsize,
    /// A write that leaves less of an amount than this wakes nobody, and skips the lock. It is 0 for
    /// any other variable. A parker lowers it as it joins, which a commit sees as it does `len`.
    least_need: sync::AtomicU64,
    lists: Mutex<Lists>,
    /// How many more polls newcomers yield to a waiter that keeps losing in `starving_line`. Both
    /// are `Relaxed` hints: a stale one lets a newcomer in, or costs it a poll.
    yields_owed: AtomicU32,
    starving_line: AtomicU64,
    identity: Identity,
}

/// Most variables have waiters of one kind at a time, so one queue is kept in place.
struct Lists {
    next_ticket: Ticket,
    main_line: Interest,
    main: WakerQueue,
    /// Has no empty queue, and none for `main_line`.
    others: BTreeMap<Interest, WakerQueue>,
    /// If the variable is an amount, what the last write that took the lock has left. An old value
    /// can wake one in vain but can leave none asleep: later writes were too small for anybody here.
    amount: Option<u64>,
}

impl Lists {
    #[inline(always)]
    fn queue_to_join(&mut self, line: Interest) -> &mut WakerQueue {
        if self.main.is_empty() && self.others.is_empty() {
            self.main_line = line;
        }
        if line == self.main_line { &mut self.main } else { self.other_queue(line) }
    }

    #[cold]
    fn other_queue(&mut self, line: Interest) -> &mut WakerQueue {
        self.others.entry(line).or_default()
    }

    #[inline]
    fn take_from(
        &mut self,
        line: Interest,
        take: impl FnOnce(&mut WakerQueue) -> Option<Waker>,
    ) -> Option<Waker> {
        if line == self.main_line {
            return take(&mut self.main);
        }
        let queue = self.others.get_mut(&line)?;
        let taken = take(queue);
        if queue.is_empty() {
            self.others.remove(&line);
            self.free_others_if_empty();
        }
        taken
    }

    /// An empty map still owns its last node, which is several times the size of all the rest.
    fn free_others_if_empty(&mut self) {
        if self.others.is_empty() {
            self.others = BTreeMap::new();
        }
    }

    /// Takes the oldest waiter of `line`, or at an amount the oldest for whom there is enough.
    fn next_in(&mut self, line: u64) -> Option<Waker> {
        let mut line = Interest::Turn(line);
        if let Some(amount) = self.amount {
            let fitting = Interest::Turn(0)..=Interest::Turn(amount);
            let main = fitting.contains(&self.main_line).then_some((&self.main_line, &self.main));
            let queues = self.others.range(fitting).chain(main);
            line = queues.filter_map(|(&line, queue)| Some((queue.oldest()?, line))).min()?.1;
        }
        self.take_from(line, |queue| Some(queue.pop()?.1))
    }

    /// What `Waiters::take_woken` does when there are several queues. Gives how many it took.
    #[cold]
    fn take_woken_from_several(&mut self, keep: &mut dyn FnMut(Waker)) -> isize {
        let mut taken = 0;
        let keep = |waker| {
            taken += 1;
            keep(waker);
        };
        match self.amount {
            Some(amount) => self.take_woken_by(amount, keep),
            None => self.take_woken_from_all(keep),
        }
        taken
    }

    /// For an amount. It passes none of the queues that need more, or that still have enough.
    fn take_woken_by(&mut self, amount: u64, mut wake: impl FnMut(Waker)) {
        self.next_in(amount).into_iter().for_each(&mut wake);
        let falling = self.others.keys().rev().copied();
        let falling = falling.take_while(|line| line.line().is_none() && line.is_met(self.amount));
        let lines = Vec::from_iter(falling.chain([Interest::AnyWrite, self.main_line]));
        for line in lines.into_iter().filter(|it| it.line().is_none() && it.is_met(Some(amount))) {
            while let Some(waker) = self.take_from(line, |queue| Some(queue.pop()?.1)) {
                wake(waker);
            }
        }
    }

    /// Merges the queues by age.
    fn take_woken_from_all(&mut self, wake: impl FnMut(Waker)) {
        let mut all = Vec::new();
        self.main
            .take_woken(self.main_line.line().is_some(), |ticket, waker| all.push((ticket, waker)));
        self.others.retain(|line, queue| {
            queue.take_woken(line.line().is_some(), |ticket, waker| all.push((ticket, waker)));
            !queue.is_empty()
        });
        self.free_others_if_empty();
        all.sort_by_key(|&(ticket, _)| ticket);
        all.into_iter().map(|(_, waker)| waker).for_each(wake);
    }
}

impl Waiters {
    const_fn! {
        pub(crate) fn new() -> Self {
            let lists = Lists {
                next_ticket: 0,
                main_line: Interest::AnyWrite,
                main: WakerQueue::new(),
                others: BTreeMap::new(),
                amount: None,
            };
            Waiters {
                len: AtomicUsize::new(0),
                least_need: sync::AtomicU64::new(0),
                lists: Mutex::new(lists),
                yields_owed: AtomicU32::new(0),
                starving_line: AtomicU64::new(0),
                identity: Identity::new(),
            }
        }
    }

    /// Readies them for another variable. Nobody is left, since each waiter holds a count.
    #[inline]
    pub(crate) fn reset(&mut self) {
        let Waiters { lists, least_need, yields_owed, len: _, starving_line: _, identity: _ } =
            self;
        // The next variable need not hold a `usize`.
        lists.get_mut().amount = None;
        least_need.store(0, Relaxed);
        yields_owed.store(0, Relaxed);
    }

    #[inline]
    pub(crate) fn key(&self) -> usize {
        self.identity.key()
    }

    /// Changes `len`, under the lock.
    #[inline]
    fn count(&self, change: isize) {
        self.len.store(self.len.load(Relaxed).wrapping_add_signed(change), Release);
    }

    /// Adds a waiter: at the back, or in the place that it had with `ticket`.
    #[inline(always)]
    pub(crate) fn join(&self, line: Interest, ticket: Option<Ticket>, waker: Waker) -> Ticket {
        let mut lists = self.lists.lock();
        let ticket = ticket.unwrap_or(lists.next_ticket);
        lists.next_ticket += 1;
        if lists.amount.is_some() {
            let others = if self.any() { self.least_need.load(Relaxed) } else { u64::MAX };
            self.least_need.store(others.min(line.line().unwrap_or(0)), Relaxed);
        }
        lists.queue_to_join(line).insert(ticket, waker);
        self.count(1);
        ticket
    }

    /// Removes a waiter; `None` means that it has been woken.
    #[inline]
    pub(crate) fn leave(&self, line: Interest, ticket: Ticket) -> Option<Waker> {
        if self.len.load(Acquire) == 0 { None } else { self.leave_locked(line, ticket) }
    }

    #[inline(never)]
    fn leave_locked(&self, line: Interest, ticket: Ticket) -> Option<Waker> {
        let mut lists = self.lists.lock();
        lists.take_from(line, |queue| queue.remove(ticket)).inspect(|_| self.count(-1))
    }

    /// Takes the oldest waiter of one line, or the oldest for whom there is enough of an amount.
    pub(crate) fn next_in(&self, line: u64) -> Option<Waker> {
        let mut lists = self.lists.lock();
        lists.next_in(line).inspect(|_| self.count(-1))
    }

    #[inline(always)]
    pub(crate) fn any(&self) -> bool {
        self.len.load(Relaxed) != 0
    }

    /// Takes those whom a write wakes: the oldest of each line, and all who stand in none. `keep`
    /// runs under the lock. `newest_amount` runs only after [`Self::wait_for_amounts`].
    #[inline]
    pub(crate) fn take_woken(&self, newest_amount: impl Fn() -> u64, mut keep: impl FnMut(Waker)) {
        let least_need = self.least_need.load(Relaxed);
        if least_need != 0 && newest_amount() < least_need {
            return;
        }
        let lists = &mut *self.lists.lock();
        if lists.amount.is_some() {
            lists.amount = Some(newest_amount());
        }
        let mut taken = 0;
        if !lists.others.is_empty() {
            taken = lists.take_woken_from_several(&mut keep);
        } else if lists.main_line.is_met(lists.amount) {
            lists.main.take_woken(lists.main_line.line().is_some(), |_, waker| {
                taken += 1;
                keep(waker);
            });
        }
        self.count(-taken);
    }

    /// Takes every waiter, oldest first. `keep` runs under the lock.
    pub(crate) fn take_all(&self, keep: impl FnMut(Waker)) {
        let lists = &mut *self.lists.lock();
        let others = mem::take(&mut lists.others).into_values();
        let mut all = Vec::new();
        for mut queue in others.chain([mem::take(&mut lists.main)]) {
            queue.take_woken(false, |ticket, waker| all.push((ticket, waker)));
        }
        all.sort_by_key(|&(ticket, _)| ticket);
        self.count(-(all.len() as isize));
        all.into_iter().map(|(_, waker)| waker).for_each(keep);
    }

    /// Has the lines' numbers stand for amounts. Call it before anybody joins.
    ///
    /// # Safety
    ///
    /// The variable holds a `usize`.
    pub(crate) unsafe fn wait_for_amounts(&self) {
        self.lists.lock().amount = Some(0);
    }

    /// Has newcomers to `line` yield for that many `polls`, between them.
    pub(crate) fn ask_for_yields(&self, line: u64, polls: u32) {
        self.starving_line.store(line, Relaxed);
        self.yields_owed.store(polls, Relaxed);
    }

    /// Whether a waiter in one of these lines has asked for yields.
    #[inline(always)]
    pub(crate) fn is_starving(&self, lines: RangeInclusive<u64>) -> bool {
        self.yields_owed.load(Relaxed) != 0 && lines.contains(&self.starving_line.load(Relaxed))
    }

    /// Tells a newcomer whether to yield this poll, and counts it if so.
    pub(crate) fn take_yield(&self) -> bool {
        self.yields_owed.fetch_update(Relaxed, Relaxed, |owed| owed.checked_sub(1)).is_ok()
    }
}
