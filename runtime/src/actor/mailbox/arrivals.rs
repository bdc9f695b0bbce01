//! Where letters wait, outside the mailbox's variables.
//!
//! An attempt that sends *files* its letter with the key of the one before, and writes one
//! variable: the count, with the newest key. If it is undone, it takes the letter back. A receive
//! only takes a number. What has committed can never change, so any attempt may *collect* it: turn
//! the links round, so that they lead from the oldest letter to the newest.

use super::letter::Contents;
use crate::util::lock;
use slab::Slab;
use std::mem::replace;
use std::sync::Mutex;

/// The memory for letters that an empty mailbox keeps.
const KEPT_BYTES: usize = 4096;

/// Where a letter is filed.
#[derive(Clone, Copy, Default)]
pub(in crate::actor) struct Key(usize);

/// No user code runs under the lock.
pub(super) struct Arrivals<M>(Mutex<Files<M>>);

struct Files<M> {
    files: Slab<File<M>>,
    /// The numbers of the collected letters.
    first: u64,
    end: u64,
    /// Their keys, if there are any.
    oldest: Key,
    newest: Key,
}

struct File<M> {
    /// `None` if one worker of a pool has taken it before another took an older one.
    contents: Option<Contents<M>>,
    /// The letter before it; once it is collected, the one after it.
    link: Key,
}

impl<M> Arrivals<M> {
    pub fn new() -> Self {
        let (oldest, newest) = Default::default();
        Self(Mutex::new(Files { files: Slab::new(), first: 0, end: 0, oldest, newest }))
    }

    #[inline]
    pub fn file(&self, contents: Contents<M>, previous: Key) -> Key {
        Key(lock(&self.0).files.insert(File { contents: Some(contents), link: previous }))
    }

    /// Removes a letter whose send has not committed.
    pub fn take_back(&self, key: Key) -> Contents<M> {
        let all = &mut *lock(&self.0);
        let contents = all.files.remove(key.0).contents;
        all.shrink();
        contents.expect("only a collected letter is taken")
    }

    /// Collects the first `count` letters. Their sends have committed, and the last filed `newest`.
    #[inline]
    pub fn collect(&self, count: u64, newest: Key) {
        let all = &mut *lock(&self.0);
        if count <= all.end {
            return;
        }
        let (mut key, mut next) = (newest, Key::default());
        for _ in all.end..count {
            (key, next) = (replace(&mut all.files[key.0].link, next), key);
        }
        match all.first == all.end {
            true => all.oldest = next,
            false => all.files[all.newest.0].link = next,
        }
        (all.end, all.newest) = (count, newest);
    }

    /// Removes a collected letter, for the one worker whose number it is.
    #[inline]
    pub fn take(&self, number: u64) -> Contents<M> {
        let all = &mut *lock(&self.0);
        assert!((all.first..all.end).contains(&number), "the letter has been collected");
        let key = (all.first..number).fold(all.oldest, |key, _| all.files[key.0].link);
        let contents = all.files[key.0].contents.take();
        while all.first < all.end && all.files[all.oldest.0].contents.is_none() {
            (all.first, all.oldest) = (all.first + 1, all.files.remove(all.oldest.0).link);
        }
        all.shrink();
        contents.expect("a number is taken once")
    }
}

impl<M> Files<M> {
    #[inline]
    fn shrink(&mut self) {
        if self.files.is_empty() && self.files.capacity() * size_of::<File<M>>() > KEPT_BYTES {
            self.files = Slab::new();
        }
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
        let take = |number| arrivals.take(number).open().unwrap().message;
        let older = extend(&arrivals, Key::default(), 0..2);
        let undone = extend(&arrivals, older, 99..100);
        let newer = extend(&arrivals, older, 2..5);
        for (number, count, newest) in [(1, 2, older), (3, 5, newer), (0, 2, older)] {
            arrivals.collect(count, newest);
            assert_eq!(take(number), number);
        }
        assert_eq!([4, 2].map(take), [4, 2]);
        assert_eq!(arrivals.take_back(undone).open().unwrap().message, 99);
        assert!(lock(&arrivals.0).files.is_empty());
    }

    #[test]
    fn memory_returns_after_a_burst() {
        let arrivals = Arrivals::new();
        arrivals.collect(1000, extend(&arrivals, Key::default(), 0..1000));
        (0..1000).for_each(|number| drop(arrivals.take(number)));
        assert_eq!(lock(&arrivals.0).files.capacity(), 0);
    }
}
