use super::{Conflict, Engine, Global, wait, zeroed};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// One test-and-test-and-set lock, held from a transaction's first access to its end. Writes go
/// straight to memory, with an undo log for aborts.
#[derive(Debug)]
pub struct GlobalLock {
    lock: Global,
    words: Box<[AtomicU64]>,
}

#[derive(Debug, Default)]
pub struct Log {
    locked: bool,
    undo: Vec<(usize, u64)>,
}

impl GlobalLock {
    #[inline]
    fn enter(&self, log: &mut Log) -> Result<(), Conflict> {
        if !log.locked {
            wait::or_time_out(|| self.lock.load(Relaxed) == 0 && self.lock.swap(1, Acquire) == 0)?;
            log.locked = true;
        }
        Ok(())
    }

    #[inline]
    fn leave(&self, log: &mut Log) {
        if std::mem::take(&mut log.locked) {
            self.lock.store(0, Release);
        }
    }
}

impl Engine for GlobalLock {
    const NAME: &'static str = "global-lock";
    type Log = Log;

    fn new(words: usize) -> Self {
        GlobalLock { lock: Global::default(), words: zeroed(words) }
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.undo.clear();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        self.enter(log)?;
        Ok(self.words[word].load(Relaxed))
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        let old = self.read(log, word)?;
        log.undo.push((word, old));
        Ok(self.words[word].store(value, Relaxed))
    }

    #[inline]
    fn commit(&self, log: &mut Log) -> Result<(), Conflict> {
        Ok(self.leave(log))
    }

    fn abort(&self, log: &mut Log) {
        log.undo.iter().rev().for_each(|&(word, old)| self.words[word].store(old, Relaxed));
        self.leave(log);
    }
}
