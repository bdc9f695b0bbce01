//! Tells foreign code that it may not start a transaction on this thread just now.

use super::local;
use std::cell::Cell;
use std::marker::PhantomData;

local! {
    /// A count, because a coroutine can make sections end in any order.
    static SECTIONS: Cell<usize> = Cell::new(0);
}

/// A critical section: while one lasts, its thread runs an attempt or holds an engine lock.
pub(crate) struct Critical(PhantomData<*const ()>);

impl Critical {
    #[inline(always)]
    pub(crate) fn enter() -> Self {
        SECTIONS.with(|sections| sections.set(sections.get().wrapping_add(1)));
        Critical(PhantomData)
    }

    #[inline(always)]
    pub(crate) fn is_entered() -> bool {
        SECTIONS.with(Cell::get) != 0
    }
}

impl Drop for Critical {
    #[inline(always)]
    fn drop(&mut self) {
        SECTIONS.with(|sections| sections.set(sections.get().wrapping_sub(1)));
    }
}
