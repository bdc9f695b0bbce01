//! The one shape that blocked clients, watchers and subscribers all have.

use std::sync::Arc;

use tvar::{TMap, TOrdMap, TVar, Tx};

use super::Client;
use crate::blob::Blob;

/// For each name, some clients in order of rank. A name with no clients takes no memory.
#[derive(Default)]
pub struct Roster {
    by_name: TMap<Blob, Ranks>,
    /// Every write asks for its key's watchers, and until this is set that takes no hashing. It is
    /// never cleared, as each change of it conflicts with all who ask.
    has_been_used: TVar<bool>,
}

type Ranks = TOrdMap<u64, Arc<Client>>;

impl Roster {
    pub fn add(&self, tx: &Tx, name: &Blob, rank: u64, client: &Arc<Client>) {
        if !self.has_been_used.get(tx) {
            self.has_been_used.write(tx, true);
        }
        let clients = self.by_name.get_or_insert_with(tx, name.clone(), TOrdMap::new);
        clients.insert(tx, rank, Arc::clone(client));
    }

    pub fn remove(&self, tx: &Tx, name: &Blob, rank: u64) {
        let Some(clients) = self.ranks(tx, name) else { return };
        clients.remove(tx, &rank);
        if clients.is_empty(tx) {
            self.by_name.remove(tx, name);
        }
    }

    pub fn first<'t>(&self, tx: &'t Tx, name: &Blob) -> Option<&'t Arc<Client>> {
        self.ranks(tx, name)?.first_key_value(tx).map(|(_, client)| client)
    }

    pub fn clients<'t>(&self, tx: &'t Tx, name: &Blob) -> Vec<&'t Arc<Client>> {
        self.ranks(tx, name).map(|clients| clients.values(tx).collect()).unwrap_or_default()
    }

    pub fn count(&self, tx: &Tx, name: &Blob) -> usize {
        self.ranks(tx, name).map_or(0, |clients| clients.len(tx))
    }

    pub fn names<'t>(&self, tx: &'t Tx) -> impl Iterator<Item = &'t Blob> + use<'t> {
        self.by_name.keys(tx)
    }

    fn ranks<'t>(&self, tx: &'t Tx, name: &Blob) -> Option<&'t Ranks> {
        if self.has_been_used.get(tx) { self.by_name.get(tx, name) } else { None }
    }
}
