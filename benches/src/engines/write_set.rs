//! The redo log of the engines that write at commit.

/// Buffered writes, one for each word. A one-word Bloom filter spares most reads the search.
#[derive(Debug, Default)]
pub struct WriteSet {
    filter: u64,
    writes: Vec<(usize, u64)>,
}

impl WriteSet {
    #[inline]
    fn position(&self, word: usize) -> Option<usize> {
        if self.filter & (1 << (word % 64)) == 0 {
            return None;
        }
        self.writes.iter().rposition(|&(written, _)| written == word)
    }

    #[inline]
    pub fn get(&self, word: usize) -> Option<u64> {
        self.position(word).map(|at| self.writes[at].1)
    }

    #[inline]
    pub fn insert(&mut self, word: usize, value: u64) {
        match self.position(word) {
            Some(at) => self.writes[at].1 = value,
            None => self.writes.push((word, value)),
        }
        self.filter |= 1 << (word % 64);
    }

    #[inline]
    pub fn clear(&mut self) {
        self.filter = 0;
        self.writes.clear();
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (usize, u64)> {
        self.writes.iter().copied()
    }

    #[inline]
    pub fn words(&self) -> impl Iterator<Item = usize> {
        self.iter().map(|(word, _)| word)
    }
}
