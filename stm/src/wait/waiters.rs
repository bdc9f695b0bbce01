//! The wakers that are parked on one variable.
//!
//! Wakers only move in and out under the lock; cloning, waking and dropping them is user code,
//! and is left to the caller.

use super::waker_queue::{Ticket, WakerQueue};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, Identity, Mutex, const_fn};
use std::collections::BTreeMap;
// Plain std atomics even under loom: they order nothing.
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::task::Waker;

/// Which line a waiter stands in; `None` if it is woken by every write.
pub(crate) type LineNumber = Option<u64>;

pub(crate) struct Waiters {
    /// Changed under the lock, and lets two callers skip it. A commit loads it `Relaxed`: a parker
    /// synchronizes with the ring's head after joining, so a commit that claims later sees it, and
    /// one that claimed earlier is validated. A woken waiter loads it with `Acquire`, so that its
    /// next snapshot includes the commit that woke it.
    len: AtomicUsize,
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
    main_line: LineNumber,
    main: WakerQueue,
    /// Has no empty queue, and none for `main_line`.
    others: BTreeMap<LineNumber, WakerQueue>,
}

impl Lists {
    #[inline(always)]
    fn queue_to_join(&mut self, line: LineNumber) -> &mut WakerQueue {
        if self.main.is_empty() && self.others.is_empty() {
            self.main_line = line;
        }
        if line == self.main_line { &mut self.main } else { self.other_queue(line) }
    }

    #[cold]
    fn other_queue(&mut self, line: LineNumber) -> &mut WakerQueue {
        self.others.entry(line).or_default()
    }

    #[inline]
    fn take_from(
        &mut self,
        line: LineNumber,
        take: impl FnOnce(&mut WakerQueue) -> Option<Waker>,
    ) -> Option<Waker> {
        if line == self.main_line {
            return take(&mut self.main);
        }
        let queue = self.others.get_mut(&line)?;
        let taken = take(queue);
        if queue.is_empty() {
            self.others.remove(&line);
        }
        taken
    }

    /// What `Waiters::take_woken` does when there are several queues: it merges them by age.
    #[cold]
    fn take_woken_from_all(&mut self, wake: impl FnMut(Waker)) {
        let mut all = Vec::new();
        self.main.take_woken(self.main_line.is_some(), |ticket, waker| all.push((ticket, waker)));
        self.others.retain(|line, queue| {
            queue.take_woken(line.is_some(), |ticket, waker| all.push((ticket, waker)));
            !queue.is_empty()
        });
        all.sort_by_key(|&(ticket, _)| ticket);
        all.into_iter().map(|(_, waker)| waker).for_each(wake);
    }
}

impl Waiters {
    const_fn! {
        pub(crate) fn new() -> Self {
            let lists = Lists {
                next_ticket: 0,
                main_line: None,
                main: WakerQueue::new(),
                others: BTreeMap::new(),
            };
            Waiters {
                len: AtomicUsize::new(0),
                lists: Mutex::new(lists),
                yields_owed: AtomicU32::new(0),
                starving_line: AtomicU64::new(0),
                identity: Identity::new(),
            }
        }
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
    pub(crate) fn join(&self, line: LineNumber, ticket: Option<Ticket>, waker: Waker) -> Ticket {
        let mut lists = self.lists.lock();
        let ticket = ticket.unwrap_or(lists.next_ticket);
        lists.next_ticket += 1;
        lists.queue_to_join(line).insert(ticket, waker);
        self.count(1);
        ticket
    }

    /// Removes a waiter; `None` means that it has been woken.
    #[inline]
    pub(crate) fn leave(&self, line: LineNumber, ticket: Ticket) -> Option<Waker> {
        if self.len.load(Acquire) == 0 { None } else { self.leave_locked(line, ticket) }
    }

    #[inline(never)]
    fn leave_locked(&self, line: LineNumber, ticket: Ticket) -> Option<Waker> {
        let mut lists = self.lists.lock();
        lists.take_from(line, |queue| queue.remove(ticket)).inspect(|_| self.count(-1))
    }

    /// Takes the oldest waiter of one line.
    pub(crate) fn next_in(&self, line: u64) -> Option<Waker> {
        let mut lists = self.lists.lock();
        lists.take_from(Some(line), |queue| Some(queue.pop()?.1)).inspect(|_| self.count(-1))
    }

    #[inline(always)]
    pub(crate) fn any(&self) -> bool {
        self.len.load(Relaxed) != 0
    }

    /// Takes those whom a write wakes: the oldest of each line, and all who stand in none. `keep`
    /// runs under the lock.
    #[inline]
    pub(crate) fn take_woken(&self, mut keep: impl FnMut(Waker)) {
        let lists = &mut *self.lists.lock();
        let mut taken = 0;
        let mut keep = |waker| {
            taken += 1;
            keep(waker);
        };
        if lists.others.is_empty() {
            lists.main.take_woken(lists.main_line.is_some(), |_, waker| keep(waker));
        } else {
            lists.take_woken_from_all(keep);
        }
        self.count(-taken);
    }

    /// Has newcomers to `line` yield for that many `polls`, between them.
    pub(crate) fn ask_for_yields(&self, line: u64, polls: u32) {
        self.starving_line.store(line, Relaxed);
        self.yields_owed.store(polls, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn is_starving(&self, line: u64) -> bool {
        self.yields_owed.load(Relaxed) != 0 && self.starving_line.load(Relaxed) == line
    }

    /// Tells a newcomer whether to yield this poll, and counts it if so.
    pub(crate) fn take_yield(&self) -> bool {
        self.yields_owed.fetch_update(Relaxed, Relaxed, |owed| owed.checked_sub(1)).is_ok()
    }
}
