//! What an attempt has done beyond plain reads and writes, so that its end does no more than it must.

use std::cell::Cell;

#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// It has waited before, or has stood in a line.
    Waited = 1,
    Hooked = 2,
    /// The pacer wants a pause after it.
    Paced = 4,
    /// Anything else: a value with a destructor, a chore, a log that has grown, or priority.
    Untidy = 8,
}

#[derive(Default)]
pub(crate) struct Events(Cell<u8>);

impl Events {
    #[inline(always)]
    pub(crate) fn note(&self, event: Event) {
        self.0.set(self.0.get() | event as u8);
    }

    #[inline(always)]
    pub(crate) fn has(&self, event: Event) -> bool {
        self.0.get() & event as u8 != 0
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.get() == 0
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.0.set(0);
    }
}
