//! The counter, the maps, the set, the deque and the priority queue.

use crate::item::Item;
use crate::structure::{Instance, Step, Structure, from_both_ends, list, sorted};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::iter::successors;
use std::mem::replace;
use std::ops::Bound;
use tvar_channels::{Cursor, TCounter, TDeque, TMap, TOrdMap, TPriorityQueue, TSet};
use tvar_stm::Retry;

/// Nothing half of the time, and otherwise up to `scale` numbers below it.
fn first_items(rng: &mut Rng, scale: u32) -> Vec<u32> {
    let count = if rng.bool() { 0 } else { rng.u32(..=scale) };
    list((0..count).map(|_| rng.u32(..scale)))
}

pub type Counter = TCounter;

impl Structure for Counter {
    type Model = i64;

    fn new(rng: &mut Rng, _: u32) -> (Self, i64) {
        let value = rng.choice([0, 0, 1, i64::MAX]).unwrap();
        (TCounter::new(value), value)
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let n = rng.i64(-2..=3);
        one_of!(this, rng, (n), |counter, tx, model| {
            5: counter.add(tx, n) => *model = model.wrapping_add(n),
            4: counter.get(tx) => model,
            1: counter.set(tx, n) => *model = n,
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |counter, tx, model| counter.get(tx) => model)
    }
}

/// The operations that both maps have. `$order` makes an iterator comparable.
macro_rules! map_step {
    ($this:ident, $rng:ident, $order:ident) => {{
        let (k, v, n) = ($this.number($rng), $rng.u32(..1000), $this.number($rng));
        let swap = move |value: &mut T| replace(value, v.into());
        one_of!($this, $rng, (k, v, n), |map, tx, model| {
            6: map.get(tx, &T::from(k)) => model.get(&k),
            1: map.get_key_value(tx, &T::from(k)) => model.get_key_value(&k),
            3: map.contains_key(tx, &T::from(k)) => model.contains_key(&k),
            8: map.insert(tx, k.into(), v.into()) => _ = model.insert(k, v),
            3: map.replace(tx, k.into(), v.into()) => model.insert(k, v),
            5: map.remove(tx, &T::from(k)) => _ = model.remove(&k),
            3: map.take(tx, &T::from(k)) => model.remove(&k),
            3: map.modify(tx, &T::from(k), swap) => model.get_mut(&k).map(|old| replace(old, v)),
            2: map.modify_or_default(tx, k.into(), swap) => model.insert(k, v).unwrap_or(0),
            2: map.get_or_insert_with(tx, k.into(), || v.into()) => model.entry(k).or_insert(v),
            3: map.len(tx) => model.len(),
            2: map.is_empty(tx) => model.is_empty(),
            1: $order(map.iter(tx)) => list(model.iter()),
            1: $order(map.keys(tx)) => list(model.keys()),
            1: sorted(map.values(tx)) => sorted(model.values()),
            1: map.clear(tx) => model.clear(),
            1: map.retain(tx, |key, value| (key.number() + value.number()) % 3 == 0)
                => model.retain(|key, value| (key + *value) % 3 == 0),
            3: (k..k + n).for_each(|key| map.insert(tx, key.into(), v.into()))
                => model.extend((k..k + n).map(|key| (key, v))),
            2: (k / 2..k + n).for_each(|key| map.remove(tx, &T::from(key)))
                => model.retain(|key, _| !(k / 2..k + n).contains(key)),
        })
    }};
}

fn first_entries<T: Item, M: FromIterator<(T, T)>>(
    rng: &mut Rng,
    scale: u32,
) -> (M, BTreeMap<u32, u32>) {
    let entries = list(first_items(rng, scale).into_iter().zip(0..));
    (entries.iter().map(|&(k, v)| (k.into(), v.into())).collect(), entries.into_iter().collect())
}

pub type Map<T> = TMap<T, T>;

impl<T: Item> Structure for Map<T> {
    type Model = BTreeMap<u32, u32>;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Self::Model) {
        if rng.bool() { Default::default() } else { first_entries(rng, scale) }
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        if rng.u8(..40) > 0 {
            return map_step!(this, rng, sorted);
        }
        let count = this.number(rng) as usize;
        op!(this, (count), |map, tx, model| {
            let page = |from| map.scan(tx, from, count);
            let pages = successors(Some(page(Cursor::START)), |(_, next)| next.map(page));
            sorted(pages.flat_map(|(pairs, _)| pairs))
        } => list(model.iter()))
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |map, tx, model| (map.len(tx), sorted(map.iter(tx)))
            => (model.len(), list(model.iter())))
    }
}

