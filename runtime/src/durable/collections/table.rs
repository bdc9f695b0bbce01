//! What every collection is underneath: an ordinary map, each of whose changes is also a row.

use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use tvar_channels::{TMap, TOrdMap};
use tvar_stm::{Stop, TVar, Tx};

use super::spec::{Decoder, Spec};
use crate::durable::backend::{Description, Row};
use crate::durable::codec::{self, Data};
use crate::durable::error::Error;
use crate::durable::error::ErrorKind::{Corrupt, Incompatible, Invalid};
use crate::durable::memory::Memory;

/// An ordinary map.
pub(crate) trait Entries:
    FromIterator<(Self::Key, Self::Value)> + Clone + Send + Sync + 'static
{
    type Key: Data;
    type Value: Data;

    fn set(&self, tx: &Tx, key: Self::Key, value: Option<Self::Value>);
    fn pairs<'t>(&'t self, tx: &'t Tx) -> impl Iterator<Item = (&'t Self::Key, &'t Self::Value)>;
    fn count(&self, tx: &Tx) -> usize;
}

macro_rules! entries {
    ($map:ident, $($bound:tt)+) => {
        impl<K: Data + $($bound)+, V: Data> Entries for $map<K, V> {
            type Key = K;
            type Value = V;

            fn set(&self, tx: &Tx, key: K, value: Option<V>) {
                match value {
                    Some(value) => self.insert(tx, key, value),
                    None => self.remove(tx, &key),
                }
            }

            fn pairs<'t>(&'t self, tx: &'t Tx) -> impl Iterator<Item = (&'t K, &'t V)> {
                self.iter(tx)
            }

            fn count(&self, tx: &Tx) -> usize {
                self.len(tx)
            }
        }
    };
}

entries!(TMap, Hash + Eq);
entries!(TOrdMap, Ord);

type Entry<'t, M> = (&'t <M as Entries>::Key, &'t <M as Entries>::Value);

pub(crate) struct Table<M: Entries> {
    description: Description,
    spec: Spec<M::Value>,
    /// Replaced only by a load of the whole store.
    entries: TVar<M>,
    /// A variable's one entry, for as long as the database has none.
    initial: Option<(M::Key, M::Value)>,
    is_saved_copy: bool,
    pub memory: Arc<Memory>,
}

impl<M: Entries> Table<M> {
    pub fn new(
        memory: Arc<Memory>,
        kind: &str,
        spec: Spec<M::Value>,
        initial: Option<(M::Key, M::Value)>,
    ) -> Self {
        // A bad name is refused by `validate`, before anything is read or written.
        let name = codec::encode_name(&spec.name).unwrap_or_default().into();
        Self {
            description: Description { name, kind: kind.to_owned(), version: spec.version.into() },
            spec,
            entries: TVar::new(initial.clone().into_iter().collect()),
            initial,
            is_saved_copy: false,
            memory,
        }
    }

    pub fn saved_copy(&self) -> Self {
        let (memory, kind) = (Arc::clone(&self.memory), &self.description.kind);
        Self {
            is_saved_copy: true,
            ..Self::new(memory, kind, self.spec.clone(), self.initial.clone())
        }
    }

    pub fn entries<'t>(&self, tx: &'t Tx) -> &'t M {
        self.entries.read(tx)
    }

    /// Sets or deletes a key. After an error, nothing has changed.
    pub fn set<E: From<Error>>(
        &self,
        tx: &Tx,
        key: M::Key,
        value: Option<M::Value>,
    ) -> Result<(), Stop<E>> {
        if self.is_saved_copy {
            return Err(Invalid
                .because("a saved copy cannot be written")
                .context(self)
                .into_stop());
        }
        let row = self.encode(&key, value.as_ref()).map_err(Error::into_stop)?;
        self.memory.append(tx, row)?;
        Ok(self.entries(tx).set(tx, key, value))
    }

    /// Deletes an entry that was just looked up, if there was one, and hands it on.
    pub fn remove<'t, E: From<Error>>(
        &self,
        tx: &'t Tx,
        entry: Option<Entry<'t, M>>,
    ) -> Result<Option<Entry<'t, M>>, Stop<E>> {
        entry.map_or(Ok(()), |(key, _)| self.set(tx, key.clone(), None)).map(|()| entry)
    }

    fn encode(&self, key: &M::Key, value: Option<&M::Value>) -> Result<Row, Error> {
        Ok(Row {
            collection: Arc::clone(&self.description.name),
            key: codec::encode_key(key).map_err(|error| error.context(self))?,
            value: value
                .map(codec::encode_value)
                .transpose()
                .map_err(|error| error.context(self))?,
        })
    }

    /// How to read the values of the collection as it is `stored`.
    fn decoder(&self, stored: &Description) -> Result<Decoder<M::Value>, Error> {
        let (ours, theirs) = (&self.description, stored.version);
        let refuse = |cause: String| Incompatible.because(cause).context(self);
        if stored.kind != ours.kind {
            return Err(refuse(format!("it is stored as a {}, not a {}", stored.kind, ours.kind)));
        }
        if theirs == ours.version {
            return Ok(Arc::new(|text| Ok(serde_json::from_str(text)?)));
        }
        if theirs > ours.version {
            let ours = ours.version;
            return Err(refuse(format!(
                "it has version {theirs}, which is newer than this program's {ours}"
            )));
        }
        let upgrade =
            u32::try_from(theirs).ok().and_then(|version| self.spec.upgrades.get(&version));
        upgrade
            .cloned()
            .ok_or_else(|| refuse(format!("this program has no upgrade from its version {theirs}")))
    }
}

