//! Variables of three types, since tvar stores and reclaims each kind of value differently.

use super::INITIAL;
use std::hint::black_box;
use std::sync::Arc;
use tvar::{Retry, TVar, Tx, atomically};

/// What a dropped or torn value reads as. Nobody writes it, so the checker reports the read.
pub const DAMAGED: u64 = u64::MAX;

/// Every live [`Owning`] value holds a clone, so the count shows a leak.
pub type Census = Arc<()>;

/// A value that stands for a number.
pub trait Value: Send + Sync + 'static {
    fn number(&self) -> u64;
}

pub trait Make: Value + Clone {
    fn make(number: u64, census: &Census) -> Self;
}

impl Value for u64 {
    fn number(&self) -> u64 {
        *self
    }
}

impl Make for u64 {
    fn make(number: u64, _: &Census) -> Self {
        number
    }
}

/// Too large to be stored in line.
type Wide = [u64; 40];

impl Value for Wide {
    fn number(&self) -> u64 {
        if self.iter().all(|&copy| copy == self[0]) { self[0] } else { DAMAGED }
    }
}

impl Make for Wide {
    fn make(number: u64, _: &Census) -> Self {
        [number; 40]
    }
}

/// Has a destructor, which leaves a mark.
#[derive(Clone)]
pub struct Owning {
    number: u64,
    _counted: Census,
}

impl Drop for Owning {
    fn drop(&mut self) {
        self.number = DAMAGED;
        black_box(self);
    }
}

impl Value for Owning {
    fn number(&self) -> u64 {
        self.number
    }
}

impl Make for Owning {
    fn make(number: u64, census: &Census) -> Self {
        Owning { number, _counted: census.clone() }
    }
}

/// What a read gave.
pub enum Reading<'t> {
    /// It has to stay as it is until the attempt ends.
    Borrowed(&'t dyn Value),
    Copied(u64),
}

impl Reading<'_> {
    pub fn number(&self) -> u64 {
        match *self {
            Reading::Borrowed(value) => value.number(),
            Reading::Copied(number) => number,
        }
    }
}

/// A `TVar` of any of those types, or a structure that stands for one. A step retries only if it has
/// had the attempt restarted.
pub trait Var: Sync {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry>;
    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry>;

    /// Replaces the number with what `change` makes of it.
    fn modify(&self, tx: &Tx, change: &dyn Fn(u64) -> u64) -> Result<(), Retry> {
        self.write(tx, change(self.read(tx)?.number()))
    }

    fn load(&self) -> u64 {
        atomically(|tx| Ok(self.read(tx)?.number())).wait()
    }

    fn store(&self, number: u64) {
        atomically(|tx| self.write(tx, number)).wait();
    }
}

struct Typed<T>(TVar<T>, Census);

impl<T: Make> Var for Typed<T> {
    fn read<'t>(&self, tx: &'t Tx) -> Result<Reading<'t>, Retry> {
        Ok(Reading::Borrowed(self.0.read(tx)))
    }

    fn write(&self, tx: &Tx, number: u64) -> Result<(), Retry> {
        Ok(self.0.write(tx, T::make(number, &self.1)))
    }

    fn modify(&self, tx: &Tx, change: &dyn Fn(u64) -> u64) -> Result<(), Retry> {
        Ok(self.0.modify(tx, |value| *value = T::make(change(value.number()), &self.1)))
    }

    fn load(&self) -> u64 {
        self.0.load().number()
    }

    fn store(&self, number: u64) {
        self.0.store(T::make(number, &self.1));
    }
}

/// `count` variables, of each type in turn.
pub fn variables(count: usize, census: &Census) -> Vec<Box<dyn Var>> {
    fn new<T: Make>(census: &Census) -> Box<dyn Var> {
        Box::new(Typed(TVar::new(T::make(INITIAL, census)), census.clone()))
    }
    let kinds = [new::<u64>, new::<Owning>, new::<Wide>];
    kinds.iter().cycle().take(count).map(|new| new(census)).collect()
}
