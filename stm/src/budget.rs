//! What a transaction costs of tokio's cooperative budget.
//!
//! A yield costs a multi-threaded runtime microseconds, as much as the 128 small transactions that
//! one unit each would allow between yields. So those pay a quarter of a unit.

use std::cell::Cell;

/// The work that one unit pays for, in variables read or written.
const UNIT: usize = 64;
/// What any transaction counts for.
const BASE: usize = UNIT / 4;

/// A thread's work that has not been paid for.
#[derive(Default)]
pub(crate) struct Debt(Cell<usize>);

impl Debt {
    #[inline(always)]
    pub(crate) fn add(&self, variables: usize) {
        self.0.set(self.0.get().wrapping_add(BASE.max(variables)));
    }

    /// For an attempt that may have run any amount of user code after its end.
    #[inline(always)]
    pub(crate) fn add_unit(&self) {
        self.0.set(UNIT);
    }

    /// Tells whether a unit is due, and takes it as paid.
    #[inline(always)]
    #[cfg(all(feature = "coop", not(tvar_loom)))]
    pub(crate) fn settle(&self) -> bool {
        let is_due = self.0.get() >= UNIT;
        if is_due {
            self.0.set(0);
        }
        is_due
    }
}
