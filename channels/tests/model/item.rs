//! What the structures hold. Every item prints as its number, as the models' `u32`s do.

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

pub trait Item: Clone + Debug + Default + Hash + Ord + From<u32> + Send + Sync + 'static {
    fn number(&self) -> u32;
}

impl Item for u32 {
    fn number(&self) -> u32 {
        *self
    }
}

static ALIVE: AtomicIsize = AtomicIsize::new(0);

/// Is counted, owns memory, and has few distinct hashes.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Owned(Box<u32>);

impl Item for Owned {
    fn number(&self) -> u32 {
        *self.0
    }
}

impl From<u32> for Owned {
    fn from(number: u32) -> Self {
        ALIVE.fetch_add(1, Relaxed);
        Owned(Box::new(number))
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, Relaxed);
    }
}

impl Clone for Owned {
    fn clone(&self) -> Self {
        self.number().into()
    }
}

impl Default for Owned {
    fn default() -> Self {
        0.into()
    }
}

impl Hash for Owned {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.number() % 37).hash(state);
    }
}

impl Debug for Owned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// Waits, since the last of them may have been left to another thread.
pub fn assert_all_dropped() {
    let began = Instant::now();
    while let alive = ALIVE.load(Relaxed)
        && alive != 0
    {
        assert!(began.elapsed() < Duration::from_secs(30), "{alive} items were never dropped");
        std::thread::yield_now();
    }
}
