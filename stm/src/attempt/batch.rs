//! The lists of deferred work, in one box that the end of an attempt takes away whole.
//!
//! As with a `CellVec`, the lists are in place and whole whenever foreign code runs.

use crate::memory::Job;
use std::any::Any;
use std::cell::Cell;
use std::mem;
use std::sync::Arc;
use std::task::Waker;

/// A batch with this much room in any list has served a burst, and is not used again. It is a power
/// of two, so one comparison serves all the lists.
const BURST_CAPACITY: usize = 512;

/// A value that a transaction keeps alive while it waits.
pub(super) type Shared = Arc<dyn Any + Send + Sync>;

/// Which attempt asked for a value to be kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Age {
    LastRetry,
    ThisAttempt,
}

#[derive(Default)]
pub(super) struct Batch {
    pub(super) wakers: Vec<Waker>,
    /// The attempt's own counts, so that the last one never goes while it runs.
    pub(super) retained: Vec<(Shared, Age)>,
    pub(super) jobs: Vec<Job>,
    pub(super) hooks: Vec<Job>,
    next_spare: Option<Box<Batch>>,
}

#[derive(Default)]
pub(super) struct Batches {
    /// `None` until something is deferred.
    open: Cell<Option<Box<Batch>>>,
    spare: Cell<Option<Box<Batch>>>,
}

/// Fills a cell that has just been emptied, with no code to drop what is in it.
#[inline(always)]
fn refill(cell: &Cell<Option<Box<Batch>>>, batch: Option<Box<Batch>>) {
    mem::forget(cell.replace(batch));
}

impl Batches {
    /// Lends the open batch to `work`, which must not allocate, free or drop anything.
    #[inline(always)]
    pub(super) fn with<R>(&self, work: impl FnOnce(&mut Batch) -> R) -> Option<R> {
        let mut open = self.open.take();
        let result = open.as_deref_mut().map(work);
        refill(&self.open, open);
        result
    }

    #[inline(always)]
    pub(super) fn add<T>(&self, list: impl Fn(&mut Batch) -> &mut Vec<T> + Copy, item: T) {
        loop {
            if let Some(mut batch) = self.open.take().or_else(|| self.take_spare()) {
                let items = list(&mut batch);
                if items.len() < items.capacity() {
                    items.push(item);
                    return refill(&self.open, Some(batch));
                }
                refill(&self.open, Some(batch));
            }
            self.make_room(list);
        }
    }

    #[cold]
    fn make_room<T>(&self, list: impl Fn(&mut Batch) -> &mut Vec<T>) {
        let Some(len) = self.with(|batch| list(batch).len()) else {
            return self.recycle(Box::default());
        };
        let mut larger = Vec::with_capacity((2 * len).max(8));
        // The allocator may have added items.
        self.with(|batch| {
            let items = list(batch);
            if items.capacity() < larger.capacity() {
                larger.append(items);
                mem::swap(items, &mut larger);
            }
        });
    }

    #[inline(always)]
    fn take_spare(&self) -> Option<Box<Batch>> {
        let mut batch = self.spare.take()?;
        refill(&self.spare, batch.next_spare.take());
        Some(batch)
    }

    /// From here on, whatever is deferred goes into another batch.
    #[inline(always)]
    pub(super) fn close(&self) -> Option<Box<Batch>> {
        self.open.take()
    }

    /// Keeps an empty batch for later.
    #[inline(always)]
    pub(super) fn recycle(&self, mut batch: Box<Batch>) {
        let Batch { wakers, retained, jobs, hooks, next_spare } = &mut *batch;
        if wakers.capacity() | retained.capacity() | jobs.capacity() | hooks.capacity()
            < BURST_CAPACITY
        {
            mem::forget(mem::replace(next_spare, self.spare.take()));
            refill(&self.spare, Some(batch));
        }
    }
}
