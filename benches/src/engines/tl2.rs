use super::versioned::Versioned;
use super::write_set::WriteSet;
use super::{Conflict, Engine, Global, ensure, wait, zeroed};
use std::sync::atomic::Ordering::SeqCst;

/// Transactional Locking II (Dice, Shalev and Shavit, 2006). A global clock dates each commit,
/// and an attempt aborts on meeting a word that is locked or newer than its start.
#[derive(Debug)]
pub struct Tl2 {
    clock: Global,
    words: Box<[Versioned]>,
}

#[derive(Debug, Default)]
pub struct Log {
    start: u64,
    reads: Vec<usize>,
    writes: WriteSet,
    /// How many of `writes`, from the first, are locked.
    locked: usize,
}

impl Tl2 {
    #[inline]
    fn unlock_all(&self, log: &Log) {
        log.writes.words().take(log.locked).for_each(|word| self.words[word].unlock());
    }
}

impl Engine for Tl2 {
    const NAME: &'static str = "tl2";
    type Log = Log;

    fn new(words: usize) -> Self {
        Tl2 { clock: Global::default(), words: zeroed(words) }
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.reads.clear();
        log.writes.clear();
        log.locked = 0;
        log.start = self.clock.load(SeqCst);
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        if let Some(own) = log.writes.get(word) {
            return Ok(own);
        }
        let (version, value) = self.words[word].try_read().ok_or(Conflict)?;
        ensure(version <= log.start)?;
        log.reads.push(word);
        Ok(value)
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
        for word in log.writes.words() {
            wait::or_time_out(|| self.words[word].try_lock())?;
            log.locked += 1;
        }
        let now = self.clock.fetch_add(1, SeqCst) + 1;
        let unchanged = |&word: &usize| {
            let (version, locked) = self.words[word].state();
            version <= log.start && (!locked || log.writes.get(word).is_some())
        };
        ensure(now == log.start + 1 || log.reads.iter().all(unchanged))?;
        log.writes.iter().for_each(|(word, value)| self.words[word].set(now, value));
        Ok(self.unlock_all(log))
    }

    fn abort(&self, log: &mut Log) {
        self.unlock_all(log);
    }
}
