use super::{Conflict, Engine, zeroed};
use std::sync::Mutex;

/// Broken on purpose: each access locks its word and lets go at once. There is no data race, and
/// no isolation either. A checker that passes this engine is not checking.
#[derive(Debug)]
pub struct PerAccessLock(Box<[Mutex<u64>]>);

impl Engine for PerAccessLock {
    const NAME: &'static str = "per-access-lock";
    type Log = ();

    fn new(words: usize) -> Self {
        PerAccessLock(zeroed(words))
    }

    fn begin(&self, (): &mut ()) {}

    fn read(&self, (): &mut (), word: usize) -> Result<u64, Conflict> {
        Ok(*self.0[word].lock().expect("no holder panics"))
    }

    fn write(&self, (): &mut (), word: usize, value: u64) -> Result<(), Conflict> {
        *self.0[word].lock().expect("no holder panics") = value;
        Ok(())
    }

    fn commit(&self, (): &mut ()) -> Result<(), Conflict> {
        Ok(())
    }
}
