use super::versioned::{OrderedLocks, Versioned};
use super::write_set::WriteSet;
use super::{Conflict, Engine, ensure, wait, zeroed};

/// Optimistic, with no check until the commit, which locks every word touched and replays the
/// reads. Serializable but not opaque: a doomed attempt runs on with values from different times.
#[derive(Debug)]
pub struct Replay(Box<[Versioned]>);

#[derive(Debug, Default)]
pub struct Log {
    /// Each word read, with its version.
    reads: Vec<(usize, u64)>,
    writes: WriteSet,
    locks: OrderedLocks,
}

impl Engine for Replay {
    const NAME: &'static str = "replay";
    type Log = Log;

    fn new(words: usize) -> Self {
        Replay(zeroed(words))
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        log.reads.clear();
        log.writes.clear();
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        Ok(log.writes.get(word).unwrap_or_else(|| {
            let (version, value) = wait::until(|| self.0[word].try_read());
            log.reads.push((word, version));
            value
        }))
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        Ok(log.writes.insert(word, value))
    }

    #[inline]
    fn commit(&self, Log { reads, writes, locks }: &mut Log) -> Result<(), Conflict> {
        let touched = reads.iter().map(|&(word, _)| word).chain(writes.words());
        locks.holding(&self.0, touched, || {
            ensure(reads.iter().all(|&(word, version)| self.0[word].version() == version))?;
            for (word, value) in writes.iter() {
                self.0[word].set(self.0[word].version() + 1, value);
            }
            Ok(())
        })
    }
}
