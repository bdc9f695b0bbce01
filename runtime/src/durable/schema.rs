//! Declaring a store's collections.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use tvar_stm::Tx;

use super::codec::Data;
use super::collections::{AnyTable, Entries, Map, OrdMap, Queue, Spec, Table, Var};
use super::error::ErrorKind::Invalid;
use super::error::{BoxError, Error};
use super::memory::Memory;

pub(crate) type Check = Box<dyn Fn(&Tx) -> Result<(), BoxError> + Send + Sync>;

/// Declares the collections of a store that is being opened. They are filled before
/// [`Store::open`](super::Store::open) returns.
///
/// Each takes a name, or a [`Spec`] with a version. A collection that the database lacks is
/// created, and one that is not declared is left as it is. Declaring a name twice fails the open.
pub struct Schema {
    pub(crate) memory: Arc<Memory>,
    pub(crate) tables: Vec<Arc<dyn AnyTable>>,
    pub(crate) checks: Vec<Check>,
}

impl Schema {
    pub(crate) fn new(memory: Arc<Memory>) -> Self {
        Self { memory, tables: Vec::new(), checks: Vec::new() }
    }

    /// Declares a variable, which starts as `initial` if the store does not have it yet.
    pub fn var<T: Data>(&mut self, spec: impl Into<Spec<T>>, initial: T) -> Var<T> {
        Var { table: self.table("var", spec.into(), Some(((), initial))) }
    }

    /// Declares a hash map.
    pub fn map<K: Data + Hash + Eq, V: Data>(&mut self, spec: impl Into<Spec<V>>) -> Map<K, V> {
        Map { table: self.table("map", spec.into(), None) }
    }

    /// Declares an ordered map. It is stored as a hash map is, so a program may change between them.
    pub fn ord_map<K: Data + Ord, V: Data>(&mut self, spec: impl Into<Spec<V>>) -> OrdMap<K, V> {
        OrdMap { table: self.table("map", spec.into(), None) }
    }

    /// Declares a queue with no bound.
    pub fn queue<T: Data>(&mut self, spec: impl Into<Spec<T>>) -> Queue<T> {
        Queue::new(self.table("queue", spec.into(), None), None)
    }

    /// Declares a queue in which a push waits while there are `capacity` items or more. The bound
    /// is not stored.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded_queue<T: Data>(
        &mut self,
        spec: impl Into<Spec<T>>,
        capacity: usize,
    ) -> Queue<T> {
        assert!(capacity > 0, "a queue needs a capacity of at least 1");
        Queue::new(self.table("queue", spec.into(), None), Some(capacity))
    }

    /// Declares a read-only copy of `collection` that shows only what is saved, at the cost of its
    /// memory. All of a store's copies change together, before the writers are told.
    ///
    /// A plain [`atomically`](crate::atomically) can read it with no wait, even while the database
    /// is failing, and never sees what a crash could undo.
    ///
    /// # Panics
    ///
    /// If `collection` belongs to another store.
    #[track_caller]
    pub fn saved_copy<C: Collection>(&mut self, collection: &C) -> C {
        collection.copy_into(self)
    }

    /// Runs `check` on the loaded state, before anything is written. If it fails, so does the open,
    /// with [`Corrupt`](super::ErrorKind::Corrupt).
    pub fn check(
        &mut self,
        check: impl Fn(&Tx) -> Result<(), Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) {
        self.checks.push(Box::new(check));
    }

    fn table<M: Entries>(
        &mut self,
        kind: &str,
        spec: Spec<M::Value>,
        initial: Option<(M::Key, M::Value)>,
    ) -> Arc<Table<M>> {
        self.add(Table::new(Arc::clone(&self.memory), kind, spec, initial))
    }

    #[track_caller]
    fn copy<M: Entries>(&mut self, table: &Table<M>) -> Arc<Table<M>> {
        assert!(Arc::ptr_eq(&table.memory, &self.memory), "{table} belongs to another store");
        self.add(table.saved_copy())
    }

    fn add<M: Entries>(&mut self, table: Table<M>) -> Arc<Table<M>> {
        let table = Arc::new(table);
        self.tables.push(table.clone());
        table
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        let mut names = BTreeSet::new();
        for table in self.tables.iter().filter(|table| !table.is_saved_copy()) {
            table.validate()?;
            if !names.insert(&table.description().name) {
                return Err(Invalid.because(format!("{table} is declared twice")));
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Schema").finish_non_exhaustive()
    }
}

/// A [`Var`], [`Map`], [`OrdMap`] or [`Queue`]. It is sealed.
pub trait Collection: sealed::Sealed {}

impl<C: sealed::Sealed> Collection for C {}

mod sealed {
    pub trait Sealed {
        #[track_caller]
        fn copy_into(&self, schema: &mut super::Schema) -> Self;
    }
}

impl<T: Data> sealed::Sealed for Var<T> {
    fn copy_into(&self, schema: &mut Schema) -> Self {
        Self { table: schema.copy(&self.table) }
    }
}

impl<K: Data + Hash + Eq, V: Data> sealed::Sealed for Map<K, V> {
    fn copy_into(&self, schema: &mut Schema) -> Self {
        Self { table: schema.copy(&self.table) }
    }
}

impl<K: Data + Ord, V: Data> sealed::Sealed for OrdMap<K, V> {
    fn copy_into(&self, schema: &mut Schema) -> Self {
        Self { table: schema.copy(&self.table) }
    }
}

impl<T: Data> sealed::Sealed for Queue<T> {
    fn copy_into(&self, schema: &mut Schema) -> Self {
        Self::new(schema.copy(&self.table), self.capacity())
    }
}
