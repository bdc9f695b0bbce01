//! The queue, the box, the channel and the oneshot.

use crate::item::Item;
use crate::structure::{Call, Instance, Step, Structure, list};
use fastrand::Rng;
use std::collections::VecDeque;
use std::sync::Mutex;
use tvar_channels::{
    ClosedError, OneshotReceiver, OneshotSender, Parcel, Receiver, Reservation, SendError, Sender,
    TMVar, TQueue, TryRecvError, TrySendError, channel, oneshot_channel, unbounded_channel,
};
use tvar_stm::{Retry, Tx, check};

/// The model of a queue or a channel.
#[derive(Clone)]
pub struct Buffer {
    items: VecDeque<u32>,
    capacity: Option<usize>,
    reserved: usize,
    is_closed: bool,
}

impl Buffer {
    fn new(rng: &mut Rng, scale: u32) -> Self {
        let capacity = (rng.u8(..3) > 0).then(|| rng.usize(1..=scale as usize));
        Buffer { items: VecDeque::new(), capacity, reserved: 0, is_closed: false }
    }

    fn is_full(&self) -> bool {
        self.capacity.is_some_and(|capacity| self.items.len() + self.reserved >= capacity)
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

    fn try_recv(&mut self) -> Result<u32, TryRecvError> {
        self.recv().or(Err(TryRecvError::Empty))?.ok_or(TryRecvError::Closed)
    }

    fn reserve(&mut self) -> Result<Result<(), SendError<()>>, Retry> {
        if self.is_closed {
            return Ok(Err(SendError(())));
        }
        check(!self.is_full()).map(|()| Ok(self.reserved += 1))
    }

    fn unreserve(&mut self) -> Option<()> {
        Some(self.reserved = self.reserved.checked_sub(1)?)
    }

    fn close(&mut self) -> bool {
        !std::mem::replace(&mut self.is_closed, true)
    }
}

pub type Queue<T> = TQueue<T>;

impl<T: Item> Structure for Queue<T> {
    type Model = Buffer;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Buffer) {
        let mut model = Buffer::new(rng, scale);
        if model.capacity.is_none() && rng.bool() {
            model.items.extend(0..rng.u32(..scale));
            return (model.items.iter().map(|&item| T::from(item)).collect(), model);
        }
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
            2: list(queue.iter(tx)) => model.items,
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
    reservations: Mutex<Vec<Reservation<T>>>,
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

    fn keep(&self, reservation: Reservation<T>) {
        self.reservations.lock().unwrap().push(reservation);
    }

    fn reservation(&self) -> Option<Reservation<T>> {
        self.reservations.lock().unwrap().pop()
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
        (Channel { sender, receiver, reservations: Mutex::default() }, model)
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (v, n) = (rng.u32(..1000), this.number(rng));
        one_of!(this, rng, (v, n), |it, tx, model| {
            30: it.sender.send_tx(tx, v.into())? => model.send(v)?,
            5: it.sender.send_parcel(tx, &Parcel::new(v.into()))?
                => model.send(v)?.map_err(|_| SendError(())),
            6: it.receiver.peek_tx(tx, T::number)? => model.clone().recv()?,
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
            8: it.receiver.try_recv() => model.try_recv(),
            4: it.recv_many(limit).await => list(model.recv()?.into_iter().chain(model.pop_many(limit - 1))),
            5: it.sender.reserve().await.map(|room| it.keep(room)) => model.reserve()?,
            2: it.sender.try_reserve().map(|room| it.keep(room))
                => model.reserve().map_or(Err(TrySendError::Full(())), |made| Ok(made?)),
            4: it.reservation().map(|room| room.send(v.into()))
                => model.unreserve().map(|()| model.send(v).unwrap()),
            3: it.reservation().map(drop) => model.unreserve(),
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

pub struct Oneshot<T>(OneshotSender<T>, OneshotReceiver<T>);

impl<T: Item> Oneshot<T> {
    fn recv(&self, tx: &Tx) -> Result<Result<u32, ClosedError>, Retry> {
        self.1.recv_tx(tx)?.map_or_else(|end| Ok(Err(end)), |it| it.inspect(tx, T::number).map(Ok))
    }
}

impl<T: Item> Structure for Oneshot<T> {
    type Model = Buffer;

    fn new(_: &mut Rng, _: u32) -> (Self, Buffer) {
        let (sender, receiver) = oneshot_channel();
        let model =
            Buffer { items: VecDeque::new(), capacity: None, reserved: 0, is_closed: false };
        (Oneshot(sender, receiver), model)
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let v = rng.u32(..1000);
        one_of!(this, rng, (v), |it, tx, model| {
            3: it.0.send_tx(tx, v.into()) => (model.send(v)?, model.close()).0,
            4: it.recv(tx)?.ok() => model.recv()?,
            2: it.0.is_closed_tx(tx) => model.is_closed,
            1: it.1.close_tx(tx) => model.close(),
        })
    }

    fn call(this: &Instance<Self>, rng: &mut Rng) -> Option<Call> {
        Some(one_of!(this, rng, (), |it, model| {
            2: it.1.try_recv() => model.try_recv(),
            1: it.0.closed().await => check(model.is_closed)?,
        }))
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |it, tx, model| it.recv(tx).map(Result::ok) => model.recv())
    }
}
