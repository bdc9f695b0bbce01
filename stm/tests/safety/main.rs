//! What safe code can throw at the engine's `unsafe`. These tests bite hardest under
//! `.ci/sanitize`; what must not compile at all is in `compile_fail.md`.

mod auto_traits;
mod churn;
#[path = "../common/mod.rs"]
mod common;
mod odd_values;
mod panics;
mod reentry;

use common::eventually;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tvar_stm::{Tx, atomically};

/// Drops are counted exactly, so no other test may be in a transaction.
fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a transaction that never retries.
fn run<T>(transaction: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(transaction(tx))).wait()
}

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// Panics without calling the panic hook, which is slow and loud.
fn explode() -> ! {
    std::panic::resume_unwind(Box::new("planned"))
}
