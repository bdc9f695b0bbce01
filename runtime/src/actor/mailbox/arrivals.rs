//! Where letters wait, outside the mailbox's variables.
//!
//! An attempt that sends *files* its letter with the key of the one before, and writes one
//! variable: the count, with the newest key. If it is undone, it takes the letter back. A receive
//! only takes a number. What has committed can never change, so any attempt may *collect* it: follow
//! the keys back and list them by number, for whoever takes that number.

use super::letter::Contents;
use crate::util::lock;
use slab::Slab;
use std::collections::VecDeque;
use std::sync::Mutex;

/// The memory for letters that an empty mailbox keeps.
const KEPT_BYTES: usize = 4096;

/// Where a letter is filed.
#[derive(Clone, Copy, Default)]
pub(in crate::actor) struct Key(usize);

/// No user code runs under the lock.
pub(super) struct Arrivals<M>(Mutex<Files<M>>);

struct Files<M> {
    /// Each with the key of the letter before it.
    letters: Slab<(Contents<M>, Key)>,
    /// A key for each number from `first` on. A pool's workers may take them out of order.
    collected: VecDeque<Option<Key>>,
    first: u64,
}

impl<M> Arrivals<M> {
    pub fn new() -> Self {
        Self(Mutex::new(Files { letters: Slab::new(), collected: VecDeque::new(), first: 0 }))
    }

    #[inline]
    pub fn file(&self, contents: Contents<M>, previous: Key) -> Key {
        Key(lock(&self.0).letters.insert((contents, previous)))
    }

    /// Removes a letter whose send has not committed.
    pub fn take_back(&self, key: Key) -> Contents<M> {
        lock(&self.0).remove(key)
    }

    /// Sees to it that letter `number` has been collected. `count` sends have committed, and the
    /// last of them filed `newest`.
    pub fn collect(&self, number: u64, count: u64, newest: Key) {
        let Files { letters, collected, first } = &mut *lock(&self.0);
        let start = collected.len();
        if number < *first + start as u64 {
            return;
        }
        collected.resize((count - *first) as usize, None);
        let mut key = newest;
        for slot in collected.range_mut(start..).rev() {
            (*slot, key) = (Some(key), letters[key.0].1);
        }
    }

    /// Removes a letter if it has been collected, for the one worker whose number it is.
    #[inline]
    pub fn take(&self, number: u64) -> Option<Contents<M>> {
        let files = &mut *lock(&self.0);
        let key = files.collected.get_mut(number.checked_sub(files.first)? as usize)?.take()?;
        while let Some(None) = files.collected.front() {
            files.collected.pop_front();
            files.first += 1;
        }
        Some(files.remove(key))
    }
}

impl<M> Files<M> {
    #[inline]
    fn remove(&mut self, key: Key) -> Contents<M> {
        let (contents, _) = self.letters.remove(key.0);
        let bytes = self.letters.capacity() * size_of::<(Contents<M>, Key)>();
        if self.letters.is_empty() && bytes > KEPT_BYTES {
            (self.letters, self.collected) = Default::default();
        }
        contents
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::mailbox::Letter;
    use std::ops::Range;

    fn extend(arrivals: &Arrivals<u64>, newest: Key, messages: Range<u64>) -> Key {
        messages.fold(newest, |key, n| arrivals.file(Contents::Ready(Letter::new(n)), key))
    }

    #[test]
    fn numbers_can_be_collected_again_and_taken_in_any_order() {
        let arrivals = Arrivals::new();
        let take = |number| arrivals.take(number).map(|contents| contents.open().message);
        let older = extend(&arrivals, Key::default(), 0..2);
        let undone = extend(&arrivals, older, 99..100);
        let newer = extend(&arrivals, older, 2..5);
        assert_eq!(take(0), None);
        for (number, count, newest) in [(1, 2, older), (3, 5, newer), (0, 2, older)] {
            arrivals.collect(number, count, newest);
            assert_eq!(take(number), Some(number));
        }
        assert_eq!([4, 2, 5].map(take), [Some(4), Some(2), None]);
        assert_eq!(arrivals.take_back(undone).open().message, 99);
    }

    #[test]
    fn memory_returns_after_a_burst() {
        let arrivals = Arrivals::new();
        arrivals.collect(0, 1000, extend(&arrivals, Key::default(), 0..1000));
        assert!((0..1000).all(|number| arrivals.take(number).is_some()));
        let files = lock(&arrivals.0);
        assert_eq!((files.letters.capacity(), files.collected.capacity()), (0, 0));
    }
}
