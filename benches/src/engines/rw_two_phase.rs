use super::{Conflict, Engine, wait, zeroed};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Strict two-phase locking with shared read locks, which the only reader may upgrade. Two
/// readers that both want to write deadlock, until the time-out.
#[derive(Debug)]
pub struct RwTwoPhase(Box<[Word]>);

const READER: u64 = 1;
const WRITER: u64 = 1 << 63;

#[derive(Debug, Default)]
struct Word {
    /// The number of readers, or `WRITER`.
    lock: AtomicU64,
    value: AtomicU64,
}

#[derive(Debug, Default)]
pub struct Log {
    /// For each word, this attempt's part of its lock: zero, `READER` or `WRITER`.
    shares: Vec<u64>,
    held: Vec<usize>,
    undo: Vec<(usize, u64)>,
}

impl RwTwoPhase {
    #[inline]
    fn unlock_all(&self, log: &mut Log) {
        for word in log.held.drain(..) {
            self.0[word].lock.fetch_sub(std::mem::take(&mut log.shares[word]), Release);
        }
    }
}

impl Engine for RwTwoPhase {
    const NAME: &'static str = "rw-2pl";
    type Log = Log;

    fn new(words: usize) -> Self {
        RwTwoPhase(zeroed(words))
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.shares.resize(self.0.len(), 0);
        log.undo.clear();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        let Word { lock, value } = &self.0[word];
        if log.shares[word] == 0 {
            let join = |readers| (readers != WRITER).then(|| readers + READER);
            wait::or_time_out(|| lock.fetch_update(Acquire, Relaxed, join).is_ok())?;
            log.shares[word] = READER;
            log.held.push(word);
        }
        Ok(value.load(Relaxed))
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, new: u64) -> Result<(), Conflict> {
        let Word { lock, value } = &self.0[word];
        let share = log.shares[word];
        if share != WRITER {
            let if_alone = |holders| (holders == share).then_some(WRITER);
            wait::or_time_out(|| lock.fetch_update(Acquire, Relaxed, if_alone).is_ok())?;
            log.shares[word] = WRITER;
            log.held.extend((share == 0).then_some(word));
            log.undo.push((word, value.load(Relaxed)));
        }
        Ok(value.store(new, Relaxed))
    }

    #[inline]
    fn commit(&self, log: &mut Log) -> Result<(), Conflict> {
        Ok(self.unlock_all(log))
    }

    fn abort(&self, log: &mut Log) {
        log.undo.iter().for_each(|&(word, old)| self.0[word].value.store(old, Relaxed));
        self.unlock_all(log);
    }
}
