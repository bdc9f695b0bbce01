//! The classic transactional memories, over an array of `u64` words that start at zero.
//!
//! They calibrate the history checker, since what each one guarantees is known, and they are
//! the baselines that tvar is measured against.

mod global_lock;
mod norec;
mod per_access_lock;
mod replay;
mod ring_stm;
mod rw_two_phase;
mod timestamp;
mod tl2;
mod two_phase;
mod versioned;
mod vwc;
pub(crate) mod wait;
mod write_set;

use std::sync::atomic::AtomicU64;

pub use global_lock::GlobalLock;
pub use norec::NoRec;
pub use per_access_lock::PerAccessLock;
pub use replay::Replay;
pub use ring_stm::RingStm;
pub use rw_two_phase::RwTwoPhase;
pub use timestamp::Timestamp;
pub use tl2::Tl2;
pub use two_phase::TwoPhase;
pub use vwc::Vwc;

/// The attempt cannot go on. The caller must [`Engine::abort`] it, and may then try again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict;

/// A transactional memory. No method waits without limit for an attempt that has yet to call
/// `commit`, so a schedule may pause an attempt between any two calls.
pub trait Engine: Send + Sync + 'static {
    /// The name in reports.
    const NAME: &'static str;
    /// One thread's state, reused from attempt to attempt.
    type Log: Default;

    /// A memory of `words` zeros.
    fn new(words: usize) -> Self;
    /// Starts an attempt.
    fn begin(&self, log: &mut Self::Log);
    /// The word's value, as this attempt sees it.
    fn read(&self, log: &mut Self::Log, word: usize) -> Result<u64, Conflict>;
    /// Sets the word's value.
    fn write(&self, log: &mut Self::Log, word: usize, value: u64) -> Result<(), Conflict>;
    /// Ends the attempt and makes its writes permanent.
    fn commit(&self, log: &mut Self::Log) -> Result<(), Conflict>;
    /// Ends the attempt and discards its writes. An engine that buffers them has nothing to do.
    fn abort(&self, _log: &mut Self::Log) {}
}

/// A global counter or lock, on a cache line of its own.
type Global = crossbeam_utils::CachePadded<AtomicU64>;

fn zeroed<T: Default>(len: usize) -> Box<[T]> {
    (0..len).map(|_| T::default()).collect()
}

fn ensure(consistent: bool) -> Result<(), Conflict> {
    if consistent { Ok(()) } else { Err(Conflict) }
}
