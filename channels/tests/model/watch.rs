//! The watch channel.

use crate::item::Item;
use crate::slots::{SLOTS, Slots, fill};
use crate::structure::{Call, Instance, Step, Structure};
use fastrand::Rng;
use tvar_channels::{ClosedError, WatchReceiver, WatchSender, watch_channel};
use tvar_stm::{Retry, Tx, irrevocably};

pub struct Watch<T> {
    /// In the first slot, until it is dropped to close the channel.
    sender: Slots<WatchSender<T>>,
    receivers: Slots<WatchReceiver<T>>,
}

#[derive(Clone)]
pub struct Watched {
    value: u32,
    is_open: bool,
    has_seen: [Option<bool>; SLOTS],
}

impl Watched {
    fn send(&mut self, value: u32) {
        self.value = value;
        self.has_seen.iter_mut().flatten().for_each(|has_seen| *has_seen = false);
    }

    fn has_changed(&self, slot: usize) -> Option<Result<bool, ()>> {
        self.has_seen[slot].map(|seen| if seen && !self.is_open { Err(()) } else { Ok(!seen) })
    }

    fn mark(&mut self, slot: usize, has_seen: bool) -> Option<u32> {
        *self.has_seen[slot].as_mut()? = has_seen;
        Some(self.value)
    }

    fn changed(&mut self, slot: usize) -> Result<Option<Result<u32, ()>>, Retry> {
        match self.has_changed(slot) {
            Some(Ok(false)) => Err(Retry),
            Some(Err(())) => Ok(Some(Err(()))),
            _ => Ok(self.mark(slot, true).map(Ok)),
        }
    }
}

impl<T: Item> Watch<T> {
    fn has_changed(&self, tx: &Tx, slot: usize) -> Result<Option<Result<bool, ()>>, Retry> {
        self.receivers.with(tx, slot, |it| Ok(it.has_changed_tx(tx).map_err(|_: ClosedError| ())))
    }
}

impl<T: Item> Structure for Watch<T> {
    type Model = Watched;

    fn new(_: &mut Rng, _: u32) -> (Self, Watched) {
        let (sender, receiver) = watch_channel(T::from(0));
        let real = Watch { sender: Slots::new(), receivers: Slots::new() };
        irrevocably(|tx| real.sender.fill(tx, 0, || Ok(Some(sender)))).wait().unwrap();
        irrevocably(|tx| real.receivers.fill(tx, 0, || Ok(Some(receiver)))).wait().unwrap();
        (real, Watched { value: 0, is_open: true, has_seen: [Some(true), None, None] })
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (v, s) = (rng.u32(..3), rng.usize(..SLOTS).min(rng.usize(..SLOTS)));
        one_of!(this, rng, (v, s), |it, tx, model| {
            6: it.sender.with(tx, 0, |it| Ok(it.send_tx(tx, v.into())))?
                => model.is_open.then(|| model.send(v)),
            1: it.sender.with(tx, 0, |it| Ok(it.read(tx)))? => model.is_open.then_some(model.value),
            3: it.receivers.fill(tx, s, || it.sender.with(tx, 0, |it| Ok(it.subscribe_tx(tx))))?
                => fill(&mut model.has_seen[s], || Ok(model.is_open.then_some(true)))?,
            1: it.receivers.with(tx, s, |it| Ok(it.read(tx)))?
                => model.has_seen[s].map(|_| model.value),
            3: it.has_changed(tx, s)? => model.has_changed(s),
            6: it.receivers.with(tx, s, |it| Ok(it.changed_tx(tx)?.map_err(drop)))?
                => model.changed(s)?,
            2: it.receivers.with(tx, s, |it| Ok(it.mark_seen(tx)))? => model.mark(s, true),
            1: it.receivers.with(tx, s, |it| Ok(it.mark_unseen(tx)))?
                => model.mark(s, false).map(drop),
        })
    }

    fn call(this: &Instance<Self>, rng: &mut Rng) -> Option<Call> {
        let s = rng.usize(..SLOTS);
        rng.bool().then(|| {
            one_of!(this, rng, (s), |it, model| {
                4: drop(it.receivers.take(s)) => model.has_seen[s] = None,
                1: drop(it.sender.take(0)) => model.is_open = false,
            })
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |it, tx, model| {
            let value = |s| it.receivers.with(tx, s, |it| Ok(it.read(tx))).unwrap();
            let own = it.sender.with(tx, 0, |it| Ok(it.read(tx)))?;
            (own, [0, 1, 2].map(|s| value(s).zip(it.has_changed(tx, s).unwrap())))
        } => {
            let own = model.is_open.then_some(model.value);
            (own, [0, 1, 2].map(|s| Some(model.value).zip(model.has_changed(s))))
        })
    }
}
