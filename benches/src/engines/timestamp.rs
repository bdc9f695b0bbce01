use super::versioned::{OrderedLocks, Versioned};
use super::write_set::WriteSet;
use super::{Conflict, Engine, Global, ensure, zeroed};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// Timestamp ordering. Transactions take effect in the order in which they began, and one that
/// comes too late for its place aborts: to read what a later one wrote, or to write what a later
/// one read or wrote.
#[derive(Debug)]
pub struct Timestamp {
    clock: Global,
    /// A word's version is the timestamp of its writer.
    words: Box<[Versioned]>,
    /// The timestamp of each word's latest reader, under that word's lock.
    read_at: Box<[AtomicU64]>,
}

#[derive(Debug, Default)]
pub struct Log {
    stamp: u64,
    writes: WriteSet,
    locks: OrderedLocks,
}

impl Engine for Timestamp {
    const NAME: &'static str = "timestamp";
    type Log = Log;

    fn new(words: usize) -> Self {
        Timestamp { clock: Global::default(), words: zeroed(words), read_at: zeroed(words) }
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.stamp = self.clock.fetch_add(1, SeqCst) + 1;
        log.writes.clear();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        if let Some(own) = log.writes.get(word) {
            return Ok(own);
        }
        let (cell, read_at) = (&self.words[word], &self.read_at[word]);
        cell.lock();
        let value = ensure(cell.version() < log.stamp).map(|()| cell.value());
        read_at.store(read_at.load(Relaxed).max(log.stamp), Relaxed);
        cell.unlock();
        value
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        Ok(log.writes.insert(word, value))
    }

    #[inline]
    fn commit(&self, Log { stamp, writes, locks }: &mut Log) -> Result<(), Conflict> {
        let last_use =
            |word: usize| self.read_at[word].load(Relaxed).max(self.words[word].version());
        locks.holding(&self.words, writes.words(), || {
            ensure(writes.words().all(|word| last_use(word) <= *stamp))?;
            Ok(writes.iter().for_each(|(word, value)| self.words[word].set(*stamp, value)))
        })
    }
}
