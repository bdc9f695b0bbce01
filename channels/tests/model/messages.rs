//! The queue, the box and the channels.

use crate::item::Item;
use crate::slots::{SLOTS, Slots, fill};
use crate::structure::{Call, Instance, Step, Structure, list};
use fastrand::Rng;
use std::collections::VecDeque;
use std::iter::from_fn;
use tvar_channels::{
    BroadcastError, Parcel, Receiver, SendError, Sender, Subscriber, TChan, TMVar, TQueue,
    TryRecvError, TrySendError, channel, unbounded_channel,
};
use tvar_stm::{Retry, Tx, atomically, check};

/// The model of a queue or a channel.
#[derive(Clone)]
pub struct Buffer {
    items: VecDeque<u32>,
    capacity: Option<usize>,
    is_closed: bool,
}

impl Buffer {
    fn new(rng: &mut Rng, scale: u32) -> Self {
        let capacity = (rng.u8(..3) > 0).then(|| rng.usize(1..=scale as usize));
        Buffer { items: VecDeque::new(), capacity, is_closed: false }
    }

    fn is_full(&self) -> bool {
        self.capacity.is_some_and(|capacity| self.items.len() >= capacity)
    }

    fn push(&mut self, value: u32) -> Result<(), u32> {
        if self.is_full() { Err(value) } else { Ok(self.items.push_back(value)) }
    }

    fn push_front(&mut self, value: u32) -> Result<(), u32> {
        if self.is_full() { Err(value) } else { Ok(self.items.push_front(value)) }
    }

    fn pop_many(&mut self, limit: u32) -> Vec<u32> {
        list((0..limit).map_while(|_| self.items.pop_front()))
    }

    fn send(&mut self, value: u32) -> Result<Result<(), SendError<u32>>, Retry> {
        if self.is_closed {
            Ok(Err(SendError(value)))
        } else {
            self.push(value).map(Ok).or(Err(Retry))
        }
    }

    fn try_send(&mut self, value: u32) -> Result<(), TrySendError<u32>> {
        Ok(self.send(value).or(Err(TrySendError::Full(value)))??)
    }

    fn recv(&mut self) -> Result<Option<u32>, Retry> {
        check(self.is_closed || !self.items.is_empty()).map(|()| self.items.pop_front())
    }

    fn close(&mut self) -> bool {
        !std::mem::replace(&mut self.is_closed, true)
    }
}

pub type Queue<T> = TQueue<T>;

impl<T: Item> Structure for Queue<T> {
    type Model = Buffer;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Buffer) {
        let model = Buffer::new(rng, scale);
        (model.capacity.map_or_else(TQueue::new, TQueue::bounded), model)
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (v, n) = (rng.u32(..1000), this.number(rng));
        one_of!(this, rng, (v, n), |queue, tx, model| {
            8: queue.push(tx, v.into())? => model.push(v).or(Err(Retry))?,
            2: queue.try_push(tx, v.into()) => model.push(v),
            2: queue.push_front(tx, v.into())? => model.push_front(v).or(Err(Retry))?,
            1: queue.try_push_front(tx, v.into()) => model.push_front(v),
            8: queue.pop(tx)? => model.items.pop_front().ok_or(Retry)?,
            2: queue.try_pop(tx) => model.items.pop_front(),
            2: queue.peek(tx)? => model.items.front().ok_or(Retry)?,
            1: queue.try_peek(tx) => model.items.front(),
            1: queue.drain(tx) => model.pop_many(u32::MAX),
            1: queue.clear(tx) => model.items.clear(),
            2: queue.len(tx) => model.items.len(),
            2: queue.is_empty(tx) => model.items.is_empty(),
            2: queue.is_full(tx) => model.is_full(),
            3: (v..v + n).try_for_each(|item| queue.try_push(tx, item.into()))
                => (v..v + n).try_for_each(|item| model.push(item)),
            1: (v..v + n).try_for_each(|item| queue.try_push_front(tx, item.into()))
                => (v..v + n).try_for_each(|item| model.push_front(item)),
            3: list((0..n).map_while(|_| queue.try_pop(tx))) => model.pop_many(n),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |queue, tx, model| (queue.capacity(), queue.drain(tx))
            => (model.capacity, &model.items))
    }
}

pub type MVar<T> = TMVar<T>;

impl<T: Item> Structure for MVar<T> {
    type Model = Option<u32>;

