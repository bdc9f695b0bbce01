use super::write_set::WriteSet;
use super::{Conflict, Engine, Global, ensure, wait, zeroed};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

const ENTRIES: u64 = 1024;
const SIGNATURE_WORDS: usize = 16;

/// RingSTM (Spear, Michael and von Praun, 2008), with signatures alone. A commit claims a ring
/// entry with one CAS and publishes a 1,024-bit Bloom filter of its writes. An attempt aborts if a
/// newer entry meets the filter of its reads, truly or not, or if the ring has lapped it.
#[derive(Debug)]
pub struct RingStm {
    /// The index of the newest claimed entry.
    head: Global,
    ring: Box<[Entry]>,
    words: Box<[AtomicU64]>,
}

#[derive(Debug, Default)]
#[repr(align(64))]
struct Entry {
    /// The newest index whose signature has been stored here.
    published: AtomicU64,
    /// The newest index here that has written back, as have all before it.
    complete: AtomicU64,
    signature: [AtomicU64; SIGNATURE_WORDS],
}

#[derive(Debug, Default)]
struct Signature([u64; SIGNATURE_WORDS]);

impl Signature {
    #[inline]
    fn add(&mut self, word: usize) {
        self.0[word / 64 % SIGNATURE_WORDS] |= 1 << (word % 64);
    }

    #[inline]
    fn meets(&self, entry: &Entry) -> bool {
        let mut pairs = self.0.iter().zip(&entry.signature);
        pairs.any(|(&ours, theirs)| ours != 0 && ours & theirs.load(Acquire) != 0)
    }
}

#[derive(Debug, Default)]
pub struct Log {
    /// The entries up to this one are complete, and the reads hold after them.
    start: u64,
    read: Signature,
    written: Signature,
    writes: WriteSet,
}

impl RingStm {
    #[inline]
    fn entry(&self, index: u64) -> &Entry {
        &self.ring[(index % ENTRIES) as usize]
    }

    #[inline]
    fn is_complete(&self, index: u64) -> bool {
        self.entry(index).complete.load(Acquire) >= index
    }

    #[inline]
    fn await_complete(&self, index: u64) {
        wait::until(|| self.is_complete(index).then_some(()));
    }

    /// Checks the reads against the entries after `start`, and returns the last one checked.
    #[inline]
    fn validate(&self, log: &mut Log) -> Result<u64, Conflict> {
        let (oldest, head) = (log.start + 1, self.head.load(SeqCst));
        for index in oldest..=head {
            let entry = self.entry(index);
            wait::until(|| (entry.published.load(Acquire) >= index).then_some(()));
            ensure(!log.read.meets(entry))?;
            if self.is_complete(index) {
                log.start = index;
            }
        }
        ensure(head < oldest || self.head.load(Acquire) < oldest + ENTRIES)?;
        Ok(head)
    }
}

impl Engine for RingStm {
    const NAME: &'static str = "ringstm";
    type Log = Log;

    fn new(words: usize) -> Self {
        RingStm { head: Global::default(), ring: zeroed(ENTRIES as usize), words: zeroed(words) }
    }

    #[inline]
    fn begin(&self, log: &mut Log) {
        (log.read, log.written) = Default::default();
        log.writes.clear();
        log.start = self.head.load(SeqCst);
        while !self.is_complete(log.start) {
            log.start -= 1;
        }
    }

    #[inline]
    fn read(&self, log: &mut Log, word: usize) -> Result<u64, Conflict> {
        if let Some(own) = log.writes.get(word) {
            return Ok(own);
        }
        let value = self.words[word].load(Acquire);
        log.read.add(word);
        self.validate(log).map(|_| value)
    }

    #[inline]
    fn write(&self, log: &mut Log, word: usize, value: u64) -> Result<(), Conflict> {
        log.written.add(word);
        Ok(log.writes.insert(word, value))
    }

    #[inline]
    fn commit(&self, log: &mut Log) -> Result<(), Conflict> {
        if log.writes.is_empty() {
            return Ok(());
        }
        let index = loop {
            let head = self.validate(log)?;
            if self.head.compare_exchange(head, head + 1, SeqCst, Relaxed).is_ok() {
                break head + 1;
            }
        };
        let entry = self.entry(index);
        self.await_complete(index.saturating_sub(ENTRIES));
        entry.signature.iter().zip(log.written.0).for_each(|(to, bits)| to.store(bits, Release));
        entry.published.store(index, Release);

        for earlier in log.start + 1..index {
            if log.written.meets(self.entry(earlier)) {
                self.await_complete(earlier);
            }
        }
        log.writes.iter().for_each(|(word, value)| self.words[word].store(value, Release));
        self.await_complete(index - 1);
        Ok(entry.complete.store(index, Release))
    }
}
