//! A count of permits, and a guard that gives them back.

use std::fmt;
use std::mem;
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically};

/// A count of permits that transactions take and give back.
///
/// [`acquire`](Self::acquire) and [`release`](Self::release) change the count and nothing else.
/// The methods named `permit` return a guard, which gives the permits back when it is dropped,
/// also by a panic or by cancelling its task. Clones share one count.
///
/// # Fairness
///
/// Those who wait for the same number of permits are woken one at a time, oldest first. Nothing is
/// reserved, so a steady flow of small requests can keep a large one waiting.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// use tvar_channels::{TQueue, TSemaphore};
/// use tvar_stm::atomically;
///
/// let (workers, jobs) = (TSemaphore::new(1), TQueue::new());
/// atomically(|tx| jobs.push(tx, "resize")).await;
///
/// // No permit is held while waiting for a job, and no job while waiting for a permit.
/// let (permit, job) = atomically(|tx| Ok((workers.permit_tx(tx, 1)?, jobs.pop(tx)?))).await;
/// assert_eq!(job, "resize");
/// assert!(workers.try_permit(1).is_none());
/// drop(permit);
/// assert!(workers.try_permit(1).is_some());
/// # }
/// ```
#[derive(Clone)]
pub struct TSemaphore {
    available: TVar<usize>,
    /// Has a line for each size of request. Apart from `available`, so that taking wakes nobody.
    released: TVar<()>,
}

impl TSemaphore {
    /// Creates a semaphore with this many permits, which may be 0.
    pub fn new(permits: usize) -> Self {
        TSemaphore { available: TVar::new(permits), released: TVar::new(()) }
    }

    /// Returns the number of permits that can be taken.
    pub fn available(&self, tx: &Tx) -> usize {
        *self.available.read(tx)
    }

    /// Takes permits, waiting until there are enough.
    pub fn acquire(&self, tx: &Tx, permits: usize) -> Result<(), Retry> {
        self.released.wait_in_turn(tx, permits as u64, || self.available(tx) >= permits)?;
        Ok(self.take(tx, permits))
    }

    /// Takes permits if there are enough, and returns whether it did.
    #[must_use]
    pub fn try_acquire(&self, tx: &Tx, permits: usize) -> bool {
        let enough = self.available(tx) >= permits;
        if enough {
            self.take(tx, permits);
        }
        enough
    }

    /// Adds permits, whether or not they were taken before.
    ///
    /// # Panics
    ///
    /// If the count would exceed `usize::MAX`.
    #[track_caller]
    pub fn release(&self, tx: &Tx, permits: usize) {
        if permits > 0 {
            let total = self.available(tx).checked_add(permits);
            let total = total.expect("the count of permits overflowed: start with fewer");
            self.available.write(tx, total);
            self.released.write(tx, ());
        }
    }

    /// Waits for permits and returns their guard.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has taken nothing.
    pub async fn permit(&self, permits: usize) -> Permit {
        atomically(|tx| self.acquire(tx, permits)).await;
        self.guard(Held::Settled(permits))
    }

    /// Like [`permit`](Self::permit), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_permit(&self, permits: usize) -> Permit {
        atomically(|tx| self.acquire(tx, permits)).wait();
        self.guard(Held::Settled(permits))
    }

    /// Like [`permit`](Self::permit), but gives `None` instead of waiting.
    #[track_caller]
    pub fn try_permit(&self, permits: usize) -> Option<Permit> {
        let taken = atomically(|tx| Ok(self.try_acquire(tx, permits))).wait();
        taken.then(|| self.guard(Held::Settled(permits)))
    }

    /// [`permit`](Self::permit) as a step of a transaction. If the step does not commit, the guard
    /// holds nothing.
    pub fn permit_tx(&self, tx: &Tx, permits: usize) -> Result<Permit, Retry> {
        self.acquire(tx, permits)?;
        let held = TVar::new(0);
        held.write(tx, permits);
        Ok(self.guard(Held::IfCommitted(held)))
    }

    fn take(&self, tx: &Tx, permits: usize) {
        if permits > 0 {
            let left = self.available(tx) - permits;
            self.available.write(tx, left);
            self.released.end_turn(tx, permits as u64, || left < permits);
        }
    }

    fn guard(&self, held: Held) -> Permit {
        Permit { semaphore: self.clone(), held }
    }
}

impl fmt::Debug for TSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TSemaphore").finish_non_exhaustive()
    }
}

/// Permits of a [`TSemaphore`], given back when this is dropped.
///
/// Inside a closure, that happens when the attempt ends, in a transaction of its own.
#[must_use = "the permits are given back as soon as this is dropped"]
pub struct Permit {
    semaphore: TSemaphore,
    held: Held,
}

enum Held {
    Nothing,
    Settled(usize),
    /// Stays 0 unless the step that took the permits commits.
    IfCommitted(TVar<usize>),
}

impl Permit {
    /// Keeps the permits taken, for good or until a [`TSemaphore::release`].
    pub fn forget(mut self) {
        self.held = Held::Nothing;
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let (semaphore, held) =
            (self.semaphore.clone(), mem::replace(&mut self.held, Held::Nothing));
        after_attempt(move || {
            let permits = match held {
                Held::Nothing => return,
                Held::Settled(permits) => permits,
                Held::IfCommitted(permits) => permits.load(),
            };
            atomically(|tx| Ok(semaphore.release(tx, permits))).wait();
        });
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").finish_non_exhaustive()
    }
}
