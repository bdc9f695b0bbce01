use super::{Conflict, Engine, wait, zeroed};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// Strict two-phase locking. Each access takes the word's lock and keeps it to the end. Writes
/// go straight to memory, with an undo log, and a time-out breaks deadlocks.
#[derive(Debug)]
pub struct TwoPhase(Box<[Word]>);

#[derive(Debug, Default)]
struct Word {
    /// The address of the owner's `Log::id`, or zero.
    owner: AtomicUsize,
    value: AtomicU64,
}

#[derive(Debug, Default)]
pub struct Log {
    /// Each locked word, with the value it had then.
    held: Vec<(usize, u64)>,
    id: Box<u8>,
}

impl TwoPhase {
    #[inline]
    fn lock(&self, log: &mut Log, word: usize) -> Result<&AtomicU64, Conflict> {
        let Word { owner, value } = &self.0[word];
        let me = std::ptr::from_ref(&*log.id).addr();
        if owner.load(Relaxed) != me {
            wait::or_time_out(|| {
                owner.load(Relaxed) == 0 && owner.compare_exchange(0, me, Acquire, Relaxed).is_ok()
            })?;
            log.held.push((word, value.load(Relaxed)));
        }
        Ok(value)
    }
}

impl Engine for TwoPhase {
    const NAME: &'static str = "2pl";
    type Log = Log;

    fn new(words: usize) -> Self {
        TwoPhase(zeroed(words))
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.held.clear();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        Ok(self.lock(log, word)?.load(Relaxed))
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        Ok(self.lock(log, word)?.store(value, Relaxed))
    }

    #[inline]
    fn commit(&self, log: &mut Log) -> Result<(), Conflict> {
        Ok(log.held.iter().for_each(|&(word, _)| self.0[word].owner.store(0, Release)))
    }

    fn abort(&self, log: &mut Log) {
        for &(word, old) in &log.held {
            self.0[word].value.store(old, Relaxed);
            self.0[word].owner.store(0, Release);
        }
    }
}
