//! Bloom signatures of sets of variables.
//!
//! A variable sets one bit: signatures are mostly intersected, and more bits for each variable
//! only make two of them meet sooner. One word is enough, since a hit is only a hint: it costs a
//! wait for a write-back that is under way, and exact versions decide.

use crate::sync::TINY;
use std::cell::Cell;

const BITS: u32 = if TINY { 2 } else { u64::BITS };

/// Spreads an address over all 64 bits (Fibonacci hashing).
#[inline(always)]
pub(crate) fn scatter(key: usize) -> u64 {
    (key as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[derive(Default)]
pub(crate) struct Signature(Cell<u64>);

#[inline(always)]
fn bit_of(key: usize) -> u64 {
    1 << (scatter(key) >> (u64::BITS - BITS.ilog2()))
}

impl Signature {
    /// One that meets any other.
    pub(crate) fn full() -> Self {
        Signature(Cell::new(u64::MAX))
    }

    #[inline(always)]
    pub(super) fn bits(&self) -> u64 {
        self.0.get()
    }

    #[inline(always)]
    pub(crate) fn insert(&self, key: usize) {
        self.0.set(self.bits() | bit_of(key));
    }

    #[inline(always)]
    pub(crate) fn may_contain(&self, key: usize) -> bool {
        self.bits() & bit_of(key) != 0
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.0.set(0);
    }
}
