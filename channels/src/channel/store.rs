//! Where a channel's values wait, outside its transactional state.
//!
//! A value cannot be copied into each attempt, so transactions only pass its *ticket*. The sender
//! stores the value before its commit, and withdraws it if there is none. The receiver whose commit
//! took the ticket comes for the value afterwards.

use super::envelope::Envelope;
use std::collections::VecDeque;
use std::mem;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The room that a store keeps however few values it holds.
const KEPT_BYTES: usize = 512;

/// Names a value. The number of a delivered one is never used again, so an attempt that has been
/// overtaken cannot see another value in its place.
#[derive(Clone, Copy)]
pub(super) struct Ticket(pub u64);

pub(super) enum Stored<T> {
    Plain(T),
    /// It came in a parcel, or a transaction has asked to see it.
    Enveloped(Envelope<T>),
}

impl<T: Send + 'static> Stored<T> {
    #[inline]
    pub fn into_value(self) -> T {
        match self {
            Stored::Plain(value) => value,
            Stored::Enveloped(envelope) => envelope.open(),
        }
    }
}

/// A mutex, so that values need not be `Sync`. No user code runs under it.
pub(super) struct Store<T>(Mutex<Slots<T>>);

/// Has a slot for each ticket from `first` on. Tickets go in nearly the order they came, so the
/// gaps are few.
struct Slots<T> {
    first: u64,
    slots: VecDeque<Slot<T>>,
}

enum Slot<T> {
    Full(Stored<T>),
    Delivered,
    Withdrawn,
}

impl<T> Store<T> {
    pub fn new() -> Self {
        Store(Mutex::new(Slots { first: 0, slots: VecDeque::new() }))
    }

    #[inline]
    pub fn insert(&self, value: Stored<T>) -> Ticket {
        let mut store = self.lock();
        let ticket = Ticket(store.first + store.slots.len() as u64);
        store.slots.push_back(Slot::Full(value));
        ticket
    }

    /// Removes a value whose ticket the caller's commit has taken.
    #[inline]
    pub fn deliver(&self, ticket: Ticket) -> Stored<T> {
        self.lock().remove(ticket, Slot::Delivered)
    }

    /// Removes a value whose ticket no commit has sent.
    pub fn withdraw(&self, ticket: Ticket) -> Stored<T> {
        let mut store = self.lock();
        let value = store.remove(ticket, Slot::Withdrawn);
        while matches!(store.slots.back(), Some(Slot::Withdrawn)) {
            store.slots.pop_back();
        }
        store.shrink();
        value
    }

    /// Lets an attempt refer to a value. The envelope is empty if the value has been delivered.
    pub fn share(&self, ticket: Ticket) -> Envelope<T>
    where
        T: Send + 'static,
    {
        let mut store = self.lock();
        let Some(slot) = store.slot(ticket) else { return Envelope::empty() };
        let envelope = match mem::replace(slot, Slot::Delivered) {
            Slot::Full(Stored::Plain(value)) => Envelope::new(value),
            Slot::Full(Stored::Enveloped(envelope)) => envelope,
            Slot::Delivered | Slot::Withdrawn => return Envelope::empty(),
        };
        *slot = Slot::Full(Stored::Enveloped(envelope.clone()));
        envelope
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, Slots<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Slots<T> {
    #[inline]
    fn slot(&mut self, Ticket(number): Ticket) -> Option<&mut Slot<T>> {
        self.slots.get_mut(number.checked_sub(self.first)? as usize)
    }

    #[inline]
    fn remove(&mut self, ticket: Ticket, gap: Slot<T>) -> Stored<T> {
        let slot = if ticket.0 == self.first {
            self.first += 1;
            self.slots.pop_front()
        } else {
            self.slot(ticket).map(|slot| mem::replace(slot, gap))
        };
        let Some(Slot::Full(value)) = slot else { unreachable!("a ticket has one owner") };
        while matches!(self.slots.front(), Some(Slot::Delivered | Slot::Withdrawn)) {
            self.slots.pop_front();
            self.first += 1;
        }
        self.shrink();
        value
    }

    #[inline]
    fn shrink(&mut self) {
        let (len, room) = (self.slots.len(), self.slots.capacity());
        let kept = KEPT_BYTES / size_of::<Slot<T>>();
        if room > kept && len * 8 < room {
            self.slots.shrink_to(kept.max(2 * len));
        }
    }
}
