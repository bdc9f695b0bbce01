//! Bytes on their way to or from a socket.

/// An emptied buffer gives back any memory beyond this.
const KEPT_CAPACITY: usize = 64 * 1024;

/// A byte queue: filled at the back, consumed from the front, and always contiguous.
#[derive(Debug, Default)]
pub struct Buffer {
    bytes: Vec<u8>,
    consumed: usize,
}

impl Buffer {
    pub fn pending(&self) -> &[u8] {
        &self.bytes[self.consumed..]
    }

    pub fn len(&self) -> usize {
        self.pending().len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn consume(&mut self, count: usize) {
        self.consumed += count;
        if self.is_empty() && self.bytes.capacity() > KEPT_CAPACITY {
            *self = Self::default();
        }
    }

    /// The vector to append to, with room for at least `count` more bytes.
    pub fn back(&mut self, count: usize) -> &mut Vec<u8> {
        // Moving no more bytes than were consumed keeps the cost for each byte constant.
        if self.consumed > 0 && self.consumed >= self.len() {
            self.bytes.drain(..self.consumed);
            self.consumed = 0;
        }
        self.bytes.reserve(count);
        &mut self.bytes
    }

    pub fn append(&mut self, other: Self) {
        if self.is_empty() {
            *self = other;
        } else {
            self.back(other.len()).extend_from_slice(other.pending());
        }
    }
}

impl From<Vec<u8>> for Buffer {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, consumed: 0 }
    }
}
