//! Expiry. A key is removed when a command finds it out of date, or else by a background task.

use std::sync::Arc;
use std::time::Duration;

use tvar::{atomically, check};

use super::{Db, Entry, Event, Millis, Store};
use crate::blob::Blob;

const SWEEP_INTERVAL: Duration = Duration::from_millis(100);
/// Few enough keys that a sweep's transaction is short, and seldom conflicts with a client's.
const SWEEP_BATCH: usize = 64;

/// Frees the keys that nobody asks for again. While no key has an expiry, it stays parked.
pub async fn remove_expired_keys(store: Arc<Store>) {
    loop {
        atomically(|tx| check(!store.expiries.is_empty(tx))).await;
        tokio::time::sleep(SWEEP_INTERVAL).await;
        while atomically(|tx| Ok(store.db(tx).sweep())).await == SWEEP_BATCH {
            tokio::task::yield_now().await;
        }
    }
}

impl Db<'_> {
    /// Gives the entry at `key` a new expiry. A time that has already come deletes it.
    pub fn set_expiry(&self, key: &Blob, entry: &Entry, expires_at: Option<Millis>) {
        if expires_at.is_some_and(|time| time <= self.now()) {
            return self.delete(key);
        }
        self.put(key, Entry::new(entry.value.clone(), expires_at));
        self.changed(key, Event::Generic(if expires_at.is_some() { "expire" } else { "persist" }));
    }

    pub fn expiring_key_count(&self) -> usize {
        self.store.expiries.len(self.tx)
    }

    /// The mean time that keys have left, estimated from a sample.
    pub fn typical_ttl(&self) -> Millis {
        let sample = self.entries().take(256).filter_map(|(_, entry)| entry.expires_at());
        let left: Vec<_> = sample.map(|time| time - self.now()).collect();
        left.iter().map(|ttl| ttl / left.len() as Millis).sum()
    }

    pub(super) fn has_expired(&self, entry: &Entry) -> bool {
        entry.expires_at().is_some_and(|time| time < self.now())
    }

    pub(super) fn expire(&self, key: &Blob) {
        self.remove(key);
        self.report_expired(key);
    }

    pub(super) fn report_expired(&self, key: &Blob) {
        self.store.stats.expired_keys.add(self.tx, 1);
        self.changed(key, Event::Expired);
    }

    pub(super) fn reschedule(&self, key: &Blob, old: Option<Millis>, new: Option<Millis>) {
        if old == new {
            return;
        }
        if let Some(time) = old {
            self.store.expiries.remove(self.tx, &(time, key.clone()));
        }
        if let Some(time) = new {
            self.store.expiries.insert(self.tx, (time, key.clone()), ());
        }
    }

    /// Removes one batch of expired keys, and says how many there were.
    fn sweep(&self) -> usize {
        let due = self.store.expiries.keys(self.tx).take_while(|(time, _)| *time < self.now());
        let due: Vec<_> = due.take(SWEEP_BATCH).collect();
        due.iter().for_each(|(_, key)| self.expire(key));
        due.len()
    }
}