    fn new(rng: &mut Rng, _: u32) -> (Self, Option<u32>) {
        if rng.bool() { (TMVar::empty(), None) } else { (TMVar::new(1.into()), Some(1)) }
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let v = rng.u32(..1000);
        one_of!(this, rng, (v), |mvar, tx, model| {
            4: mvar.put(tx, v.into())? => check(model.replace(v).is_none())?,
            1: mvar.try_put(tx, v.into()) => model.is_none().then(|| *model = Some(v)).ok_or(v),
            1: mvar.write(tx, v.into()) => *model = Some(v),
            5: mvar.take(tx)? => model.take().ok_or(Retry)?,
            1: mvar.try_take(tx) => model.take(),
            2: mvar.peek(tx)? => model.ok_or(Retry)?,
            1: mvar.try_peek(tx) => model,
            1: mvar.replace(tx, v.into())? => model.replace(v).ok_or(Retry)?,
            1: mvar.is_empty(tx) => model.is_none(),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |mvar, tx, model| mvar.try_peek(tx) => model)
    }
}

pub struct Channel<T> {
    sender: Sender<T>,
    receiver: Receiver<T>,
}

impl<T: Item> Channel<T> {
    fn recv(&self, tx: &Tx) -> Result<Option<u32>, Retry> {
        self.receiver.recv_tx(tx)?.map(|parcel| parcel.inspect(tx, T::number)).transpose()
    }

    /// Stops at the last value, so a retry means that the attempt has been overtaken.
    fn recv_up_to(&self, tx: &Tx, limit: u32) -> Result<Vec<u32>, Retry> {
        let count = self.receiver.len_tx(tx).min(limit as usize);
        (0..count).map(|_| Ok(self.recv(tx)?.expect("it is not empty"))).collect()
    }

    /// Moves the first value to the back, without opening it.
    fn rotate(&self, tx: &Tx) -> Result<Option<bool>, Retry> {
        let resend = |parcel: Parcel<T>| Ok(self.sender.send_parcel(tx, &parcel)?.is_ok());
        self.receiver.recv_tx(tx)?.map(resend).transpose()
    }

    async fn recv_many(&self, limit: u32) -> Vec<T> {
        let mut values = Vec::new();
        assert_eq!(self.receiver.recv_many(&mut values, limit as usize).await, values.len());
        values
    }
}

impl<T: Item> Structure for Channel<T> {
    type Model = Buffer;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Buffer) {
        let model = Buffer::new(rng, scale);
        let (sender, receiver) = model.capacity.map_or_else(unbounded_channel, channel);
        (Channel { sender, receiver }, model)
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (v, n) = (rng.u32(..1000), this.number(rng));
        one_of!(this, rng, (v, n), |it, tx, model| {
            30: it.sender.send_tx(tx, v.into())? => model.send(v)?,
            25: it.recv(tx)? => model.recv()?,
            5: it.rotate(tx)? => model.recv()?.map(|v| model.send(v)).transpose()?.map(|sent| sent.is_ok()),
            5: it.sender.len_tx(tx) => model.items.len(),
            5: it.receiver.is_closed_tx(tx) => model.is_closed,
            1: it.receiver.close_tx(tx) => model.close(),
            10: (v..v + n).take_while(|&item| it.sender.send_tx(tx, item.into()).is_ok()).count()
                => (v..v + n).take_while(|&item| model.send(item).is_ok()).count(),
            8: it.recv_up_to(tx, n)? => model.pop_many(n),
        })
    }

    fn call(this: &Instance<Self>, rng: &mut Rng) -> Option<Call> {
        let (v, limit) = (rng.u32(..1000), 1 + this.number(rng).min(100));
        Some(one_of!(this, rng, (v, limit), |it, model| {
            12: it.sender.send(v.into()).await => model.send(v)?,
            8: it.sender.try_send(v.into()) => model.try_send(v),
            12: it.receiver.recv().await => model.recv()?,
            8: it.receiver.try_recv()
                => model.recv().map_or(Err(TryRecvError::Empty), |v| v.ok_or(TryRecvError::Closed)),
            4: it.recv_many(limit).await => list(model.recv()?.into_iter().chain(model.pop_many(limit - 1))),
            2: it.receiver.len() => model.items.len(),
            2: it.sender.closed().await => check(model.is_closed)?,
            1: it.sender.close() => model.close(),
        }))
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |it, tx, model| {
            (it.sender.capacity(), it.sender.is_closed_tx(tx), it.recv_up_to(tx, u32::MAX)?)
        } => (model.capacity, model.is_closed, &model.items))
    }
}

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
