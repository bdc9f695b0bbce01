//! Everything that clients share. All of it is transactional, so one commit can pop a list, hand
//! the item to a blocked client, break a `WATCH` and publish the event.

mod blocking;
mod clients;
mod events;
mod expiry;
mod keyspace;
mod list;
mod paged_list;
mod pubsub;
mod roster;
mod text;
mod watch;

use std::cell::{OnceCell, RefCell};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use tvar::{TCounter, TMap, TOrdMap, TVar, Tx};

pub use self::blocking::{Pop, Take};
pub use self::clients::{Activity, Client, Multi, Peer};
pub use self::events::{Event, Notifications};
pub use self::expiry::remove_expired_keys;
pub use self::keyspace::{Entry, Value};
pub use self::paged_list::{End, List};
pub use self::pubsub::Topic;
pub use self::text::Text;

use self::blocking::ReadyKeys;
use self::roster::Roster;
use crate::blob::Blob;
use crate::settings::Settings;

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

pub struct Store {
    keys: TMap<Blob, Entry>,
    /// The keys that expire, soonest first.
    expiries: TOrdMap<(Millis, Blob), ()>,
    /// Who is blocked on each key, in order of arrival.
    blocked: Roster,
    next_ticket: TVar<u64>,
    watchers: Roster,
    /// One roster for each kind of [`Topic`].
    subscribers: [Roster; 3],
    pub clients: TOrdMap<u64, Arc<Client>>,
    next_client_id: TVar<u64>,
    pub settings: TVar<Settings>,
    /// What `CONFIG SET` was told about settings that have no effect.
    pub remembered: TMap<&'static str, String>,
    pub stats: Stats,
    pub address: SocketAddr,
    pub started: Instant,
}

#[derive(Default)]
pub struct Stats {
    pub connections: TCounter,
    pub rejected_connections: TCounter,
    pub commands: TCounter,
    pub expired_keys: TCounter,
}

impl Store {
    pub fn new(address: SocketAddr, settings: Settings) -> Self {
        Self {
            keys: TMap::new(),
            expiries: TOrdMap::new(),
            blocked: Roster::default(),
            next_ticket: TVar::new(0),
            watchers: Roster::default(),
            subscribers: Default::default(),
            clients: TOrdMap::new(),
            next_client_id: TVar::new(1),
            settings: TVar::new(settings),
            remembered: TMap::new(),
            stats: Stats::default(),
            address,
            started: Instant::now(),
        }
    }

    pub fn db<'t>(&'t self, tx: &'t Tx) -> Db<'t> {
        Db { tx, store: self, now: OnceCell::new(), ready: RefCell::default() }
    }
}

/// The store as one command sees it, inside one attempt of a transaction. Each file of this
/// module adds the operations of its subject.
pub struct Db<'t> {
    pub tx: &'t Tx,
    pub store: &'t Store,
    now: OnceCell<Millis>,
    ready: RefCell<ReadyKeys>,
}

impl<'t> Db<'t> {
    /// The time, which stands still so that no key expires halfway through a command or an `EXEC`.
    pub fn now(&self) -> Millis {
        let since_epoch = || SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        *self.now.get_or_init(|| since_epoch().as_millis() as Millis)
    }

    pub fn settings(&self) -> &'t Settings {
        self.store.settings.read(self.tx)
    }
}