impl<M: Entries> fmt::Display for Table<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "collection {:?}", self.spec.name)
    }
}

/// A [`Table`] of any type, as the task that keeps the store sees it.
pub(crate) trait AnyTable: fmt::Display + Send + Sync {
    fn description(&self) -> &Description;
    fn is_saved_copy(&self) -> bool;
    fn validate(&self) -> Result<(), Error>;
    fn len(&self, tx: &Tx) -> usize;
    /// Every entry, as this version writes it.
    fn rows(&self, tx: &Tx) -> Result<Vec<Row>, Error>;
    /// Starts to take in rows of the collection as it is `stored`: all of them, or some changes.
    fn load(self: Arc<Self>, stored: &Description, is_whole: bool) -> Result<Box<dyn Load>, Error>;
}

/// Rows on their way into a table.
pub(crate) trait Load: Send {
    fn push(&mut self, key: &str, value: Option<&str>) -> Result<(), Error>;
    /// Does the long part of the work, and gives the step that shows the rows.
    fn finish(self: Box<Self>) -> Step;
}

pub(crate) type Step = Box<dyn Fn(&Tx) + Send + Sync>;

impl<M: Entries> AnyTable for Table<M> {
    fn description(&self) -> &Description {
        &self.description
    }

    fn is_saved_copy(&self) -> bool {
        self.is_saved_copy
    }

    fn validate(&self) -> Result<(), Error> {
        codec::encode_name(&self.spec.name).map_err(|error| error.context(self))?;
        if self.spec.upgrades.keys().any(|&from| from >= self.spec.version) {
            return Err(Invalid
                .because("an upgrade must be from an earlier version")
                .context(self));
        }
        self.initial.iter().try_for_each(|(key, value)| self.encode(key, Some(value)).map(drop))
    }

    fn len(&self, tx: &Tx) -> usize {
        self.entries(tx).count(tx)
    }

    fn rows(&self, tx: &Tx) -> Result<Vec<Row>, Error> {
        self.entries(tx).pairs(tx).map(|(key, value)| self.encode(key, Some(value))).collect()
    }

    fn load(self: Arc<Self>, stored: &Description, is_whole: bool) -> Result<Box<dyn Load>, Error> {
        let decoder = self.decoder(stored)?;
        let (present, deleted) = Default::default();
        Ok(Box::new(Loading { table: self, decoder, is_whole, present, deleted }))
    }
}

struct Loading<M: Entries> {
    table: Arc<Table<M>>,
    decoder: Decoder<M::Value>,
    is_whole: bool,
    present: Vec<(M::Key, M::Value)>,
    deleted: Vec<M::Key>,
}

impl<M: Entries> Load for Loading<M> {
    fn push(&mut self, key: &str, value: Option<&str>) -> Result<(), Error> {
        let refuse = |cause: &dyn fmt::Display| {
            Corrupt
                .because(format!("the row with key {key} does not decode: {cause}"))
                .context(&self.table)
        };
        let decoded_key = codec::decode_key(key).map_err(|error| refuse(&error))?;
        let value = value.map(&*self.decoder).transpose().map_err(|error| refuse(&error))?;
        let initial = || self.table.initial.clone().map(|(_, value)| value);
        Ok(match value.or_else(initial) {
            Some(value) => self.present.push((decoded_key, value)),
            None => self.deleted.push(decoded_key),
        })
    }

    fn finish(self: Box<Self>) -> Step {
        let Self { table, mut present, deleted, is_whole, .. } = *self;
        if is_whole {
            if present.is_empty() {
                present.extend(table.initial.clone());
            }
            // Straight from the vector, whose length lets the map be built at its final size.
            let entries = M::from_iter(present);
            return Box::new(move |tx| table.entries.write(tx, entries.clone()));
        }
        Box::new(move |tx| {
            // Deletions first: a key may have given way to an equal one with other JSON.
            for key in &deleted {
                table.entries(tx).set(tx, key.clone(), None);
            }
            for (key, value) in &present {
                table.entries(tx).set(tx, key.clone(), Some(value.clone()));
            }
        })
    }
}
