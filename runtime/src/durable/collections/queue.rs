//! A durable queue: an ordered table whose keys are consecutive numbers.

use std::fmt;
use std::sync::Arc;

use tvar_channels::TOrdMap;
use tvar_stm::{Retry, Stop, TVar, Tx};

use super::table::Table;
use crate::durable::codec::Data;
use crate::durable::error::Error;

/// A durable [`TQueue`](crate::TQueue), from [`Schema::queue`](crate::durable::Schema::queue), with
/// a row for each item. Clones share one queue.
///
/// An item that has been popped is gone, even if the process dies before dealing with it. If that
/// matters, move it to a [`Map`](super::Map) in the same transaction, and remove it when done.
///
/// # Fairness
///
/// An item wakes one waiting consumer, and a free place one waiting producer, oldest first.
pub struct Queue<T: Data> {
    pub(crate) table: Arc<Table<TOrdMap<i64, T>>>,
    capacity: Option<usize>,
    /// Consumers and producers wait in turn on these.
    pushed: TVar<()>,
    popped: TVar<()>,
}

impl<T: Data> Queue<T> {
    pub(crate) fn new(table: Arc<Table<TOrdMap<i64, T>>>, capacity: Option<usize>) -> Self {
        Self { table, capacity, pushed: TVar::new(()), popped: TVar::new(()) }
    }

    /// Adds an item at the back. A bounded queue waits for room.
    pub fn push<E: From<Error>>(&self, tx: &Tx, item: T) -> Result<(), Stop<E>> {
        self.add(tx, item, |items| items.last_key_value(tx).map(|(last, _)| last + 1))
    }

    /// Adds an item at the front, to be popped next. A bounded queue waits for room.
    pub fn push_front<E: From<Error>>(&self, tx: &Tx, item: T) -> Result<(), Stop<E>> {
        self.add(tx, item, |items| items.first_key_value(tx).map(|(first, _)| first - 1))
    }

    fn add<E: From<Error>>(
        &self,
        tx: &Tx,
        item: T,
        key: impl FnOnce(&TOrdMap<i64, T>) -> Option<i64>,
    ) -> Result<(), Stop<E>> {
        if self.capacity.is_some() {
            self.table.memory.check_owner(tx).map_err(Error::into_stop)?;
            self.popped.wait_in_turn(tx, 0, || !self.is_full(tx))?;
        }
        self.table.set(tx, key(self.table.entries(tx)).unwrap_or(0), Some(item))?;
        self.pushed.write(tx, ());
        Ok(self.popped.end_turn(tx, 0, || self.is_full(tx)))
    }

    /// Removes the first item, waiting for one. On a follower it fails at once.
    pub fn pop<E: From<Error>>(&self, tx: &Tx) -> Result<T, Stop<E>> {
        self.table.memory.check_owner(tx).map_err(Error::into_stop)?;
        self.pushed.wait_in_turn(tx, 0, || !self.is_empty(tx))?;
        let item = self.try_pop(tx)?.ok_or(Retry)?;
        self.pushed.end_turn(tx, 0, || self.is_empty(tx));
        Ok(item)
    }

    /// Removes the first item, if there is one.
    pub fn try_pop<E: From<Error>>(&self, tx: &Tx) -> Result<Option<T>, Stop<E>> {
        let first = self.table.remove(tx, self.table.entries(tx).first_key_value(tx))?;
        if first.is_some() && self.capacity.is_some() {
            self.popped.write(tx, ());
        }
        Ok(first.map(|(_, item)| item.clone()))
    }

    /// The first item, waiting for one.
    pub fn peek<'t>(&self, tx: &'t Tx) -> Result<&'t T, Retry> {
        self.try_peek(tx).ok_or(Retry)
    }

    /// The first item, if there is one.
    pub fn try_peek<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        self.table.entries(tx).first_key_value(tx).map(|(_, item)| item)
    }

    /// Visits the items from front to back.
    pub fn iter<'t>(&self, tx: &'t Tx) -> impl DoubleEndedIterator<Item = &'t T> + use<'t, T> {
        self.table.entries(tx).values(tx)
    }

    /// The number of items.
    pub fn len(&self, tx: &Tx) -> usize {
        self.table.entries(tx).len(tx)
    }

    /// Whether there are no items.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.table.entries(tx).is_empty(tx)
    }

    /// Whether a push would wait for room.
    pub fn is_full(&self, tx: &Tx) -> bool {
        self.capacity.is_some_and(|capacity| self.len(tx) >= capacity)
    }

    /// The bound, if there is one.
    pub fn capacity(&self) -> Option<usize> {
        self.capacity
    }
}

impl<T: Data> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self {
            table: Arc::clone(&self.table),
            capacity: self.capacity,
            pushed: self.pushed.clone(),
            popped: self.popped.clone(),
        }
    }
}

impl<T: Data> fmt::Debug for Queue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Queue({})", self.table)
    }
}
