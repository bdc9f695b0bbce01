//! Moves values into and out of a channel, around a transaction that does nothing else.

use super::store::{Stored, Ticket};
use super::{BATCH, Channel};
use crate::panics::FirstPanic;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::task::Poll;
use tvar_stm::{Retry, Tx};

/// A value on its way in. It is in the store from an attempt that finds room until the next one.
pub(super) struct Offer<'a, T> {
    channel: &'a Channel<T>,
    unsent: Cell<Option<T>>,
    ticket: Cell<Option<Ticket>>,
}

impl<'a, T: Send + 'static> Offer<'a, T> {
    #[inline]
    pub fn new(channel: &'a Channel<T>, value: T) -> Self {
        Offer { channel, unsent: Cell::new(Some(value)), ticket: Cell::new(None) }
    }

    /// Waits for room, then sends. Gives `false` if the channel is closed.
    #[inline]
    pub fn send(&self, tx: &Tx) -> Result<bool, Retry> {
        self.withdraw();
        self.channel.order.send(tx, || self.store())
    }

    /// Sends in a place that was set aside. Gives `false` if the channel is closed.
    pub fn send_reserved(&self, tx: &Tx) -> bool {
        self.withdraw();
        self.channel.order.send_reserved(tx, || self.store())
    }

    /// Only if no send has committed.
    pub fn take_back(self) -> T {
        self.withdraw();
        self.unsent.take().expect("the value is here or in the store")
    }

    #[inline]
    fn store(&self) -> Ticket {
        let value = self.unsent.take().expect("each attempt withdraws the value first");
        let ticket = self.channel.store.insert(Stored::Plain(value));
        self.ticket.set(Some(ticket));
        ticket
    }

    #[inline]
    fn withdraw(&self) {
        if let Some(ticket) = self.ticket.take() {
            self.unsent.set(Some(self.channel.store.withdraw(ticket).into_value()));
        }
    }
}

/// An [`Offer`] of as many values as fit, from the front of a list.
pub(super) struct BatchOffer<'a, T> {
    channel: &'a Channel<T>,
    unsent: RefCell<&'a mut VecDeque<T>>,
    tickets: RefCell<Vec<Ticket>>,
}

impl<'a, T: Send + 'static> BatchOffer<'a, T> {
    /// There is at least one value.
    pub fn new(channel: &'a Channel<T>, unsent: &'a mut VecDeque<T>) -> Self {
        BatchOffer { channel, unsent: RefCell::new(unsent), tickets: RefCell::default() }
    }

    /// Waits for room, then sends what fits. Gives `false` if the channel is closed.
    pub fn send(&self, tx: &Tx) -> Result<bool, Retry> {
        self.withdraw();
        let (order, count) = (&self.channel.order, self.unsent.borrow().len().min(BATCH));
        let is_open = order.send(tx, || self.store_next())?;
        for _ in (1..count).take_while(|_| is_open && !order.is_full(tx)) {
            order.send(tx, || self.store_next())?;
        }
        Ok(is_open)
    }

    /// Puts the values back in the list. Only if no send has committed.
    pub fn withdraw(&self) {
        for ticket in self.tickets.borrow_mut().drain(..).rev() {
            self.unsent.borrow_mut().push_front(self.channel.store.withdraw(ticket).into_value());
        }
    }

    fn store_next(&self) -> Ticket {
        let value = self.unsent.borrow_mut().pop_front().expect("the values were counted");
        let ticket = self.channel.store.insert(Stored::Plain(value));
        self.tickets.borrow_mut().push(ticket);
        ticket
    }
}

/// Values on their way out: the tickets that the latest attempt took.
///
/// Dropping this drops them, so they do not stay in the store if a waker panics after the commit.
pub(super) struct Receipt<'a, T: Send + 'static, Tickets: Default + IntoIterator<Item = Ticket>> {
    channel: &'a Channel<T>,
    tickets: Cell<Tickets>,
}

impl<'a, T: Send + 'static, Tickets: Default + IntoIterator<Item = Ticket>>
    Receipt<'a, T, Tickets>
{
    #[inline]
    pub fn new(channel: &'a Channel<T>) -> Self {
        Receipt { channel, tickets: Cell::default() }
    }

    /// Notes what an attempt has taken, in place of what the one before it took.
    #[inline]
    pub fn note(&self, taken: Result<Tickets, Retry>) -> Result<(), Retry> {
        self.tickets.take();
        taken.map(|tickets| self.tickets.set(tickets))
    }

    /// For a poll that has not committed.
    #[inline]
    pub fn cancel<R>(self) -> Poll<R> {
        self.tickets.take();
        Poll::Pending
    }

    /// For a transaction that has committed.
    #[inline]
    pub fn into_values(self) -> impl Iterator<Item = T> + use<'a, T, Tickets> {
        let store = &self.channel.store;
        self.tickets.take().into_iter().map(|ticket| store.deliver(ticket).into_value())
    }
}

impl<T: Send + 'static, Tickets: Default + IntoIterator<Item = Ticket>> Drop
    for Receipt<'_, T, Tickets>
{
    #[inline]
    fn drop(&mut self) {
        let mut panic = FirstPanic::default();
        for ticket in self.tickets.take() {
            panic.catch(|| drop(self.channel.store.deliver(ticket).into_value()));
        }
        panic.resume();
    }
}
