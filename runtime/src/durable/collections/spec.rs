//! A collection's name, its version, and how to read its earlier versions.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::durable::error::BoxError;

pub(super) type Decoder<V> = Arc<dyn Fn(&str) -> Result<V, BoxError> + Send + Sync>;

/// The name and version of a collection whose values are `V`. A plain name means version 1.
///
/// Raise the version when the values' JSON changes, and give an upgrade from each earlier version
/// that may still be stored. The next owner rewrites the collection, all at once, and from then on
/// programs with an earlier version refuse the store.
///
/// ```
/// use tvar::durable::{Map, Schema, Spec};
///
/// #[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
/// struct User {
///     name: String,
///     visits: u64,
/// }
///
/// fn users(schema: &mut Schema) -> Map<u64, User> {
///     // Version 1 held only the name.
///     schema.map(Spec::new("users", 2).upgrade(1, |name: String| Ok(User { name, visits: 0 })))
/// }
/// ```
pub struct Spec<V> {
    pub(super) name: String,
    pub(super) version: u32,
    pub(super) upgrades: BTreeMap<u32, Decoder<V>>,
}

impl<V> Spec<V> {
    /// Names a collection, and gives the version of `V`.
    pub fn new(name: impl Into<String>, version: u32) -> Self {
        Self { name: name.into(), version, upgrades: BTreeMap::new() }
    }

    /// Says how a value that version `from` stored becomes a `V`. If that fails for any value, the
    /// store is refused and left unchanged.
    #[must_use]
    pub fn upgrade<Old: DeserializeOwned>(
        mut self,
        from: u32,
        upgrade: impl Fn(Old) -> Result<V, Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        self.upgrades.insert(from, Arc::new(move |text| upgrade(serde_json::from_str(text)?)));
        self
    }
}

impl<V> From<&str> for Spec<V> {
    fn from(name: &str) -> Self {
        Self::new(name, 1)
    }
}

impl<V> From<String> for Spec<V> {
    fn from(name: String) -> Self {
        Self::new(name, 1)
    }
}

impl<V> Clone for Spec<V> {
    fn clone(&self) -> Self {
        Self { name: self.name.clone(), version: self.version, upgrades: self.upgrades.clone() }
    }
}

impl<V> fmt::Debug for Spec<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spec")
            .field("name", &self.name)
            .field("version", &self.version)
            .finish_non_exhaustive()
    }
}
