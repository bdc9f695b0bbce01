//! A variable for an optional value, which is small while it holds none.

use tvar_stm::embedded::Origin;
use tvar_stm::{Retry, TVar, Tx};

/// Larger values are boxed.
pub(crate) const INLINE_BYTES: usize = 64;

/// A `TVar<Option<T>>`, except that `None` does not take the room of a large `T`.
pub(crate) enum OptionVar<T> {
    Inline(TVar<Option<T>>),
    Boxed(TVar<Option<Box<T>>>),
}

/// The guards are constant, so only one arm is compiled for each `T`.
macro_rules! either {
    ($this:expr, $var:ident => $inline:expr, $boxed:expr) => {
        match $this {
            OptionVar::Inline($var) if Self::IS_INLINE => $inline,
            OptionVar::Boxed($var) if !Self::IS_INLINE => $boxed,
            _ => unreachable!("the size of `T` decides"),
        }
    };
    ($this:expr, $var:ident => $body:expr) => {
        either!($this, $var => $body, $body)
    };
}

impl<T: Send + Sync + 'static> OptionVar<T> {
    const IS_INLINE: bool = size_of::<T>() <= INLINE_BYTES;

    pub fn new(origin: &Origin, value: Option<T>) -> Self {
        if Self::IS_INLINE {
            OptionVar::Inline(origin.var(value))
        } else {
            OptionVar::Boxed(origin.var(value.map(Box::new)))
        }
    }

    #[inline(always)]
    pub fn read<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        either!(self, var => var.read(tx).as_ref(), var.read(tx).as_deref())
    }

    #[inline(always)]
    pub fn read_untracked<'t>(&self, tx: &'t Tx) -> Option<&'t T> {
        either!(self, var => var.read_untracked(tx).as_ref(), var.read_untracked(tx).as_deref())
    }

    #[inline(always)]
    pub fn write(&self, tx: &Tx, value: Option<T>) {
        either!(self, var => var.write(tx, value), var.write(tx, value.map(Box::new)))
    }

    pub fn is_written(&self, tx: &Tx) -> bool {
        either!(self, var => var.is_written(tx))
    }

    /// Waits in turn until `find` gives something.
    #[inline(always)]
    pub fn find_in_turn<R>(
        &self,
        tx: &Tx,
        line: u64,
        find: impl FnOnce() -> Option<R>,
    ) -> Result<R, Retry> {
        either!(self, var => crate::waiting::find_in_turn(var, tx, line, find))
    }

    /// Says that the next in `line` would find nothing.
    #[inline(always)]
    pub fn end_turn(&self, tx: &Tx, line: u64) {
        either!(self, var => var.end_turn(tx, line, || true))
    }

    /// The same for a step that goes ahead whether or not the variable `was_ready` for it.
    #[inline(always)]
    pub fn end_forced_turn(&self, tx: &Tx, line: u64, was_ready: impl FnOnce() -> bool) {
        either!(self, var => var.end_forced_turn(tx, line, was_ready, || true))
    }
}

impl<T> Clone for OptionVar<T> {
    fn clone(&self) -> Self {
        match self {
            OptionVar::Inline(var) => OptionVar::Inline(var.clone()),
            OptionVar::Boxed(var) => OptionVar::Boxed(var.clone()),
        }
    }
}
