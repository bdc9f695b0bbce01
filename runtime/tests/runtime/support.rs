use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use tvar::{Retry, Tx, atomically};

pub const SECOND: Duration = Duration::from_secs(1);

/// Under paused time, returns once every other task is parked.
pub async fn settle() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

/// Fails the test instead of hanging it.
pub async fn soon<T>(work: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(100 * SECOND, work).await.expect("still waiting after 100 s")
}

/// Runs a transaction once, and gives `None` where it would wait.
pub fn attempt<T>(body: impl Fn(&Tx) -> Result<T, Retry>) -> Option<T> {
    atomically(|tx| Ok(tx.nested(|| body(tx)).ok())).wait()
}

pub fn look<T>(body: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(body(tx))).wait()
}

pub fn panic_message<T>(f: impl FnOnce() -> T) -> String {
    let payload = catch_unwind(AssertUnwindSafe(f)).err().expect("a panic");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.or_else(|| payload.downcast_ref().cloned()).expect("a message")
}

pub fn alive_tasks() -> usize {
    tokio::runtime::Handle::current().metrics().num_alive_tasks()
}

pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// A well-mixed number that depends on all three (SplitMix64).
pub fn roll(seed: u64, a: u32, b: u32) -> usize {
    let mut x = (u64::from(a) << 32 | u64::from(b)) ^ seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((x ^ (x >> 31)) >> 32) as usize
}
