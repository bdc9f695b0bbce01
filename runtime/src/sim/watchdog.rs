//! Notices a run that has stopped taking steps, which no count of steps can.
//!
//! A task that tokio spawned may yield in a loop, or wait for a thread, without the simulator ever
//! being called. A run that goes on stepping is not affected in any way.

use crate::util::lock;
use std::io::{self, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::thread;
use std::time::Duration;

/// The limit is waited for in parts, so that a stop in a debugger counts as only one of them.
const PARTS: u32 = 10;

/// What a run shares with its watchdog.
#[derive(Default)]
pub(super) struct Heartbeat {
    /// `Relaxed`: the watchdog only looks for a change.
    beats: AtomicU64,
    watched: Mutex<Watched>,
}

#[derive(Default)]
struct Watched {
    seed: u64,
    driver: Option<Waker>,
    stalled_at: Option<u64>,
}

impl Heartbeat {
    pub(super) fn beat(&self) {
        self.beats.fetch_add(1, Relaxed);
    }

    pub(super) fn set_driver(&self, driver: &Waker) {
        lock(&self.watched).driver = Some(driver.clone());
    }

    /// A run that has stepped since the watchdog gave up on it was only slow.
    pub(super) fn is_stalled(&self) -> bool {
        lock(&self.watched).stalled_at == Some(self.beats.load(Relaxed))
    }

    fn report_stall(&self, beats: u64) {
        let mut watched = lock(&self.watched);
        watched.stalled_at = Some(beats);
        watched.driver.iter().for_each(Waker::wake_by_ref);
    }

    /// Nothing can end a task that never returns from its poll. This goes past the test harness,
    /// which shows its captured output only when a test ends.
    fn report_hang(&self) {
        let seed = lock(&self.watched).seed;
        _ = writeln!(
            io::stderr(),
            "tvar::sim: a task blocks the thread in the run with seed {seed}"
        );
    }
}

/// Its thread ends when it is dropped.
pub(super) struct Watchdog {
    heartbeat: Arc<Heartbeat>,
    _stop: mpsc::Sender<()>,
}

impl Watchdog {
    pub(super) fn start(limit: Duration) -> Self {
        let (heartbeat, (stop, stopped)) = (Arc::<Heartbeat>::default(), mpsc::channel());
        let watchdog = Watchdog { heartbeat: heartbeat.clone(), _stop: stop };
        let part = (limit / PARTS).max(Duration::from_millis(1));
        thread::spawn(move || {
            let (mut last, mut silent_parts) = (0, 0);
            while stopped.recv_timeout(part) == Err(RecvTimeoutError::Timeout) {
                let beats = heartbeat.beats.load(Relaxed);
                silent_parts = if beats == last { silent_parts + 1 } else { 0 };
                last = beats;
                if silent_parts == PARTS {
                    heartbeat.report_stall(beats);
                } else if silent_parts == 2 * PARTS {
                    heartbeat.report_hang();
                }
            }
        });
        watchdog
    }

    pub(super) fn watch(&self, seed: u64) -> Arc<Heartbeat> {
        *lock(&self.heartbeat.watched) = Watched { seed, ..Watched::default() };
        self.heartbeat.beat();
        self.heartbeat.clone()
    }
}
