//! Lends the running attempt to code that its closure calls without a `&Tx`, as serde does.
//!
//! What is read through a loan lives only as long as the attempt. Calls nest, so a loan ends before
//! the closure does, unless a stackful coroutine suspends it. Then nothing can be done but to stop.

use std::cell::Cell;
use std::io::{self, Write};
use std::process;

#[derive(Default)]
pub(crate) struct Lending {
    /// True only while a closure runs, and so not where the engine calls an allocator outside one.
    is_open: Cell<bool>,
    loans: Cell<usize>,
}

impl Lending {
    /// Allows loans until the guard is dropped, which has to be before the attempt ends.
    #[inline(always)]
    pub(crate) fn open(&self) -> Open<'_> {
        self.is_open.set(true);
        Open(self)
    }

    /// While the loan lasts, so does the attempt. Gives `None` if no closure is running.
    pub(crate) fn borrow(&self) -> Option<Loan<'_>> {
        self.is_open.get().then(|| {
            self.loans.set(self.loans.get() + 1);
            Loan(self)
        })
    }
}

pub(crate) struct Open<'a>(&'a Lending);

impl Drop for Open<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.is_open.set(false);
        if self.0.loans.get() != 0 {
            outlived();
        }
    }
}

pub(crate) struct Loan<'a>(&'a Lending);

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.0.loans.set(self.0.loans.get() - 1);
    }
}

/// A panic would not do: it could be caught, and the borrower resumed.
#[cold]
fn outlived() -> ! {
    _ = writeln!(io::stderr(), "a transaction ended while serializing its variables was suspended");
    process::abort()
}
