//! Wakers in order of age, any of which may leave and come back to its place.

use std::collections::VecDeque;
use std::task::Waker;

/// Orders the waiters of a queue, and is never given to another.
pub(crate) type Ticket = u64;

/// A queue this short is not worth compacting.
const SHORT: usize = 4;

#[derive(Default)]
pub(crate) struct WakerQueue {
    /// Sorted by ticket. One that leaves from the middle leaves a gap.
    places: VecDeque<(Ticket, Option<Waker>)>,
    len: usize,
}

impl WakerQueue {
    pub(crate) const fn new() -> Self {
        WakerQueue { places: VecDeque::new(), len: 0 }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn oldest(&self) -> Option<Ticket> {
        self.places.iter().find(|place| place.1.is_some()).map(|place| place.0)
    }

    fn find(&self, ticket: Ticket) -> Result<usize, usize> {
        match self.places.front() {
            Some(first) if ticket < first.0 => Err(0),
            _ => self.places.binary_search_by_key(&ticket, |place| place.0),
        }
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, ticket: Ticket, waker: Waker) {
        self.len += 1;
        if self.places.back().is_some_and(|last| last.0 >= ticket) {
            return self.reinsert(ticket, waker);
        }
        if self.places.capacity() == 0 {
            self.places.reserve_exact(1);
        }
        self.places.push_back((ticket, Some(waker)));
    }

    #[inline(never)]
    fn reinsert(&mut self, ticket: Ticket, waker: Waker) {
        match self.find(ticket) {
            Ok(gap) => self.places[gap].1 = Some(waker),
            Err(index) => self.places.insert(index, (ticket, Some(waker))),
        }
    }

    pub(crate) fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        let index = self.find(ticket).ok()?;
        let waker = self.places[index].1.take()?;
        self.count_out();
        Some(waker)
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<(Ticket, Waker)> {
        loop {
            if let (ticket, Some(waker)) = self.places.pop_front()? {
                self.count_out();
                return Some((ticket, waker));
            }
        }
    }

    /// Takes those whom a write wakes: the oldest if they wait `in_turn`, and otherwise all.
    #[inline(always)]
    pub(crate) fn take_woken(&mut self, in_turn: bool, mut take: impl FnMut(Ticket, Waker)) {
        while let Some((ticket, waker)) = self.pop() {
            take(ticket, waker);
            if in_turn {
                break;
            }
        }
    }

    /// Keeps memory in proportion to the waiters, at a constant cost for each.
    #[inline(always)]
    fn count_out(&mut self) {
        self.len -= 1;
        if self.places.len() > 2 * self.len + SHORT
            || self.places.capacity() > 8 * self.len + 2 * SHORT
        {
            self.compact();
        }
    }

    #[cold]
    fn compact(&mut self) {
        self.places.retain(|place| place.1.is_some());
        self.places.shrink_to(2 * self.len + SHORT);
    }
}
