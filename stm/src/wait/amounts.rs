//! The waiters of a variable that holds an amount, by how much each needs.

use super::waiters::Interest;
use super::waker_queue::WakerQueue;
use std::collections::BTreeMap;
use std::task::Waker;

/// Neither map has an empty queue.
#[derive(Default)]
pub(super) struct Amounts {
    /// As of the last write that found a waiter. Whoever has joined since needs more than there
    /// really is, so an old value can wake one in vain but can leave none asleep.
    latest: u64,
    /// Those who have too little.
    short: BTreeMap<u64, WakerQueue>,
    /// Those who have enough, and wait for something else.
    served: BTreeMap<u64, WakerQueue>,
}

impl Amounts {
    /// Runs `change` on the queue for `interest`, which is about an amount.
    #[inline]
    pub(super) fn with_queue<R>(
        &mut self,
        interest: Interest,
        change: impl FnOnce(&mut WakerQueue) -> R,
    ) -> R {
        let (queues, need) = match interest {
            Interest::Turn(need) => (&mut self.short, need),
            Interest::FallBelow(need) => (&mut self.served, need),
            Interest::AnyWrite => unreachable!("it is not about an amount"),
        };
        let queue = queues.entry(need).or_default();
        let result = change(queue);
        if queue.is_empty() {
            queues.remove(&need);
        }
        result
    }

    /// Takes the oldest waiter for whom there is enough.
    pub(super) fn next(&mut self) -> Option<Waker> {
        let eligible = self.short.iter_mut().take_while(|(need, _)| **need <= self.latest);
        let (&need, queue) = eligible.min_by_key(|(_, queue)| queue.oldest())?;
        let (_, waker) = queue.pop()?;
        if queue.is_empty() {
            self.short.remove(&need);
        }
        Some(waker)
    }

    /// Takes those whom a write of `amount` wakes.
    pub(super) fn take_woken(&mut self, amount: u64, mut keep: impl FnMut(Waker)) {
        self.latest = amount;
        self.next().into_iter().for_each(&mut keep);
        while let Some(largest) = self.served.last_entry().filter(|entry| *entry.key() > amount) {
            largest.remove().take_woken(false, |_, waker| keep(waker));
        }
    }

    pub(super) fn take_queues(&mut self) -> impl Iterator<Item = WakerQueue> + use<> {
        let Amounts { short, served, .. } = std::mem::take(self);
        short.into_values().chain(served.into_values())
    }
}
