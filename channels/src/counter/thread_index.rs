//! A small number for each live thread. No two running attempts ever have the same one.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use tvar_stm::after_attempt;

/// The indices `1..=issued` are in use, except for those in `returned`.
struct Pool {
    issued: usize,
    returned: BTreeSet<usize>,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { issued: 0, returned: BTreeSet::new() });
static IN_USE: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    // Has no destructor, so it can be used until the thread's very end.
    static INDEX: Cell<Option<NonZeroUsize>> = const { Cell::new(None) };
    static RELEASE_AT_EXIT: Release = const { Release };
}

/// The calling thread's index, which is 1 or more. Call it inside a transaction.
#[inline]
pub(super) fn current() -> usize {
    INDEX.get().map_or_else(acquire, NonZeroUsize::get)
}

/// How many threads hold an index.
pub(super) fn in_use() -> usize {
    IN_USE.load(Relaxed)
}

#[cold]
fn acquire() -> usize {
    let index = {
        let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
        pool.returned.pop_first().unwrap_or_else(|| {
            pool.issued += 1;
            pool.issued
        })
    };
    IN_USE.fetch_add(1, Relaxed);
    INDEX.set(NonZeroUsize::new(index));
    if RELEASE_AT_EXIT.try_with(|_| ()).is_err() {
        // The thread is exiting and has given its index back, so this one is for one attempt.
        after_attempt(release);
    }
    index
}

fn release() {
    let Some(index) = INDEX.take() else { return };
    IN_USE.fetch_sub(1, Relaxed);
    let Pool { issued, returned } = &mut *POOL.lock().unwrap_or_else(PoisonError::into_inner);
    returned.insert(index.get());
    while returned.remove(issued) {
        *issued -= 1;
    }
}

struct Release;

impl Drop for Release {
    fn drop(&mut self) {
        release();
    }
}
