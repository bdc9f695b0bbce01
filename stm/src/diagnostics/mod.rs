//! What the engine tells about itself: counters, warnings and the report. The engine records for
//! the report through the same few names with the `diagnostics` feature on or off; off, they hold
//! nothing and do nothing.

#[cfg(not(feature = "diagnostics"))]
mod off;
#[cfg(feature = "diagnostics")]
mod record;
#[cfg(feature = "diagnostics")]
mod report;
mod stats;

#[cfg(not(feature = "diagnostics"))]
use off as imp;
#[cfg(feature = "diagnostics")]
use record as imp;
#[cfg(feature = "diagnostics")]
pub use report::{Contention, Parked, PriorityHolder, Report, report};

pub use stats::{Stats, stats};

pub(crate) use imp::{Label, ParkRecord};
pub(crate) use stats::{Counter, Stripe};

use crate::sync::{Mutex, global};
use std::collections::BTreeSet;

/// Where a transaction was made.
pub(crate) type Site = &'static std::panic::Location<'static>;

pub(crate) fn conflict(site: Site, attempts: u8, label: &Label) {
    imp::count_conflict(site, label);
    tracing::trace!(target: "tvar", %site, attempts, variable = label.name(), "conflict");
}

/// Logs a warning about the transaction made at `site`, the first time only.
#[cold]
pub(crate) fn warn_once(site: Site, message: &'static str) {
    global! {
        static WARNED: Mutex<BTreeSet<(Site, &'static str)>> = Mutex::new(BTreeSet::new());
    }
    let is_first = WARNED.lock().insert((site, message));
    if is_first {
        tracing::warn!(target: "tvar", %site, "{message}");
    }
}

/// Gives `name` to the variables that `make` creates, such as those inside a queue or a map.
/// Without the `diagnostics` feature it only calls `make`.
///
/// ```
/// # use tvar::{TVar, name_variables};
/// let accounts = name_variables("accounts", || [0; 8].map(TVar::new));
/// ```
pub fn name_variables<T>(name: &str, make: impl FnOnce() -> T) -> T {
    imp::with_name(name, make)
}

/// Names the variables that `make` creates after the type `T`, unless they have a name. It is for
/// `collect` and serde, which hide the user's line.
#[doc(hidden)]
#[inline]
pub fn name_by_type<T, R>(make: impl FnOnce() -> R) -> R {
    imp::with_default_name(std::any::type_name::<T>(), make)
}
