//! The channels and collections, each made to stand for a variable so that the checker can judge it.
//!
//! Most keep a number as several items, whose count follows from it. So writes make them grow and
//! shrink, and a read that finds items of two writes, or too few, gives a number that nobody wrote.

use super::INITIAL;
use super::values::{Census, DAMAGED, Make, Owning, Reading, Value, Var};
use std::iter::from_fn;
use std::ops::Range;
use tvar::{
    Receiver, Retry, Sender, Subscriber, TChan, TCounter, TDeque, TMVar, TMap, TOrdMap,
    TPriorityQueue, TQueue, TSemaphore, TSet, Tx, atomically, unbounded_channel,
};

/// `count` variables. Those in a map share it, and so its nodes.
pub fn variables(count: usize, census: &Census, first_kind: usize) -> Vec<Box<dyn Var>> {
    let (map, ord_map) = (TMap::new(), TOrdMap::new());
    let new = |var: usize| -> Box<dyn Var> {
        let census = census.clone();
        match (first_kind + var) % 14 {
            0..3 => Box::new(InMap { map: map.clone(), var, census }),
            3..5 => Box::new(InOrdMap { map: ord_map.clone(), var, census }),
            5 => Box::new(TSet::new()),
            6 => Box::new((TQueue::new(), census)),
            7 => Box::new((TDeque::new(), census)),
            8 => Box::new((TPriorityQueue::new(), census)),
            9 => Box::new((TMVar::empty(), census)),
            10 => Box::new(TCounter::new(0)),
            11 => Box::new(TSemaphore::new(0)),
            12 => Box::new((unbounded_channel(), census)),
            _ => {
                let chan = TChan::new();
                Box::new((atomically(|tx| Ok(chan.subscribe(tx))).wait(), chan, census))
            }
        }
    };
    (0..count).map(new).inspect(|var| var.store(INITIAL)).collect()
}

fn places(number: u64) -> Range<u64> {
    0..1 + number % 7
}

fn items(number: u64, census: &Census) -> impl Iterator<Item = Owning> {
    places(number).map(move |_| Owning::make(number, census))
}

/// The number that all of `items` stand for.
fn agreed(items: impl IntoIterator<Item = u64>) -> u64 {
    let items: Vec<u64> = items.into_iter().collect();
    let is_whole = |&first: &u64| places(first).map(|_| first).eq(items.iter().copied());
    items.first().copied().filter(is_whole).unwrap_or(DAMAGED)
}

fn borrowed<'t>(items: impl Iterator<Item = &'t Owning>) -> Result<Reading<'t>, Retry> {
    let items: Vec<&Owning> = items.collect();
    Ok(match agreed(items.iter().map(|item| item.number())) {
        DAMAGED => Reading::Copied(DAMAGED),
        _ => Reading::Borrowed(items[0]),
    })
}

/// Reads by taking the items out, in a block that is undone.
fn taken<'t>(tx: &Tx, take: impl FnOnce() -> Result<u64, Retry>) -> Result<Reading<'t>, Retry> {
    let (Ok(number) | Err(number)) = tx.nested(|| Err(take()));
    number.map(Reading::Copied)
}

struct InMap {
    map: TMap<(usize, u64), Owning>,
    var: usize,
    census: Census,
}

impl Var for InMap {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        borrowed((0..).map_while(|place| self.map.get(tx, &(self.var, place))))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        for (place, item) in (0..).zip(items(number, &self.census)) {
            self.map.insert(tx, (self.var, place), item);
        }
        let mut surplus = places(number).end..;
        surplus.find(|&place| self.map.take(tx, &(self.var, place)).is_none());
        Ok(())
    }
}

/// The number is in the keys, so every write moves the entries.
struct InOrdMap {
    map: TOrdMap<(usize, u64, u64), Owning>,
    var: usize,
    census: Census,
}

impl InOrdMap {
    fn own_keys(&self) -> Range<(usize, u64, u64)> {
        (self.var, 0, 0)..(self.var + 1, 0, 0)
    }
}

impl Var for InOrdMap {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        let numbers = self.map.range(tx, self.own_keys()).map(|(_, item)| item.number());
        Ok(Reading::Copied(agreed(numbers)))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        let old: Vec<_> = self.map.range(tx, self.own_keys()).map(|(&key, _)| key).collect();
        old.iter().for_each(|key| self.map.remove(tx, key));
        for (place, item) in (0..).zip(items(number, &self.census)) {
            self.map.insert(tx, (self.var, number, place), item);
        }
        Ok(())
    }
}

impl Var for TSet<(u64, u64)> {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        let number = agreed(self.iter(tx).map(|item| item.0));
        Ok(Reading::Copied(if self.len(tx) == places(number).count() { number } else { DAMAGED }))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        if number.is_multiple_of(3) {
            self.clear(tx)
        } else {
            self.retain(tx, |_| false)
        }
        Ok(places(number).for_each(|place| _ = self.insert(tx, (number, place))))
    }
}

impl Var for (TQueue<Owning>, Census) {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        taken(tx, || Ok(agreed(self.0.drain(tx).iter().map(Owning::number))))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        let old = self.0.len(tx);
        items(number, &self.1).try_for_each(|item| self.0.push(tx, item))?;
        Ok((0..old).for_each(|_| _ = self.0.try_pop(tx)))
    }
}

impl Var for (TDeque<Owning>, Census) {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        borrowed(self.0.iter(tx))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        items(number, &self.1).for_each(|item| self.0.push_front(tx, item));
        Ok(self.0.truncate(tx, places(number).count()))
    }
}

impl Var for (TPriorityQueue<u64, Owning>, Census) {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        taken(tx, || Ok(agreed(from_fn(|| self.0.try_pop(tx)).map(|(_, item)| item.number()))))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        while self.0.try_pop(tx).is_some() {}
        Ok((0..).zip(items(number, &self.1)).for_each(|(at, item)| self.0.push(tx, at % 3, item)))
    }
}

impl Var for (TMVar<Owning>, Census) {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        Ok(self.0.try_peek(tx).map_or(Reading::Copied(DAMAGED), |item| Reading::Borrowed(item)))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        self.0.try_take(tx);
        self.0.put(tx, Owning::make(number, &self.1))
    }
}

impl Var for TCounter {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        Ok(Reading::Copied(self.get(tx) as u64))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        Ok(self.add(tx, number as i64 - self.get(tx)))
    }
}

impl Var for TSemaphore {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        Ok(Reading::Copied(self.available(tx) as u64))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        self.acquire(tx, self.available(tx))?;
        Ok(self.release(tx, number as usize))
    }
}

impl Var for ((Sender<Owning>, Receiver<Owning>), Census) {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        let receiver = &self.0.1;
        let next = |_| receiver.recv_tx(tx)?.expect("it is open").inspect(tx, Owning::number);
        taken(tx, || (0..receiver.len_tx(tx)).map(next).collect::<Result<Vec<_>, _>>().map(agreed))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        let ((sender, receiver), census) = self;
        (0..receiver.len_tx(tx)).try_for_each(|_| receiver.recv_tx(tx).map(drop))?;
        items(number, census).try_for_each(|item| sender.send_tx(tx, item).map(Result::unwrap))
    }
}

impl Var for (Subscriber<Owning>, TChan<Owning>, Census) {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        let messages = from_fn(|| self.0.try_recv(tx));
        taken(tx, || Ok(agreed(messages.map(|item| item.map_or(DAMAGED, |item| item.number())))))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        while self.0.try_recv(tx).is_some() {}
        items(number, &self.2).try_for_each(|item| self.1.publish(tx, item))
    }
}
