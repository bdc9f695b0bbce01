//! The one shape that blocked clients, watchers and subscribers all have.

use std::sync::Arc;

use tvar::{TMap, TOrdMap, Tx};

use super::Client;
use crate::blob::Blob;

/// For each name, some clients in order of rank. A name with no clients takes no memory.
#[derive(Default)]
pub struct Roster(TMap<Blob, TOrdMap<u64, Arc<Client>>>);

impl Roster {
    pub fn add(&self, tx: &Tx, name: &Blob, rank: u64, client: &Arc<Client>) {
        let clients = self.0.get_or_insert_with(tx, name.clone(), TOrdMap::new);
        clients.insert(tx, rank, Arc::clone(client));
    }

    pub fn remove(&self, tx: &Tx, name: &Blob, rank: u64) {
        let Some(clients) = self.0.get(tx, name) else { return };
        clients.remove(tx, &rank);
        if clients.is_empty(tx) {
            self.0.remove(tx, name);
        }
    }

    pub fn first<'t>(&self, tx: &'t Tx, name: &Blob) -> Option<&'t Arc<Client>> {
        self.0.get(tx, name)?.first_key_value(tx).map(|(_, client)| client)
    }

    pub fn clients<'t>(&self, tx: &'t Tx, name: &Blob) -> Vec<&'t Arc<Client>> {
        self.0.get(tx, name).map(|clients| clients.values(tx).collect()).unwrap_or_default()
    }

    pub fn count(&self, tx: &Tx, name: &Blob) -> usize {
        self.0.get(tx, name).map_or(0, |clients| clients.len(tx))
    }

    pub fn names<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t Blob> + use<'t> {
        self.0.keys(tx)
    }
}
