//! Bloom signatures of sets of variables.
//!
//! A variable sets one bit: signatures are mostly intersected, and more bits for each variable
//! only make two of them meet sooner. A hit is a hint; exact versions decide.

use crate::sync::TINY;
use std::cell::Cell;

pub(super) const WORDS: usize = if TINY { 1 } else { 4 };
const BITS: u64 = if TINY { 2 } else { 64 * WORDS as u64 };

/// Spreads an address over all 64 bits (Fibonacci hashing).
#[inline(always)]
pub(crate) fn scatter(key: usize) -> u64 {
    (key as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[derive(Default)]
pub(crate) struct Signature([Cell<u64>; WORDS]);

impl Signature {
    #[inline(always)]
    pub(super) fn from_fn(mut word: impl FnMut(usize) -> u64) -> Self {
        Signature(std::array::from_fn(|index| Cell::new(word(index))))
    }

    /// One that meets any other.
    pub(crate) fn full() -> Self {
        Self::from_fn(|_| u64::MAX)
    }

    #[inline(always)]
    pub(super) fn words(&self) -> impl Iterator<Item = u64> {
        self.0.iter().map(Cell::get)
    }

    #[inline(always)]
    fn position(&self, key: usize) -> (&Cell<u64>, u64) {
        let bit = scatter(key) >> (64 - BITS.ilog2());
        (&self.0[(bit / 64) as usize], 1 << (bit % 64))
    }

    #[inline(always)]
    pub(crate) fn insert(&self, key: usize) {
        let (word, mask) = self.position(key);
        word.set(word.get() | mask);
    }

    #[inline(always)]
    pub(crate) fn may_contain(&self, key: usize) -> bool {
        let (word, mask) = self.position(key);
        word.get() & mask != 0
    }

    #[inline]
    pub(crate) fn meets(&self, other: &Self) -> bool {
        self.words().zip(other.words()).any(|(ours, theirs)| ours & theirs != 0)
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.0.iter().for_each(|word| word.set(0));
    }
}
