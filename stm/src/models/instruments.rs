//! What stands in for plain memory and for addresses inside a model.

use std::cell::Cell;

/// Reports a race on the memory that it stands for, or a use after [`kill`](Self::kill).
pub(crate) struct Probe(loom::cell::UnsafeCell<bool>);

impl Probe {
    pub(crate) fn new() -> Self {
        Probe(loom::cell::UnsafeCell::new(true))
    }

    pub(crate) fn read(&self) {
        // SAFETY: loom checks the access, and runs one thread at a time.
        assert!(self.0.with(|alive| unsafe { *alive }), "use after free");
    }

    pub(crate) fn write(&self) {
        // SAFETY: as in `read`.
        assert!(self.0.with_mut(|alive| unsafe { *alive }), "use after free");
    }

    pub(crate) fn kill(&self) {
        // SAFETY: as in `read`.
        assert!(self.0.with_mut(|alive| unsafe { alive.replace(false) }), "freed twice");
    }
}

thread_local! {
    /// All of a model's threads run on one real thread. Each execution starts it afresh.
    pub(crate) static NEXT_KEY: Cell<usize> = const { Cell::new(0) };
}

/// A key that is the same in every execution, as an address would not be.
pub(crate) struct Identity(usize);

impl Identity {
    pub(crate) fn new() -> Self {
        Identity(NEXT_KEY.replace(NEXT_KEY.get() + 1))
    }

    pub(crate) fn key(&self) -> usize {
        self.0
    }
}
