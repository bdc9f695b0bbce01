use super::versioned::{OrderedLocks, Versioned};
use super::write_set::WriteSet;
use super::{Conflict, Engine, ensure, zeroed};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Virtual world consistency with vector clocks (Imbs and Raynal, 2009). Commits are
/// serializable, but a doomed attempt is consistent only with its own causal past, so this is not
/// opaque. There is no global state; the price is a vector as long as the memory on every word.
#[derive(Debug)]
pub struct Vwc {
    words: Box<[Versioned]>,
    /// `depends[x][y]` is the version of `y` that the value of `x` depends on. Under `x`'s lock.
    depends: Box<[Box<[AtomicU64]>]>,
}

#[derive(Debug, Default)]
pub struct Log {
    /// The causal past of this thread's commits.
    thread_past: Vec<u64>,
    /// The same with this attempt's reads. For a word that it has read, the version read.
    past: Vec<u64>,
    /// Each word read, with its value.
    reads: Vec<(usize, u64)>,
    writes: WriteSet,
    locks: OrderedLocks,
}

impl Engine for Vwc {
    const NAME: &'static str = "vwc";
    type Log = Log;

    fn new(words: usize) -> Self {
        Vwc { words: zeroed(words), depends: (0..words).map(|_| zeroed(words)).collect() }
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.thread_past.resize(self.words.len(), 0);
        log.past.clone_from(&log.thread_past);
        log.reads.clear();
        log.writes.clear();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        let Log { past, reads, writes, .. } = log;
        let earlier = || reads.iter().find(|read| read.0 == word).map(|read| read.1);
        if let Some(known) = writes.get(word).or_else(earlier) {
            return Ok(known);
        }
        let (cell, depends) = (&self.words[word], &self.depends[word]);
        cell.lock();
        let value = cell.value();
        let consistent =
            reads.iter().all(|&(other, _)| depends[other].load(Relaxed) <= past[other]);
        for (known, needed) in past.iter_mut().zip(depends) {
            *known = needed.load(Relaxed).max(*known);
        }
        cell.unlock();
        reads.push((word, value));
        ensure(consistent).map(|()| value)
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        Ok(log.writes.insert(word, value))
    }

    #[inline]
    fn commit(&self, log: &mut Log) -> Result<(), Conflict> {
        let Log { thread_past, past, reads, writes, locks } = log;
        let read = || reads.iter().map(|&(word, _)| word);
        locks.holding(&self.words, read().chain(writes.words()), || {
            ensure(read().all(|word| self.words[word].version() == past[word]))?;
            writes.words().for_each(|word| past[word] = self.words[word].version() + 1);
            for (word, value) in writes.iter() {
                self.words[word].set(past[word], value);
                for (needed, &known) in self.depends[word].iter().zip(&*past) {
                    needed.store(known, Relaxed);
                }
            }
            Ok(std::mem::swap(thread_past, past))
        })
    }
}
