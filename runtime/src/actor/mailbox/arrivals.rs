//! Where letters wait, outside the mailbox's variables.
//!
//! A send writes one variable: the count, with a pointer to the newest envelope, which points to the
//! one before. A receive only takes a number. What has committed can never change, so any attempt
//! may *collect* it: unlink the envelopes and file them by number, for whoever takes that number.

use super::Envelope;
use crate::util::lock;
use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

/// The room that stays allocated however few letters there are.
const KEPT_SLOTS: usize = 64;

/// An envelope, whatever the type of its message.
pub(super) trait Link: Any + Send + Sync {
    fn take_previous(&self) -> Chain;
}

/// Envelopes, from the newest back to the first that has not been collected.
#[derive(Clone, Default)]
pub(super) struct Chain(pub Option<Arc<dyn Link>>);

impl Drop for Chain {
    /// A loop, because an undone transaction may have sent too many for the stack.
    #[inline]
    fn drop(&mut self) {
        while let Some(link) = self.0.take().filter(|link| Arc::strong_count(link) == 1) {
            self.0 = link.take_previous().0.take();
        }
    }
}

/// The collected envelopes. No user code runs under the lock.
pub(super) struct Arrivals<M>(Mutex<Slots<M>>);

/// A slot for each number from `first` on. A pool's workers may empty them out of order.
struct Slots<M> {
    first: u64,
    slots: VecDeque<Option<Envelope<M>>>,
}

impl<M: Send + 'static> Arrivals<M> {
    pub fn new() -> Self {
        Self(Mutex::new(Slots { first: 0, slots: VecDeque::new() }))
    }

    /// Sees to it that envelope `number` has been collected. `count` sends have committed, and the
    /// last of them made `newest`.
    pub fn collect(&self, number: u64, count: u64, newest: &Chain) {
        let Slots { first, slots } = &mut *lock(&self.0);
        let start = slots.len();
        if number < *first + start as u64 {
            return;
        }
        slots.resize_with((count - *first) as usize, || None);
        let mut chain = newest.clone();
        for slot in slots.range_mut(start..).rev() {
            let link = chain.0.take().expect("an envelope for each send");
            chain = link.take_previous();
            *slot = Some(Envelope::from_link(link));
        }
    }

    /// Removes a collected envelope, for the one worker whose number it is.
    pub fn remove(&self, number: u64) -> Envelope<M> {
        let Slots { first, slots } = &mut *lock(&self.0);
        let envelope = slots[(number - *first) as usize].take();
        while let Some(None) = slots.front() {
            slots.pop_front();
            *first += 1;
        }
        if slots.capacity() > KEPT_SLOTS.max(8 * slots.len()) {
            slots.shrink_to(KEPT_SLOTS.max(2 * slots.len()));
        }
        envelope.expect("a number is taken once")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::mailbox::Letter;

    fn extend<M: Send + 'static>(chain: Chain, messages: impl Iterator<Item = M>) -> Chain {
        messages.fold(chain, |chain, message| Letter::new(message).seal().link_after(&chain))
    }

    #[test]
    fn numbers_can_be_collected_again_and_removed_in_any_order() {
        let (arrivals, older) = (Arrivals::<u64>::new(), extend(Chain::default(), 0..2_u64));
        let newer = extend(older.clone(), 2..5_u64);
        for (number, count, chain) in [(1, 2, &older), (3, 5, &newer), (0, 2, &older)] {
            arrivals.collect(number, count, chain);
            assert_eq!(arrivals.remove(number).open().message, number);
        }
        assert_eq!([4, 2].map(|number| arrivals.remove(number).open().message), [4, 2]);
        assert!(lock(&arrivals.0).slots.is_empty());
    }

    #[test]
    fn a_long_chain_is_dropped_without_a_deep_stack() {
        let message = Arc::new(());
        drop(extend(Chain::default(), std::iter::repeat_n(message.clone(), 100_000)));
        assert_eq!(Arc::strong_count(&message), 1);
    }
}
