//! A meeting point for a fixed number of parties.

use crate::waiting::{check_outside_transaction, read_watched};
use std::fmt;
use std::future::poll_fn;
use tvar_stm::embedded::Origin;
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, atomically, check};

/// Lets a fixed number of parties wait for each other, round after round.
///
/// Arriving and passing are separate transactions, because nobody can see an arrival until it
/// commits. [`wait`](Self::wait) does both. Clones share one barrier.
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let barrier = tvar::TBarrier::new(2);
/// let (first, second) = tokio::join!(barrier.wait(), barrier.wait());
/// assert!(first != second, "one party of each round is its leader");
/// # }
/// ```
#[derive(Clone)]
pub struct TBarrier {
    parties: usize,
    arrived: TVar<usize>,
    /// Apart from `arrived`, so that only the last arrival wakes anybody.
    round: TVar<u64>,
    /// Whether the next arrival is the last. That is all that an arrival learns of the others.
    leader_is_next: TVar<bool>,
}

impl TBarrier {
    /// Creates a barrier that opens each time this many parties have arrived.
    ///
    /// # Panics
    ///
    /// If `parties` is 0.
    #[track_caller]
    pub fn new(parties: usize) -> Self {
        assert!(parties > 0, "a barrier for 0 parties could never open: use at least 1");
        let origin = Origin::here();
        let leader_is_next = origin.var(parties == 1);
        TBarrier { parties, arrived: origin.var(0), round: origin.var(0), leader_is_next }
    }

    /// Arrives and waits for the others. Gives `true` to the leader, who is the last to arrive.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future withdraws the arrival, unless the barrier has opened already.
    #[track_caller]
    pub fn wait(&self) -> impl Future<Output = bool> {
        let (arrive, mut passing) = (atomically(|tx| Ok(self.arrive(tx))), Poller::new());
        async move {
            let arrival = arrive.await;
            if !arrival.is_leader() {
                poll_fn(|cx| passing.poll(cx, |tx| arrival.passed(tx))).await;
            }
            arrival.is_leader()
        }
    }

    /// Like [`wait`](Self::wait), but blocks the thread. Not for async code.
    #[track_caller]
    pub fn blocking_wait(&self) -> bool {
        check_outside_transaction("blocking_wait", "arrive(tx)");
        let arrival = atomically(|tx| Ok(self.arrive(tx))).wait();
        atomically(|tx| arrival.passed(tx)).wait();
        arrival.is_leader()
    }

    /// Arrives as a step of a transaction, without waiting. Wait with [`Arrival::passed`] in a
    /// later one.
    pub fn arrive(&self, tx: &Tx) -> Arrival {
        // The first arrival of an attempt is the only one that the flag speaks for.
        if self.arrived.is_written(tx) {
            self.arrived.version(tx);
        }
        let leader = *self.leader_is_next.read(tx);
        let (arrived, round) = tx.unwatched(|| (*self.arrived.read(tx), *self.round.read(tx)));
        self.set_arrived(tx, if leader { 0 } else { arrived + 1 });
        if leader {
            self.round.write(tx, round + 1);
        }
        let counted = TVar::new(false);
        counted.write(tx, true);
        Arrival { barrier: self.clone(), round, leader, counted }
    }

    /// Returns the number of parties that have arrived in the present round.
    pub fn waiting(&self, tx: &Tx) -> usize {
        *read_watched(&self.arrived, tx)
    }

    fn set_arrived(&self, tx: &Tx, arrived: usize) {
        self.arrived.write(tx, arrived);
        let leader_is_next = arrived + 1 == self.parties;
        if leader_is_next != *self.leader_is_next.read(tx) {
            self.leader_is_next.write(tx, leader_is_next);
        }
    }
}

impl fmt::Debug for TBarrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TBarrier").field("parties", &self.parties).finish_non_exhaustive()
    }
}

/// One party's arrival at a [`TBarrier`]. Dropping it before the barrier opens withdraws it.
#[must_use = "the arrival is withdrawn as soon as this is dropped"]
pub struct Arrival {
    barrier: TBarrier,
    round: u64,
    leader: bool,
    /// Stays false unless the step that arrived commits.
    counted: TVar<bool>,
}

impl Arrival {
    /// Waits until all parties of this round have arrived.
    #[must_use = "this may have to wait, and has then done nothing: pass the `Retry` on with `?`"]
    pub fn passed(&self, tx: &Tx) -> Result<(), Retry> {
        check(*self.barrier.round.read(tx) > self.round).inspect_err(|_| {
            if self.counted.is_written(tx) {
                tx.warn_if_parked(
                    "a transaction waits at a barrier where nobody can see its arrival yet",
                );
            }
        })
    }

    /// Returns whether this was the last arrival of its round.
    pub fn is_leader(&self) -> bool {
        self.leader
    }
}

impl Drop for Arrival {
    fn drop(&mut self) {
        let (barrier, round, counted) = (self.barrier.clone(), self.round, self.counted.clone());
        let withdraw = move |tx: &Tx| {
            if *barrier.round.read(tx) == round && *counted.read(tx) {
                barrier.set_arrived(tx, barrier.waiting(tx) - 1);
            }
            Ok(())
        };
        after_attempt(|| atomically(withdraw).wait());
    }
}

impl fmt::Debug for Arrival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut arrival = f.debug_struct("Arrival");
        arrival.field("round", &self.round).field("leader", &self.leader).finish_non_exhaustive()
    }
}
