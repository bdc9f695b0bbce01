//! Bringing rows from the database into the collections, all in one transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use tvar_stm::Tx;

use crate::durable::backend::{Description, Head, Reader, Row, off_runtime};
use crate::durable::collections::{AnyTable, Load, Step};
use crate::durable::error::Error;
use crate::durable::error::ErrorKind::Corrupt;

/// Work on more rows than this would hold up a runtime's thread.
const MANY_ROWS: usize = 10_000;

pub(super) type Tables = Arc<[Arc<dyn AnyTable>]>;

/// Runs `work`, which handles that many `rows`, where it holds nobody up.
pub(super) async fn compute<T: Send + 'static>(
    rows: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    if rows > MANY_ROWS { off_runtime(work).await } else { Ok(work()) }
}

/// Decoded rows, by collection, that no transaction sees yet.
#[derive(Default)]
pub(super) struct Update {
    loads: BTreeMap<Arc<str>, Vec<Box<dyn Load>>>,
    rows: usize,
}

/// An update that is ready to be shown.
pub(super) struct Steps(Vec<Step>);

impl Update {
    /// What saving `rows` does to the saved copies among `tables`.
    pub fn of_copies(tables: &Tables, rows: &[Row]) -> Result<Self, Error> {
        let mut update = Self::default();
        for copy in tables.iter().filter(|table| table.is_saved_copy()) {
            update.include(copy, copy.description(), false)?;
        }
        for row in rows {
            update.push(&row.collection, &row.key, row.value.as_deref())?;
        }
        Ok(update)
    }

    fn include(
        &mut self,
        table: &Arc<dyn AnyTable>,
        stored: &Description,
        is_whole: bool,
    ) -> Result<(), Error> {
        let load = Arc::clone(table).load(stored, is_whole)?;
        Ok(self.loads.entry(Arc::clone(&stored.name)).or_default().push(load))
    }

    fn push(&mut self, collection: &str, key: &str, value: Option<&str>) -> Result<(), Error> {
        for load in self.loads.get_mut(collection).into_iter().flatten() {
            load.push(key, value)?;
            self.rows += 1;
        }
        Ok(())
    }

    pub async fn finish(self) -> Result<Steps, Error> {
        let loads = self.loads.into_values().flatten();
        compute(self.rows, || Steps(loads.map(Load::finish).collect())).await
    }
}

impl Steps {
    pub fn apply(&self, tx: &Tx) {
        self.0.iter().for_each(|step| step(tx));
    }
}

/// Reads what has changed since the `known` head if it can, and otherwise everything.
pub(super) struct Snapshot {
    tables: Tables,
    known: Option<Head>,
    /// The declared collections that the database does not describe.
    absent: BTreeMap<Arc<str>, Arc<dyn AnyTable>>,
    pub head: Head,
    pub collections: Vec<Description>,
    pub update: Update,
}

impl Snapshot {
    pub fn new(tables: Tables, known: Option<Head>) -> Self {
        let (absent, head, collections, update) = Default::default();
        Self { tables, known, absent, head, collections, update }
    }
}

impl Reader for Snapshot {
    fn begin(&mut self, head: Head, collections: Vec<Description>) -> Result<Option<i64>, Error> {
        let since = self.known.filter(|known| head.extends(known)).map(|known| known.position);
        let stored: BTreeMap<_, _> =
            collections.iter().map(|stored| (&stored.name, stored)).collect();
        for table in self.tables.iter() {
            let stored = stored.get(&table.description().name).copied();
            self.update.include(table, stored.unwrap_or(table.description()), since.is_none())?;
            if stored.is_none() {
                self.absent.insert(Arc::clone(&table.description().name), Arc::clone(table));
            }
        }
        (self.head, self.collections) = (head, collections);
        Ok(since)
    }

    fn row(&mut self, collection: &str, key: &str, value: Option<&str>) -> Result<(), Error> {
        if let Some(table) = self.absent.get(collection) {
            return Err(
                Corrupt.because(format!("{table} has rows, but no entry in tvar_collections"))
            );
        }
        self.update.push(collection, key, value)
    }
}
