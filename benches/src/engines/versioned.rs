//! A word with a version and a lock, and the set of such locks that a commit holds.

use super::wait;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

const LOCKED: u64 = 1;

#[derive(Debug, Default)]
pub struct Versioned {
    /// The version, shifted left past the `LOCKED` bit.
    state: AtomicU64,
    value: AtomicU64,
}

impl Versioned {
    /// The version and the value that belongs to it, unless a writer is in the way.
    #[inline]
    pub fn try_read(&self) -> Option<(u64, u64)> {
        let state = self.state.load(SeqCst);
        let value = self.value.load(Acquire);
        (state & LOCKED == 0 && self.state.load(Relaxed) == state).then_some((state >> 1, value))
    }

    #[inline]
    pub fn try_lock(&self) -> bool {
        let free = self.state.load(Relaxed) & !LOCKED;
        self.state.compare_exchange(free, free | LOCKED, SeqCst, Relaxed).is_ok()
    }

    #[inline]
    pub fn lock(&self) {
        wait::until(|| self.try_lock().then_some(()));
    }

    #[inline]
    pub fn unlock(&self) {
        self.state.store(self.state.load(Relaxed) & !LOCKED, Release);
    }

    /// The version, and whether the word is locked.
    #[inline]
    pub fn state(&self) -> (u64, bool) {
        let state = self.state.load(SeqCst);
        (state >> 1, state & LOCKED != 0)
    }

    #[inline]
    pub fn version(&self) -> u64 {
        self.state().0
    }

    /// For the holder of the lock.
    #[inline]
    pub fn value(&self) -> u64 {
        self.value.load(Relaxed)
    }

    /// For the holder of the lock, who keeps it.
    #[inline]
    pub fn set(&self, version: u64, value: u64) {
        self.value.store(value, Release);
        self.state.store(version << 1 | LOCKED, Relaxed);
    }
}

/// Takes locks in address order, which cannot deadlock.
#[derive(Debug, Default)]
pub struct OrderedLocks(Vec<usize>);

impl OrderedLocks {
    #[inline]
    pub fn holding<T>(
        &mut self,
        memory: &[Versioned],
        words: impl Iterator<Item = usize>,
        critical: impl FnOnce() -> T,
    ) -> T {
        self.0.extend(words);
        self.0.sort_unstable();
        self.0.dedup();
        self.0.iter().for_each(|&word| memory[word].lock());
        let result = critical();
        self.0.drain(..).for_each(|word| memory[word].unlock());
        result
    }
}
