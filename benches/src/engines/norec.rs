use super::write_set::WriteSet;
use super::{Conflict, Engine, Global, ensure, wait, zeroed};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// NOrec (Dalessandro, Spear and Scott, 2010). The only metadata is one sequence lock. Whenever
/// it moves, an attempt compares the values that it has read with memory.
#[derive(Debug)]
pub struct NoRec {
    /// Odd while a commit is writing back.
    sequence: Global,
    words: Box<[AtomicU64]>,
}

#[derive(Debug, Default)]
pub struct Log {
    snapshot: u64,
    /// Each word read, with its value.
    reads: Vec<(usize, u64)>,
    writes: WriteSet,
}

impl NoRec {
    #[inline]
    fn quiet_time(&self) -> u64 {
        wait::until(|| Some(self.sequence.load(SeqCst)).filter(|time| time % 2 == 0))
    }

    /// Moves the snapshot to the present, if the reads still hold there.
    fn validate(&self, log: &mut Log) -> Result<(), Conflict> {
        loop {
            log.snapshot = self.quiet_time();
            ensure(log.reads.iter().all(|&(word, seen)| self.words[word].load(Acquire) == seen))?;
            if self.sequence.load(Acquire) == log.snapshot {
                return Ok(());
            }
        }
    }
}

impl Engine for NoRec {
    const NAME: &'static str = "norec";
    type Log = Log;

    fn new(words: usize) -> Self {
        NoRec { sequence: Global::default(), words: zeroed(words) }
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.reads.clear();
        log.writes.clear();
        log.snapshot = self.quiet_time();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        if let Some(own) = log.writes.get(word) {
            return Ok(own);
        }
        loop {
            let value = self.words[word].load(Acquire);
            if self.sequence.load(Acquire) == log.snapshot {
                log.reads.push((word, value));
                return Ok(value);
            }
            self.validate(log)?;
        }
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        Ok(log.writes.insert(word, value))
    }

    #[inline]
    fn commit(&self, log: &mut Log) -> Result<(), Conflict> {
        if log.writes.is_empty() {
            return Ok(());
        }
        let lock_at = |time| self.sequence.compare_exchange(time, time + 1, SeqCst, Relaxed);
        while lock_at(log.snapshot).is_err() {
            self.validate(log)?;
        }
        log.writes.iter().for_each(|(word, value)| self.words[word].store(value, Release));
        Ok(self.sequence.store(log.snapshot + 2, Release))
    }
}
