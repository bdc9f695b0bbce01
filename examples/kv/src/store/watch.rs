//! `WATCH`. It spans several transactions, so a write marks the watchers for `EXEC` to see.

use std::sync::Arc;

use super::{Client, Db};
use crate::blob::Blob;

impl Db<'_> {
    pub fn watch(&self, client: &Arc<Client>, key: &Blob) {
        // A key that is already out of date goes now, so that its going breaks nothing later.
        self.get(key);
        client.watched.insert(self.tx, key.clone(), ());
        self.store.watchers.add(self.tx, key, client.id, client);
    }

    /// Ends the client's watches, and says whether their keys were all left alone.
    pub fn unwatch(&self, client: &Client) -> bool {
        if client.watched.is_empty(self.tx) {
            return true;
        }
        for key in client.watched.keys(self.tx) {
            // Expiring counts as a write, even if nobody has noticed it yet.
            self.get(key);
            self.store.watchers.remove(self.tx, key, client.id);
        }
        client.watched.clear(self.tx);
        !client.watch_broken.replace(self.tx, false)
    }

    pub(super) fn break_watches(&self, key: &Blob) {
        for client in self.store.watchers.clients(self.tx, key) {
            if !client.watch_broken.get(self.tx) {
                client.watch_broken.write(self.tx, true);
            }
        }
    }
}
