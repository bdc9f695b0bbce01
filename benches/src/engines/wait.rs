//! How the classic engines wait: all in the same way, so that it favours none of them.

use super::{Conflict, ensure};
use std::hint::spin_loop;
use std::thread::yield_now;
use std::time::{Duration, Instant};

const SPINS: u32 = 64;
const TIME_OUT: Duration = Duration::from_micros(20);

/// Spins, then yields, since the thread waited for may have been preempted.
#[inline]
pub fn until<T>(mut ready: impl FnMut() -> Option<T>) -> T {
    let mut spins = 0;
    loop {
        if let Some(value) = ready() {
            return value;
        }
        if spins < SPINS {
            spins += 1;
            spin_loop();
        } else {
            yield_now();
        }
    }
}

/// Like [`until`], but takes a long wait for a deadlock.
#[inline]
pub fn or_time_out(mut ready: impl FnMut() -> bool) -> Result<(), Conflict> {
    let mut since = None;
    until(|| {
        let ready = ready();
        let over = ready || since.get_or_insert_with(Instant::now).elapsed() > TIME_OUT;
        over.then_some(ensure(ready))
    })
}

/// A random pause whose range doubles with each failure in a row.
pub fn back_off(failures: u32) {
    if failures > 8 {
        yield_now();
    } else {
        (0..fastrand::u32(..4 << failures)).for_each(|_| spin_loop());
    }
}
