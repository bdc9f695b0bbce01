//! The broadcast channel.

use crate::item::Item;
use crate::slots::{SLOTS, Slots, fill};
use crate::structure::{Call, Instance, Step, Structure, list};
use fastrand::Rng;
use std::collections::VecDeque;
use std::iter::from_fn;
use tvar_channels::{BroadcastError, Subscriber, TChan};
use tvar_stm::{Retry, Tx, atomically};

pub struct Broadcast<T> {
    /// In the first slot, until it is dropped to close the channel.
    publisher: Slots<TChan<T>>,
    subscribers: Slots<Subscriber<T>>,
}

#[derive(Clone)]
pub struct Inboxes {
    capacity: usize,
    is_lossy: bool,
    is_open: bool,
    of: [Option<Inbox>; SLOTS],
}

#[derive(Clone, Default)]
struct Inbox {
    missed: u64,
    messages: VecDeque<u32>,
}

impl Inboxes {
    fn is_full(&self) -> bool {
        !self.is_lossy
            && self.of.iter().flatten().any(|inbox| inbox.messages.len() >= self.capacity)
    }

    fn publish(&mut self, message: u32) -> Result<(), u32> {
        if self.is_full() {
            return Err(message);
        }
        for inbox in self.of.iter_mut().flatten() {
            if inbox.messages.len() == self.capacity {
                inbox.messages.pop_front();
                inbox.missed += 1;
            }
            inbox.messages.push_back(message);
        }
        Ok(())
    }

    /// The outer `None` stands for an empty slot.
    fn try_recv(&mut self, slot: usize) -> Option<Option<Result<u32, BroadcastError>>> {
        let Inbox { missed, messages } = self.of[slot].as_mut()?;
        Some(match std::mem::take(missed) {
            0 if self.is_open => messages.pop_front().map(Ok),
            0 => Some(messages.pop_front().ok_or(BroadcastError::Closed)),
            missed => Some(Err(BroadcastError::Lagged(missed))),
        })
    }

    fn recv_up_to(
        &mut self,
        slot: usize,
        limit: usize,
    ) -> Option<Vec<Result<u32, BroadcastError>>> {
        self.of[slot].is_some().then(|| list(from_fn(|| self.try_recv(slot)?).take(limit)))
    }
}

impl<T: Item> Broadcast<T> {
    fn chan<R>(&self, tx: &Tx, call: impl FnOnce(&TChan<T>) -> R) -> Result<Option<R>, Retry> {
        self.publisher.with(tx, 0, |chan| Ok(call(chan)))
    }

    fn subscriber<R>(
        &self,
        tx: &Tx,
        slot: usize,
        call: impl FnOnce(&Subscriber<T>) -> R,
    ) -> Result<Option<R>, Retry> {
        self.subscribers.with(tx, slot, |subscriber| Ok(call(subscriber)))
    }
}

impl<T: Item> Structure for Broadcast<T> {
    type Model = Inboxes;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Inboxes) {
        let limit = rng.usize(1..=scale as usize);
        let (chan, capacity, is_lossy) = match rng.u8(..3) {
            0 => (TChan::new(), usize::MAX, false),
            1 => (TChan::bounded(limit), limit, false),
            _ => (TChan::lossy(limit), limit, true),
        };
        let real = Broadcast { publisher: Slots::new(), subscribers: Slots::new() };
        let of = [(); SLOTS].map(|()| rng.bool().then(Inbox::default));
        atomically(|tx| {
            for slot in (0..SLOTS).filter(|&slot| of[slot].is_some()) {
                real.subscribers.fill(tx, slot, || Ok(Some(chan.subscribe(tx))))?;
            }
            real.publisher.fill(tx, 0, || Ok(Some(chan.clone())))
        })
        .wait();
        (real, Inboxes { capacity, is_lossy, is_open: true, of })
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (v, n, s, from) =
            (rng.u32(..1000), this.number(rng), rng.usize(..SLOTS), rng.usize(..SLOTS));
        one_of!(this, rng, (v, n, s, from), |it, tx, model| {
            8: it.chan(tx, |chan| chan.publish(tx, v.into()))?.transpose()?
                => model.is_open.then(|| model.publish(v)).transpose().or(Err(Retry))?,
            2: it.chan(tx, |chan| chan.try_publish(tx, v.into()))? => model.is_open.then(|| model.publish(v)),
            3: it.chan(tx, |chan| (v..v + n).try_for_each(|item| chan.try_publish(tx, item.into())))?
                => model.is_open.then(|| (v..v + n).try_for_each(|item| model.publish(item))),
            2: it.chan(tx, |chan| chan.is_full(tx))? => model.is_open.then(|| model.is_full()),
            1: it.chan(tx, |chan| chan.subscriber_count(tx))?
                => model.is_open.then(|| model.of.iter().flatten().count()),
            3: it.subscribers.fill(tx, s, || it.chan(tx, |chan| chan.subscribe(tx)))?
                => fill(&mut model.of[s], || Ok(model.is_open.then(Inbox::default)))?,
            2: it.subscribers.fill(tx, s, || it.subscriber(tx, from, |other| other.fork(tx)))?
                => { let copy = model.of[from].clone(); fill(&mut model.of[s], || Ok(copy))? },
            12: it.subscriber(tx, s, |it| it.recv(tx))?.transpose()?
                => model.try_recv(s).map(|next| next.ok_or(Retry)).transpose()?,
            3: it.subscriber(tx, s, |it| it.try_recv(tx))? => model.try_recv(s),
            3: it.subscriber(tx, s, |it| list(from_fn(|| it.try_recv(tx)).take(n as usize)))?
                => model.recv_up_to(s, n as usize),
            2: it.subscriber(tx, s, |it| it.len(tx))? => model.of[s].as_ref().map(|it| it.messages.len()),
            2: it.subscriber(tx, s, |it| it.is_empty(tx))?
                => model.of[s].as_ref().map(|it| it.messages.is_empty()),
        })
    }

    fn call(this: &Instance<Self>, rng: &mut Rng) -> Option<Call> {
        let s = rng.usize(..SLOTS);
        rng.bool().then(|| {
            one_of!(this, rng, (s), |it, model| {
                9: drop(it.subscribers.take(s)) => model.of[s] = None,
                1: drop(it.publisher.take(0)) => model.is_open = false,
            })
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |it, tx, model| {
            let rest = |it: &Subscriber<T>| list((0..it.len(tx) + 2).map_while(|_| it.try_recv(tx)));
            (it.chan(tx, |_| ())?, [0, 1, 2].map(|s| it.subscriber(tx, s, rest).unwrap()))
        } => {
            let len = |model: &Inboxes, s: usize| model.of[s].as_ref().map_or(0, |it| it.messages.len());
            (model.is_open.then_some(()), [0, 1, 2].map(|s| model.recv_up_to(s, len(model, s) + 2)))
        })
    }
}