pub type OrdMap<T> = TOrdMap<T, T>;

impl<T: Item> Structure for OrdMap<T> {
    type Model = BTreeMap<u32, u32>;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Self::Model) {
        if rng.bool() { Default::default() } else { first_entries(rng, scale) }
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        if rng.u8(..3) > 0 {
            return map_step!(this, rng, list);
        }
        let (low, n, ends) = (this.number(rng), this.number(rng), rng.u32(..1 << 12));
        let mut bound =
            |key| rng.choice([Bound::Included(key), Bound::Excluded(key), Bound::Unbounded]);
        let (from, to) = (bound(low).unwrap(), bound(low + 1 + n / 4).unwrap());
        let range = move || (from.map(T::from), to.map(T::from));
        one_of!(this, rng, (from, to, n, ends), |map, tx, model| {
            2: map.first_key_value(tx) => model.first_key_value(),
            2: map.last_key_value(tx) => model.last_key_value(),
            2: map.pop_first(tx) => model.pop_first(),
            2: map.pop_last(tx) => model.pop_last(),
            1: list((0..n).map_while(|_| map.pop_first(tx))) => list((0..n).map_while(|_| model.pop_first())),
            1: list((0..n).map_while(|_| map.pop_last(tx))) => list((0..n).map_while(|_| model.pop_last())),
            3: list(map.range(tx, range())) => list(model.range((from, to))),
            1: list(map.range(tx, range()).rev()) => list(model.range((from, to)).rev()),
            2: map.range(tx, range()).next() => model.range((from, to)).next(),
            2: from_both_ends(map.range(tx, range()), ends) => from_both_ends(model.range((from, to)), ends),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |map, tx, model| (map.len(tx), list(map.iter(tx)))
            => (model.len(), list(model.iter())))
    }
}

pub type Set<T> = TSet<T>;

impl<T: Item> Structure for Set<T> {
    type Model = BTreeSet<u32>;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Self::Model) {
        let items = first_items(rng, scale);
        (items.iter().map(|&item| T::from(item)).collect(), items.into_iter().collect())
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (k, n) = (this.number(rng), this.number(rng));
        one_of!(this, rng, (k, n), |set, tx, model| {
            4: set.contains(tx, &T::from(k)) => model.contains(&k),
            1: set.get(tx, &T::from(k)) => model.get(&k),
            6: set.insert(tx, k.into()) => model.insert(k),
            5: set.remove(tx, &T::from(k)) => model.remove(&k),
            2: set.len(tx) => model.len(),
            1: set.is_empty(tx) => model.is_empty(),
            1: sorted(set.iter(tx)) => list(model.iter()),
            1: set.clear(tx) => model.clear(),
            1: set.retain(tx, |item| item.number() < k) => model.retain(|&item| item < k),
            2: (k..k + n).filter(|&item| set.insert(tx, item.into())).count()
                => (k..k + n).filter(|&item| model.insert(item)).count(),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |set, tx, model| (set.len(tx), sorted(set.iter(tx)))
            => (model.len(), list(model.iter())))
    }
}

pub type Deque<T> = TDeque<T>;

impl<T: Item> Structure for Deque<T> {
    type Model = VecDeque<u32>;

