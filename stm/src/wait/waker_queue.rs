//! Wakers in order of age, any of which may leave and come back to its place.

use std::collections::VecDeque;
use std::task::Waker;

/// Orders the waiters of a queue, and is never given to another.
pub(crate) type Ticket = u64;

/// A queue this short is not worth compacting.
const SHORT: usize = 4;

#[derive(Default)]
pub(crate) struct WakerQueue {
    /// In place, because most queues have no other. `None` only if the queue is empty.
    oldest: Option<(Ticket, Waker)>,
    rest: Rest,
}

impl WakerQueue {
    pub(crate) const fn new() -> Self {
        WakerQueue { oldest: None, rest: Rest { places: VecDeque::new(), len: 0 } }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.oldest.is_none()
    }

    pub(crate) fn oldest(&self) -> Option<Ticket> {
        self.oldest.as_ref().map(|oldest| oldest.0)
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, ticket: Ticket, waker: Waker) {
        match &mut self.oldest {
            None => self.oldest = Some((ticket, waker)),
            Some(oldest) if oldest.0 < ticket => self.rest.insert((ticket, waker)),
            Some(oldest) => self.rest.insert(std::mem::replace(oldest, (ticket, waker))),
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        match self.oldest()? {
            oldest if ticket < oldest => None,
            oldest if ticket == oldest => Some(self.pop()?.1),
            _ => self.rest.remove(ticket),
        }
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<(Ticket, Waker)> {
        let oldest = self.oldest.take();
        if self.rest.len != 0 {
            self.move_up();
        }
        oldest
    }

    #[inline(never)]
    fn move_up(&mut self) {
        self.oldest = self.rest.pop();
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
}

#[derive(Default)]
struct Rest {
    /// Sorted by ticket. One that leaves from the middle leaves a gap.
    places: VecDeque<(Ticket, Option<Waker>)>,
    len: usize,
}

impl Rest {
    fn find(&self, ticket: Ticket) -> Result<usize, usize> {
        match self.places.front() {
            Some(first) if ticket < first.0 => Err(0),
            _ => self.places.binary_search_by_key(&ticket, |place| place.0),
        }
    }

    #[inline(never)]
    fn insert(&mut self, (ticket, waker): (Ticket, Waker)) {
        self.len += 1;
        if self.places.back().is_none_or(|last| last.0 < ticket) {
            return self.places.push_back((ticket, Some(waker)));
        }
        match self.find(ticket) {
            Ok(gap) => self.places[gap].1 = Some(waker),
            Err(index) => self.places.insert(index, (ticket, Some(waker))),
        }
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        let index = self.find(ticket).ok()?;
        let waker = self.places[index].1.take()?;
        self.count_out();
        Some(waker)
    }

    fn pop(&mut self) -> Option<(Ticket, Waker)> {
        loop {
            if let (ticket, Some(waker)) = self.places.pop_front()? {
                self.count_out();
                return Some((ticket, waker));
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
