//! The server's limits, and the parameters that `CONFIG` reads and writes.

mod format;
mod table;

use self::format::Format;
pub use self::table::PARAMETERS;
use crate::blob::Blob;
use crate::protocol::RequestLimits;
use crate::store::{Db, Notifications};

const MIB: usize = 1024 * 1024;

/// The settings that have an effect.
#[derive(Clone, Copy)]
pub struct Settings {
    pub max_clients: usize,
    pub request_limits: RequestLimits,
    /// The largest reply that a command may build by repeating data.
    pub reply_bytes: usize,
    /// The most mail that a subscriber may have waiting.
    pub backlog_bytes: usize,
    pub notifications: Notifications,
}

impl Settings {
    pub fn new(max_clients: usize) -> Self {
        Self {
            max_clients,
            request_limits: RequestLimits { argument_bytes: 512 * MIB, request_bytes: 1024 * MIB },
            reply_bytes: 1024 * MIB,
            backlog_bytes: 32 * MIB,
            notifications: Notifications::default(),
        }
    }
}

pub struct Parameter {
    /// The name, then any older names, with spaces between.
    names: &'static str,
    kind: Kind,
}

/// Why a value was refused.
type Refusal = String;

enum Kind {
    /// One of the [`Settings`].
    Live { get: fn(&Settings) -> String, set: fn(&mut Settings, &str) -> Result<(), Refusal> },
    /// A fact about this server. Setting it to anything else would be a lie, so that is refused.
    Fixed(fn(&Db) -> String),
    /// Tunes something that this server does not have. It is checked and kept, to no effect.
    Remembered { format: Format, default: &'static str },
}

impl Parameter {
    pub fn named(name: &Blob) -> Option<&'static Self> {
        PARAMETERS.iter().find(|parameter| parameter.names().any(|known| name.is(known)))
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.names.split(' ')
    }

    pub fn name(&self) -> &'static str {
        self.names.split_once(' ').map_or(self.names, |(name, _)| name)
    }

    pub fn get(&self, db: &Db) -> String {
        match self.kind {
            Kind::Live { get, .. } => get(db.settings()),
            Kind::Fixed(get) => get(db),
            Kind::Remembered { default, .. } => {
                db.store.remembered.get(db.tx, self.name()).map_or(default, |value| value).into()
            }
        }
    }

    pub fn set(&self, db: &Db, value: &str) -> Result<(), Refusal> {
        match &self.kind {
            Kind::Live { set, .. } => db.store.settings.modify(db.tx, |all| set(all, value))?,
            Kind::Fixed(get) if get(db).eq_ignore_ascii_case(value) => {}
            Kind::Fixed(_) => return Err("can't set immutable config".into()),
            Kind::Remembered { format, .. } => {
                db.store.remembered.insert(db.tx, self.name(), format.normalize(value)?);
            }
        }
        Ok(())
    }
}
