//! A durable variable: a table with one key.

use std::fmt;
use std::sync::Arc;

use tvar_channels::TOrdMap;
use tvar_stm::{Stop, Tx};

use super::table::Table;
use crate::durable::codec::Data;
use crate::durable::error::Error;

/// A durable [`TVar`](crate::TVar), from [`Schema::var`](crate::durable::Schema::var). Clones share
/// one variable.
///
/// Each write saves the whole value, so keep large collections in a [`Map`](super::Map).
pub struct Var<T: Data> {
    pub(crate) table: Arc<Table<TOrdMap<(), T>>>,
}

impl<T: Data> Var<T> {
    /// The value, as this attempt sees it.
    pub fn read<'t>(&self, tx: &'t Tx) -> &'t T {
        self.table.entries(tx).get(tx, &()).expect("a variable always has its entry")
    }

    /// A clone of the value.
    pub fn get(&self, tx: &Tx) -> T {
        self.read(tx).clone()
    }

    /// Sets the value, without reading the old one.
    pub fn write<E: From<Error>>(&self, tx: &Tx, value: T) -> Result<(), Stop<E>> {
        self.table.set(tx, (), Some(value))
    }

    /// Sets the value, and gives the old one.
    pub fn replace<'t, E: From<Error>>(&self, tx: &'t Tx, value: T) -> Result<&'t T, Stop<E>> {
        let old = self.read(tx);
        self.write(tx, value).map(|()| old)
    }

    /// Changes a clone of the value with `change`, writes it, and gives `change`'s result.
    pub fn modify<R, E: From<Error>>(
        &self,
        tx: &Tx,
        change: impl FnOnce(&mut T) -> R,
    ) -> Result<R, Stop<E>> {
        let mut value = self.get(tx);
        let result = change(&mut value);
        self.write(tx, value).map(|()| result)
    }
}

impl<T: Data> Clone for Var<T> {
    fn clone(&self) -> Self {
        Self { table: Arc::clone(&self.table) }
    }
}

impl<T: Data> fmt::Debug for Var<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Var({})", self.table)
    }
}
