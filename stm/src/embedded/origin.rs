//! One name for all the variables of a structure.

use crate::TVar;
use crate::diagnostics::{Label, name_by_type};

/// Where a structure was made, and under which name. The variables that it makes as it grows
/// appear under that in the report. Without the `diagnostics` feature it has no size.
#[derive(Clone)]
pub struct Origin(pub(super) Label);

impl Origin {
    /// The caller's line, and the name of any enclosing [`name_variables`](crate::name_variables).
    #[inline]
    #[track_caller]
    pub fn here() -> Self {
        Origin(Label::new(None))
    }

    /// Like [`here`](Self::here) where the caller is not the user: without a name, it goes by `T`.
    #[inline]
    pub fn of<T>() -> Self {
        name_by_type::<T, _>(Self::here)
    }

    /// Makes a variable that belongs to the structure.
    #[inline]
    pub fn var<T: Send + Sync + 'static>(&self, value: T) -> TVar<T> {
        TVar::labelled(self.0.clone(), value)
    }
}
