//! Makes way for attempts that have been preempted.
//!
//! An attempt holds back the memory of all that is written while it runs. With more busy threads
//! than cores, some attempt is always off its core, and every write would take fresh, cold memory.
//! So a thread whose memory is held back gives up its core, between two transactions, where that
//! holds nothing back.

use crate::ring::Stamp;
use crate::snapshot;
use std::cell::Cell;
use std::sync::LazyLock;

/// Fewer blocks than this are held back by attempts that run side by side.
const HELD_BACK: usize = 200;
/// How often a thread makes way for one snapshot. Its attempt may be long rather than preempted.
const MAX_YIELDS: u32 = 4;

/// With no more threads than this, an attempt that holds memory back is probably on a core.
static UNCROWDED: LazyLock<usize> = LazyLock::new(|| {
    std::thread::available_parallelism().map_or(usize::MAX, |cores| 2 * cores.get())
});

#[derive(Default)]
pub(crate) struct Crowd {
    due: Cell<bool>,
    /// The snapshot that it last made way for, and how often.
    last: Cell<(Stamp, u32)>,
}

impl Crowd {
    /// Notes that the attempt at snapshot `oldest` keeps `blocks` of this thread's from being reused.
    pub(crate) fn note_held_back(&self, blocks: usize, oldest: Stamp) {
        if blocks < HELD_BACK || cfg!(tvar_loom) {
            return;
        }
        let (snapshot, times) = self.last.get();
        let times = if snapshot == oldest { times } else { 0 };
        if times < MAX_YIELDS && snapshot::threads() > *UNCROWDED {
            self.last.set((oldest, times + 1));
            self.due.set(true);
        }
    }

    /// Call it outside any attempt.
    #[inline]
    pub(crate) fn make_way_if_due(&self) {
        if self.due.take() {
            std::thread::yield_now();
        }
    }
}
