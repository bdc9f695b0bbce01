//! Records conflicts and parked transactions, in two tables behind locks.

use super::Site;
use crate::sync::Mutex;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
// A plain std atomic even under loom: it orders nothing.
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// Past this many rows, names are left out, so that generated ones cannot fill the memory.
const MAX_NAMED_ROWS: usize = 4096;
/// How many of the variables that a transaction waits on are kept.
const MAX_VARIABLES: usize = 8;

pub(super) static CONFLICTS: Mutex<BTreeMap<(Site, Label), u64>> = Mutex::new(BTreeMap::new());
/// Not a slab, which one late row would keep from shrinking after a burst.
pub(super) static PARKED: Mutex<BTreeMap<u64, Wait>> = Mutex::new(BTreeMap::new());

thread_local! {
    static SCOPED_NAME: RefCell<Option<Arc<str>>> = const { RefCell::new(None) };
}

/// A variable's name, or else where it was made.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Label {
    name: Option<Arc<str>>,
    origin: Site,
}

impl Label {
    #[track_caller]
    pub(crate) fn new(name: Option<&str>) -> Self {
        let scoped = || SCOPED_NAME.try_with(|name| name.borrow().clone()).ok().flatten();
        Label { name: name.map(Arc::from).or_else(scoped), origin: Location::caller() }
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => f.write_str(name),
            None => write!(f, "made at {}", self.origin),
        }
    }
}

pub(super) fn with_name<T>(name: &str, make: impl FnOnce() -> T) -> T {
    struct Restore(Option<Arc<str>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            SCOPED_NAME.set(self.0.take());
        }
    }
    let _outer = SCOPED_NAME.try_with(|outer| Restore(outer.replace(Some(name.into()))));
    make()
}

pub(super) fn with_default_name<T>(name: &str, make: impl FnOnce() -> T) -> T {
    let is_named = SCOPED_NAME.try_with(|outer| outer.borrow().is_some());
    if is_named == Ok(true) { make() } else { with_name(name, make) }
}

pub(super) fn count_conflict(site: Site, label: &Label) {
    let mut conflicts = CONFLICTS.lock();
    let mut key = (site, label.clone());
    if conflicts.len() >= MAX_NAMED_ROWS && !conflicts.contains_key(&key) {
        key.1.name = None;
    }
    *conflicts.entry(key).or_default() += 1;
}

#[derive(Clone)]
pub(super) struct Wait {
    pub(super) site: Site,
    /// When the transaction first had to wait.
    pub(super) since: Instant,
    /// Empty if it waits for a priority holder.
    pub(super) variables: Vec<Label>,
}

/// A transaction's row among the parked, from its first wait to its end.
#[derive(Default)]
pub(crate) struct ParkRecord {
    row: Option<u64>,
}

impl ParkRecord {
    pub(crate) fn park<'v>(&mut self, site: Site, watched: impl Iterator<Item = &'v Label>) {
        let mut variables = Vec::new();
        for label in watched {
            if variables.len() < MAX_VARIABLES && !variables.contains(label) {
                variables.push(label.clone());
            }
        }
        self.set(site, variables);
    }

    pub(crate) fn wait_for_priority(&mut self, site: Site) {
        self.set(site, Vec::new());
    }

    fn set(&mut self, site: Site, variables: Vec<Label>) {
        static ROWS: AtomicU64 = AtomicU64::new(0);
        let row = *self.row.get_or_insert_with(|| ROWS.fetch_add(1, Relaxed));
        crate::sim::parked(row, site, &variables);
        let new = || Wait { site, since: Instant::now(), variables: Vec::new() };
        let mut parked = PARKED.lock();
        let wait = parked.entry(row).or_insert_with(new);
        (wait.site, wait.variables) = (site, variables);
    }
}

impl Drop for ParkRecord {
    fn drop(&mut self) {
        let Some(row) = self.row else { return };
        crate::sim::unparked(row);
        PARKED.lock().remove(&row);
    }
}
