//! A variable whose value goes when each of its readers has let go of it.
//!
//! The readers only read the variable, so they do not conflict. Their commits count down afterwards,
//! and the last one retires the value. That takes no further transaction, and so never waits.

use super::Origin;
use super::list::erased;
use crate::attempt::CountChange;
use crate::memory::{Count, Item};
use crate::{TVar, Tx};
use std::marker::PhantomData;

/// Holds a value until its count runs out. One that is replaced or dropped before that leaks.
pub struct Counted<T>(TVar<Option<Count>>, PhantomData<TVar<T>>);

impl<T: Send + Sync + 'static> Counted<T> {
    /// Makes an empty one that belongs to a structure.
    pub fn new(origin: &Origin) -> Self {
        Counted(origin.var(None), PhantomData)
    }

    /// Writes a value that lasts until it has been [released](Share::release) `count` times.
    #[inline(always)]
    pub fn write(&self, tx: &Tx, value: T, count: u64) {
        let context = tx.context();
        context.make_room_for_count();
        // SAFETY: the item is new.
        let count = unsafe { Count::new(erased(context.new_counted_item(value)), count) };
        self.0.access(tx).write_then(Some(count), |draft| {
            // SAFETY: it lies in a draft of the attempt.
            draft
                .iter()
                .for_each(|count| unsafe { context.change_count(count, CountChange::Made) });
        });
    }

    /// Reads the value, unless there is none or its count had run out before the attempt began.
    #[inline(always)]
    pub fn read<'t>(&self, tx: &'t Tx) -> Option<Share<'t, T>> {
        tx.context().make_room_for_count();
        let count = self.0.read(tx).as_ref()?;
        let item = count.item(tx.context().snapshot_without_priority())?;
        // SAFETY: `write` made it from a `T`, and it lasts until the attempt ends.
        Some(Share { tx, count, value: unsafe { Item::at(item.address).value() } })
    }

    /// Removes the value whatever its count, which conflicts with those who have read it.
    pub fn evict(&self, tx: &Tx) {
        tx.context().make_room_for_count();
        if let Some(count) = self.0.replace(tx, None) {
            // SAFETY: the attempt has just read it.
            unsafe { tx.context().change_count(count, CountChange::End) };
        }
    }
}

/// A counted value, as an attempt has read it.
///
/// A change of the count belongs to the attempt's latest write, which there has to be, and is undone
/// with it. When the count runs out, the waiters of `gate` are woken as by a write. They must have
/// read a variable that one of the releasing commits writes, or one that is parking can be missed.
pub struct Share<'t, T> {
    tx: &'t Tx,
    count: &'t Count,
    value: &'t T,
}

impl<'t, T> Share<'t, T> {
    /// The value.
    #[inline(always)]
    pub fn value(&self) -> &'t T {
        self.value
    }

    /// Adds one to the count, in the commit. That must depend on a share which keeps it above 0.
    #[inline]
    pub fn retain(&self) {
        self.change(CountChange::Raise);
    }

    /// Takes one from the count, after the commit.
    #[inline(always)]
    pub fn release(&self, gate: &TVar<()>) {
        self.change(CountChange::Lower(gate.owner().as_ref()));
    }

    #[inline(always)]
    fn change(&self, change: CountChange) {
        // SAFETY: the attempt has read the count, and the caller has any gate in hand.
        unsafe { self.tx.context().change_count(self.count, change) };
    }
}
