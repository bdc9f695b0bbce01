//! The wakers that are parked on one variable.
//!
//! Wakers only move in and out under the lock; cloning, waking and dropping them is user code,
//! and is left to the caller.

use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, Identity, Mutex, const_fn};
use std::collections::{BTreeMap, VecDeque};
use std::task::Waker;

/// Orders the waiters of a variable, and is never reused.
pub(crate) type Ticket = u64;

/// Which line a waiter stands in; `None` if it is woken by every write.
pub(crate) type Line = Option<u64>;

pub(crate) struct Waiters {
    /// Lets a commit skip the lock. `Relaxed`: a parker synchronizes with the ring's head after
    /// joining, so a commit that claims later sees it, and one that claimed earlier is validated.
    len: AtomicUsize,
    lists: Mutex<Lists>,
    identity: Identity,
}

struct Lists {
    next_ticket: Ticket,
    everyone: Queue,
    /// No queue here is empty.
    lines: BTreeMap<u64, Queue>,
    /// The last line that emptied, kept for its allocation.
    spare: Queue,
}

/// Wakers in order of ticket. One that leaves from the middle leaves a gap.
#[derive(Default)]
struct Queue {
    places: VecDeque<(Ticket, Option<Waker>)>,
    len: usize,
}

impl Queue {
    const fn new() -> Self {
        Queue { places: VecDeque::new(), len: 0 }
    }

    fn find(&self, ticket: Ticket) -> Result<usize, usize> {
        match (self.places.front(), self.places.back()) {
            (Some(first), _) if ticket < first.0 => Err(0),
            (_, Some(last)) if ticket > last.0 => Err(self.places.len()),
            _ => self.places.binary_search_by_key(&ticket, |place| place.0),
        }
    }

    fn insert(&mut self, ticket: Ticket, waker: Waker) {
        if self.places.capacity() == 0 {
            self.places.reserve_exact(1);
        }
        match self.find(ticket) {
            Ok(gap) => self.places[gap].1 = Some(waker),
            Err(index) => self.places.insert(index, (ticket, Some(waker))),
        }
        self.len += 1;
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        let index = self.find(ticket).ok()?;
        let waker = self.places[index].1.take()?;
        self.len -= 1;
        self.tidy();
        Some(waker)
    }

    fn pop(&mut self) -> Option<(Ticket, Waker)> {
        while let Some((ticket, waker)) = self.places.pop_front() {
            if let Some(waker) = waker {
                self.len -= 1;
                self.tidy();
                return Some((ticket, waker));
            }
        }
        None
    }

    /// Keeps memory in proportion to the waiters, at a constant cost for each.
    fn tidy(&mut self) {
        if self.places.len() > 2 * self.len {
            self.places.retain(|place| place.1.is_some());
        }
        if self.places.capacity() > 4 * self.places.len().max(1) {
            self.places.shrink_to(2 * self.places.len());
        }
    }
}

impl Lists {
    /// Runs `take` on a line, and removes the line if that empties it.
    fn take_from<T>(&mut self, line: u64, take: impl FnOnce(&mut Queue) -> Option<T>) -> Option<T> {
        let queue = self.lines.get_mut(&line)?;
        let taken = take(queue);
        if queue.len == 0 {
            self.spare = self.lines.remove(&line).unwrap_or_default();
        }
        taken
    }
}

impl Waiters {
    const_fn! {
        pub(crate) fn new() -> Self {
            let lists = Lists {
                next_ticket: 0,
                everyone: Queue::new(),
                lines: BTreeMap::new(),
                spare: Queue::new(),
            };
            Waiters { len: AtomicUsize::new(0), lists: Mutex::new(lists), identity: Identity::new() }
        }
    }

    pub(crate) fn key(&self) -> usize {
        self.identity.key()
    }

    /// Changes `len`, under the lock.
    fn count(&self, change: isize) {
        self.len.store(self.len.load(Relaxed).wrapping_add_signed(change), Relaxed);
    }

    /// Adds a waiter: at the back, or in the place that it had with `ticket`.
    pub(crate) fn join(&self, line: Line, ticket: Option<Ticket>, waker: Waker) -> Ticket {
        let lists = &mut *self.lists.lock();
        let ticket = ticket.unwrap_or(lists.next_ticket);
        lists.next_ticket += 1;
        let queue = match line {
            None => &mut lists.everyone,
            Some(line) => {
                lists.lines.entry(line).or_insert_with(|| std::mem::take(&mut lists.spare))
            }
        };
        queue.insert(ticket, waker);
        self.count(1);
        ticket
    }

    /// Removes a waiter; `None` means that it has been woken.
    pub(crate) fn leave(&self, line: Line, ticket: Ticket) -> Option<Waker> {
        let mut lists = self.lists.lock();
        let waker = match line {
            None => lists.everyone.remove(ticket),
            Some(line) => lists.take_from(line, |queue| queue.remove(ticket)),
        };
        waker.inspect(|_| self.count(-1))
    }

    /// Takes the oldest waiter of one line.
    pub(crate) fn next_in(&self, line: u64) -> Option<Waker> {
        let mut lists = self.lists.lock();
        let (_, waker) = lists.take_from(line, Queue::pop)?;
        self.count(-1);
        Some(waker)
    }

    /// Takes those whom a write wakes: the oldest of each line, and all who stand in none.
    #[inline]
    pub(crate) fn take_woken(&self, woken: &mut Vec<Waker>) {
        if self.len.load(Relaxed) != 0 {
            self.take_woken_locked(woken);
        }
    }

    fn take_woken_locked(&self, woken: &mut Vec<Waker>) {
        let lists = &mut *self.lists.lock();
        let before = woken.len();
        match lists.lines.first_key_value() {
            None => {}
            Some((&line, _)) if lists.lines.len() == 1 => {
                woken.extend(lists.take_from(line, Queue::pop).map(|first| first.1));
            }
            Some(_) => {
                let mut firsts: Vec<_> = lists.lines.values_mut().filter_map(Queue::pop).collect();
                lists.lines.retain(|_, queue| queue.len != 0);
                firsts.sort_unstable_by_key(|first| first.0);
                woken.extend(firsts.into_iter().map(|first| first.1));
            }
        }
        woken.extend(lists.everyone.places.drain(..).filter_map(|place| place.1));
        lists.everyone.len = 0;
        lists.everyone.tidy();
        self.count(-((woken.len() - before) as isize));
    }
}
