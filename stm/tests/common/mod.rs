//! What several test programs share.

/// Waits for something that another thread is sure to do.
#[track_caller]
pub fn eventually(is_done: impl Fn() -> bool) {
    let start = std::time::Instant::now();
    while !is_done() {
        assert!(start.elapsed().as_secs() < 60, "it never happened");
        std::thread::yield_now();
    }
}
