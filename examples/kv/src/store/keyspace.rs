//! Keys and their values.

use std::num::NonZero;

use tvar::Cursor;

use super::{Db, Event, List, Millis, Text};
use crate::blob::Blob;
use crate::error::{Result, WRONG_TYPE};

#[derive(Clone)]
pub struct Entry {
    pub value: Value,
    expires_at: Option<NonZero<Millis>>,
}

// Every key pays for this size.
const _: () = assert!(size_of::<Entry>() <= 32);

impl Entry {
    /// An expiry is a positive time: commands refuse any other, or delete the key.
    pub fn new(value: Value, expires_at: Option<Millis>) -> Self {
        Self { value, expires_at: expires_at.and_then(NonZero::new) }
    }

    pub fn expires_at(&self) -> Option<Millis> {
        self.expires_at.map(NonZero::get)
    }
}

/// A clone shares a list's items, or a long string's pages, with the original.
#[derive(Clone)]
pub enum Value {
    Text(Text),
    List(List),
}

impl Value {
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Text(_) => "string",
            Self::List(_) => "list",
        }
    }

    pub fn as_text(&self) -> Result<&Text> {
        if let Self::Text(text) = self { Ok(text) } else { Err(WRONG_TYPE) }
    }

    pub fn as_list(&self) -> Result<&List> {
        if let Self::List(list) = self { Ok(list) } else { Err(WRONG_TYPE) }
    }
}

impl<'t> Db<'t> {
    /// Looks `key` up, and removes it if its time has passed.
    pub fn get(&self, key: &Blob) -> Option<&'t Entry> {
        let entry = self.store.keys.get(self.tx, key)?;
        if self.has_expired(entry) {
            self.expire(key);
            return None;
        }
        Some(entry)
    }

    /// Like [`get`](Self::get), to change the value. A pipeline's changes then share one write.
    pub fn modify<R>(&self, key: &Blob, change: impl FnOnce(&mut Value) -> R) -> Option<R> {
        let if_live =
            |entry: &mut Entry| (!self.has_expired(entry)).then(|| change(&mut entry.value));
        let result = self.store.keys.modify(self.tx, key, if_live)?;
        if result.is_none() {
            self.expire(key);
        }
        result
    }

    pub fn text(&self, key: &Blob) -> Result<Option<&'t Text>> {
        self.get(key).map(|entry| entry.value.as_text()).transpose()
    }

    pub fn list(&self, key: &Blob) -> Result<Option<&'t List>> {
        self.get(key).map(|entry| entry.value.as_list()).transpose()
    }

    /// Creates or replaces `key`. The caller goes on to report it with [`Db::changed`].
    pub fn put(&self, key: &Blob, entry: Entry) {
        if matches!(entry.value, Value::List(_)) {
            self.list_appeared(key);
        }
        let expires_at = entry.expires_at();
        let old = self.store.keys.replace(self.tx, key.clone(), entry);
        self.reschedule(key, old.and_then(Entry::expires_at), expires_at);
        match old {
            Some(old) if !self.has_expired(old) => return,
            Some(_) => self.report_expired(key),
            None => {}
        }
        self.notify(key, Event::NewKey);
    }

    /// Takes `key` out. The caller goes on to report it with [`Db::changed`].
    pub fn remove(&self, key: &Blob) {
        let old = self.store.keys.take(self.tx, key);
        self.reschedule(key, old.and_then(Entry::expires_at), None);
    }

    /// Removes a key that exists, and reports it.
    pub fn delete(&self, key: &Blob) {
        self.remove(key);
        self.changed(key, Event::Generic("del"));
    }

    /// Tells the clients that watch `key`, and those that subscribe to its events.
    pub fn changed(&self, key: &Blob, event: Event) {
        self.break_watches(key);
        self.notify(key, event);
    }

    pub fn entries(&self) -> impl Iterator<Item = (&'t Blob, &'t Entry)> {
        self.store.keys.iter(self.tx).filter(|(_, entry)| !self.has_expired(entry))
    }

    /// The live ones among about `count` entries, and where to go on unless they were the last.
    pub fn scan(&self, from: Cursor, count: usize) -> (Vec<(&'t Blob, &'t Entry)>, Option<Cursor>) {
        let (mut page, next) = self.store.keys.scan(self.tx, from, count);
        page.retain(|(_, entry)| !self.has_expired(entry));
        (page, next)
    }

    /// As in Redis, this counts an expired key until it has been removed.
    pub fn key_count(&self) -> usize {
        self.store.keys.len(self.tx)
    }

    pub fn flush(&self) {
        let Self { tx, store, .. } = self;
        let watched = store.watchers.names(tx).filter(|key| store.keys.contains_key(tx, *key));
        watched.for_each(|key| self.break_watches(key));
        store.keys.clear(tx);
        store.expiries.clear(tx);
    }
}
