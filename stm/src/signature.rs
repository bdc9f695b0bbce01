//! Bloom signatures of sets of variables.
//!
//! A variable sets one bit: signatures are mostly intersected, and more bits for each variable
//! only make two of them meet sooner. A hit is a hint; exact versions decide.

use crate::sync::TINY;

pub(crate) const WORDS: usize = if TINY { 1 } else { 4 };
const BITS: u64 = if TINY { 2 } else { 64 * WORDS as u64 };

/// Spreads an address over all 64 bits (Fibonacci hashing).
#[inline(always)]
pub(crate) fn scatter(key: usize) -> u64 {
    (key as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Signature(pub(crate) [u64; WORDS]);

impl Signature {
    pub(crate) const EMPTY: Self = Signature([0; WORDS]);
    pub(crate) const FULL: Self = Signature([u64::MAX; WORDS]);

    #[inline(always)]
    fn position(key: usize) -> (usize, u64) {
        let bit = scatter(key) >> (64 - BITS.ilog2());
        ((bit / 64) as usize, 1 << (bit % 64))
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, key: usize) {
        let (word, mask) = Self::position(key);
        self.0[word] |= mask;
    }

    #[inline(always)]
    pub(crate) fn may_contain(&self, key: usize) -> bool {
        let (word, mask) = Self::position(key);
        self.0[word] & mask != 0
    }

    #[inline]
    pub(crate) fn meets(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(ours, theirs)| ours & theirs != 0)
    }
}
