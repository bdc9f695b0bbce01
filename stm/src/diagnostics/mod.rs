//! What the engine tells about itself beyond its counters. The engine calls the same few names
//! with the `diagnostics` feature on or off; off, they hold nothing and do nothing.

#[cfg(not(feature = "diagnostics"))]
mod off;
#[cfg(feature = "diagnostics")]
mod record;
#[cfg(feature = "diagnostics")]
mod report;

#[cfg(not(feature = "diagnostics"))]
use off as imp;
#[cfg(feature = "diagnostics")]
use record as imp;
#[cfg(feature = "diagnostics")]
pub use report::{Contention, Parked, Report, report};

pub(crate) use imp::{Label, ParkRecord};

/// Where a transaction was made.
pub(crate) type Site = &'static std::panic::Location<'static>;

pub(crate) fn conflict(site: Site, attempts: u8, label: &Label) {
    imp::count_conflict(site, label);
    tracing::trace!(target: "tvar", %site, attempts, variable = label.name(), "conflict");
}

/// Gives `name` to the variables that `make` creates, such as those inside a queue or a map.
/// Without the `diagnostics` feature it only calls `make`.
///
/// ```
/// # use tvar_stm::{TVar, name_variables};
/// let accounts = name_variables("accounts", || [0; 8].map(TVar::new));
/// ```
pub fn name_variables<T>(name: &str, make: impl FnOnce() -> T) -> T {
    imp::with_name(name, make)
}
