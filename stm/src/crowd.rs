//! Keeps attempts from being preempted when busy threads outnumber cores.
//!
//! An attempt holds back the memory of all that is written while it runs. If time slices end inside
//! attempts, one is always off its core, and every write takes fresh, cold memory. So a thread that
//! has had its memory held back gives up its core regularly for a while: before its slice ends,
//! and between two transactions, where that holds nothing back.

use crate::snapshot;
use std::cell::Cell;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// Fewer blocks than this are held back by attempts that run side by side.
const HELD_BACK: usize = 200;
/// How long a thread goes on making way after that.
const WARY_FOR: Duration = Duration::from_secs(1);
/// Less than a scheduler's time slice, and much more than a switch costs.
const TURN: Duration = Duration::from_micros(300);

/// With no more threads than this, an attempt that holds memory back is probably on a core.
static UNCROWDED: LazyLock<usize> = LazyLock::new(|| {
    std::thread::available_parallelism().map_or(usize::MAX, |cores| 2 * cores.get())
});

#[derive(Clone, Copy)]
struct Wary {
    until: Instant,
    turn_began: Instant,
}

#[derive(Default)]
pub(crate) struct Crowd {
    wary: Cell<Option<Wary>>,
    /// The clock is read only after a collection, not after every transaction.
    should_look: Cell<bool>,
}

impl Crowd {
    /// Notes a collection in which running attempts held `blocks` back.
    pub(crate) fn note_collection(&self, blocks: usize) {
        if blocks >= HELD_BACK && !cfg!(tvar_loom) && snapshot::threads() > *UNCROWDED {
            let now = Instant::now();
            let turn_began = self.wary.get().map_or(now, |wary| wary.turn_began);
            self.wary.set(Some(Wary { until: now + WARY_FOR, turn_began }));
        }
        self.should_look.set(self.wary.get().is_some());
    }

    /// Call it outside any attempt.
    #[inline]
    pub(crate) fn make_way_if_due(&self) {
        if self.should_look.get() {
            self.look();
        }
    }

    #[cold]
    fn look(&self) {
        self.should_look.set(false);
        let now = Instant::now();
        let mut wary = self.wary.get().filter(|wary| now < wary.until);
        if let Some(wary) = wary.as_mut().filter(|wary| now - wary.turn_began >= TURN) {
            std::thread::yield_now();
            wary.turn_began = Instant::now();
        }
        self.wary.set(wary);
    }
}