    fn new(rng: &mut Rng, scale: u32) -> (Self, Self::Model) {
        let items = first_items(rng, scale);
        (items.iter().map(|&item| T::from(item)).collect(), items.into())
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (v, n, ends) = (rng.u32(..1000), this.number(rng), rng.u32(..1 << 12));
        let i = n as usize;
        one_of!(this, rng, (v, n, ends), |deque, tx, model| {
            4: deque.push_back(tx, v.into()) => model.push_back(v),
            4: deque.push_front(tx, v.into()) => model.push_front(v),
            4: deque.pop_front(tx)? => model.pop_front().ok_or(Retry)?,
            4: deque.pop_back(tx)? => model.pop_back().ok_or(Retry)?,
            1: deque.try_pop_front(tx) => model.pop_front(),
            1: deque.try_pop_back(tx) => model.pop_back(),
            2: deque.front(tx) => model.front(),
            2: deque.back(tx) => model.back(),
            2: deque.get(tx, i) => model.get(i),
            2: deque.set(tx, i, v.into()) => model.get_mut(i).map(|old| *old = v).ok_or(v),
            1: deque.insert(tx, i, v.into()) => (i <= model.len()).then(|| model.insert(i, v)).ok_or(v),
            1: deque.remove(tx, i) => model.remove(i),
            2: deque.len(tx) => model.len(),
            2: deque.is_empty(tx) => model.is_empty(),
            1: from_both_ends(deque.iter(tx), ends) => from_both_ends(model.iter(), ends),
            1: deque.iter(tx).nth_back(i) => model.iter().nth_back(i),
            1: deque.truncate(tx, i) => model.truncate(i),
            1: deque.clear(tx) => model.clear(),
            1: deque.retain(tx, |item| item.number() % 3 > 0) => model.retain(|item| item % 3 > 0),
            1: (v..v + n).for_each(|item| deque.push_back(tx, item.into())) => model.extend(v..v + n),
            1: (v..v + n).for_each(|item| deque.push_front(tx, item.into()))
                => (v..v + n).for_each(|item| model.push_front(item)),
            1: list((0..n).map_while(|_| deque.try_pop_front(tx)))
                => list((0..n).map_while(|_| model.pop_front())),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |deque, tx, model| list(deque.iter(tx)) => model)
    }
}

pub type PriorityQueue<T> = TPriorityQueue<T, T>;

/// Keeps the items in the order in which they pop.
fn push_by_priority(model: &mut VecDeque<(u32, u32)>, priority: u32, value: u32) {
    model.insert(model.partition_point(|item| item.0 >= priority), (priority, value));
}

impl<T: Item> Structure for PriorityQueue<T> {
    type Model = VecDeque<(u32, u32)>;

    fn new(_: &mut Rng, _: u32) -> (Self, Self::Model) {
        Default::default()
    }

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step {
        let (p, v, n) = (this.number(rng), rng.u32(..1000), this.number(rng));
        let batch = move || (v..v + n).map(move |v| (v * 31 % (p + 1), v));
        one_of!(this, rng, (p, v, n), |queue, tx, model| {
            8: queue.push(tx, p.into(), v.into()) => push_by_priority(model, p, v),
            6: queue.pop(tx)? => model.pop_front().ok_or(Retry)?,
            2: queue.try_pop(tx) => model.pop_front(),
            2: queue.peek(tx)? => model.front().ok_or(Retry)?,
            2: queue.try_peek(tx) => model.front(),
            1: list(queue.iter(tx)) => model,
            2: queue.len(tx) => model.len(),
            2: queue.is_empty(tx) => model.is_empty(),
            1: queue.clear(tx) => model.clear(),
            2: batch().for_each(|item| queue.push(tx, item.0.into(), item.1.into()))
                => batch().for_each(|(p, v)| push_by_priority(model, p, v)),
            2: list((0..n).map_while(|_| queue.try_pop(tx))) => list((0..n).map_while(|_| model.pop_front())),
        })
    }

    fn contents(this: &Instance<Self>) -> Step {
        op!(this, (), |queue, tx, model| list(std::iter::from_fn(|| queue.try_pop(tx))) => model)
    }
}
