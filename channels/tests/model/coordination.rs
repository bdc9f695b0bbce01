//! The semaphore, the barrier and the promise.

use crate::item::Item;
use crate::slots::{SLOTS, Slots, fill};
use crate::structure::{Call, Instance, Step, Structure};
use fastrand::Rng;
use std::mem::replace;
use tvar_channels::{Arrival, Permit, TBarrier, TPromise, TSemaphore};
use tvar_stm::{Retry, check};

pub struct Semaphore {
    semaphore: TSemaphore,
    permits: Slots<Permit>,
}

#[derive(Clone)]
pub struct Permits {
    available: usize,
    is_closed: bool,
    held: [Option<usize>; SLOTS],
}

impl Permits {
    fn acquire(&mut self, permits: usize) -> Result<(), Retry> {
        check(!self.is_closed)?;
        Ok(self.available = self.available.checked_sub(permits).ok_or(Retry)?)
    }

    fn acquire_or_closed(&mut self, permits: usize) -> Result<Option<()>, Retry> {
        (!self.is_closed).then(|| self.acquire(permits)).transpose()
    }

    fn hold(&mut self, slot: usize, permits: usize) -> Result<bool, Retry> {
        let mut held = self.held[slot];
        let is_filled = fill(&mut held, || self.acquire(permits).map(|()| Some(permits)))?;
        self.held[slot] = held;
        Ok(is_filled)
    }
}

impl Structure for Semaphore {
    type Model = Permits;

    fn new(rng: &mut Rng, _: u32) -> (Self, Permits) {
        let available = rng.usize(..4);
        let real = Semaphore { semaphore: TSemaphore::new(available), permits: Slots::new() };
        (real, Permits { available, is_closed: false, held: [None; SLOTS] })
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (n, s) = (rng.choice([0, 1, 1, 1, 2, 2, 3, 5]).unwrap(), rng.usize(..SLOTS));
        one_of!(this, rng, (n, s), |it, tx, model| {
            20: it.semaphore.acquire(tx, n)? => model.acquire(n)?,
            10: it.semaphore.acquire_or_closed(tx, n)?.ok() => model.acquire_or_closed(n)?,
            8: it.semaphore.try_acquire(tx, n) => model.acquire(n).is_ok(),
            25: it.semaphore.release(tx, n) => model.available += n,
            8: it.semaphore.available(tx) => model.available,
            8: it.permits.fill(tx, s, || it.semaphore.permit_tx(tx, n).map(Some))? => model.hold(s, n)?,
            2: it.semaphore.is_closed_tx(tx) => model.is_closed,
            1: it.semaphore.close_tx(tx) => !replace(&mut model.is_closed, true),
        })
    }

    fn call(this: &Instance<Self>, rng: &mut Rng) -> Option<Call> {
        let (n, s) = (rng.usize(1..4), rng.usize(..SLOTS));
        Some(one_of!(this, rng, (n, s), |it, model| {
            8: it.semaphore.permit(n).await.forget() => model.acquire(n)?,
            6: it.semaphore.permit_or_closed(n).await.ok().map(Permit::forget)
                => model.acquire_or_closed(n)?,
            4: it.semaphore.try_permit(n).map(Permit::forget) => model.acquire(n).ok(),
            10: drop(it.permits.take(s)) => model.available += model.held[s].take().unwrap_or(0),
            3: it.permits.take(s).map(Permit::forget) => model.held[s].take().map(drop),
            1: it.semaphore.close() => !replace(&mut model.is_closed, true),
        }))
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |it, tx, model| {
            let held = [0, 1, 2].map(|s| it.permits.with(tx, s, |_| Ok(())).unwrap());
            (it.semaphore.available(tx), it.semaphore.is_closed_tx(tx), held)
        } => (model.available, model.is_closed, model.held.map(|held| held.map(drop))))
    }
}

pub struct Barrier {
    barrier: TBarrier,
    arrivals: Slots<Arrival>,
}

#[derive(Clone)]
pub struct Rounds {
    parties: usize,
    arrivals: [Option<Arrived>; SLOTS],
}

#[derive(Clone, Copy)]
struct Arrived {
    has_passed: bool,
    is_leader: bool,
}

impl Rounds {
    fn waiting(&self) -> usize {
        self.arrivals.iter().flatten().filter(|arrival| !arrival.has_passed).count()
    }

    fn arrive(&mut self, slot: usize) -> bool {
        let (is_free, is_leader) =
            (self.arrivals[slot].is_none(), self.waiting() + 1 == self.parties);
        if is_free {
            self.arrivals[slot] = Some(Arrived { has_passed: false, is_leader });
            self.arrivals.iter_mut().flatten().for_each(|arrival| arrival.has_passed |= is_leader);
        }
        is_free
    }

    fn passed(&self, slot: usize) -> Result<Option<bool>, Retry> {
        self.arrivals[slot].map(|it| check(it.has_passed).map(|()| it.is_leader)).transpose()
    }
}

impl Barrier {
    fn passed(&self, tx: &tvar_stm::Tx, slot: usize) -> Result<Option<bool>, Retry> {
        self.arrivals.with(tx, slot, |it| it.passed(tx).map(|()| it.is_leader()))
    }
}

impl Structure for Barrier {
    type Model = Rounds;

    fn new(rng: &mut Rng, _: u32) -> (Self, Rounds) {
        let parties = rng.usize(1..=SLOTS);
        let real = Barrier { barrier: TBarrier::new(parties), arrivals: Slots::new() };
        (real, Rounds { parties, arrivals: [None; SLOTS] })
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let s = rng.usize(..SLOTS);
        one_of!(this, rng, (s), |it, tx, model| {
            3: it.arrivals.fill(tx, s, || Ok(Some(it.barrier.arrive(tx))))? => model.arrive(s),
            2: it.passed(tx, s)? => model.passed(s)?,
            1: it.barrier.waiting(tx) => model.waiting(),
        })
    }

    fn call(this: &Instance<Self>, rng: &mut Rng) -> Option<Call> {
        let s = rng.usize(..SLOTS);
        Some(op!(this, (s), |it, model| drop(it.arrivals.take(s)) => model.arrivals[s] = None))
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |it, tx, model| (it.barrier.waiting(tx), [0, 1, 2].map(|s| it.passed(tx, s)))
            => (model.waiting(), [0, 1, 2].map(|s| model.passed(s))))
    }
}

pub type Promise<T> = TPromise<T>;

impl<T: Item> Structure for Promise<T> {
    type Model = Option<u32>;

    fn new(_: &mut Rng, _: u32) -> (Self, Option<u32>) {
        (TPromise::new(), None)
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let v = rng.u32(..1000);
        one_of!(this, rng, (v), |promise, tx, model| {
            1: promise.set(tx, v.into()) => model.is_none().then(|| *model = Some(v)).ok_or(v),
            3: promise.get(tx)? => model.ok_or(Retry)?,
            1: promise.try_get(tx) => model,
            1: promise.is_set(tx) => model.is_some(),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |promise, tx, model| promise.try_get(tx) => model)
    }
}
