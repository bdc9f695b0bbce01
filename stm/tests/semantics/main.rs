//! Random programs, run by the engine and by a sequential reference that is too simple to be wrong.

mod engine;
mod program;
mod reference;
mod scenario;
mod turns;

use proptest::test_runner::{Config, RngSeed};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Wake;

/// Seeded, unless `PROPTEST_RNG_SEED` names another seed. `PROPTEST_CASES` makes it longer.
fn config() -> Config {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(2008);
    }
    config
}

/// Attempts and drops are counted exactly, so no other test may be in a transaction.
fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Woken {
    fn get(&self) -> bool {
        self.0.load(SeqCst)
    }
}

impl Wake for Woken {
    fn wake(self: std::sync::Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}
