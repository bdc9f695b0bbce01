//! Addresses by name.

use super::Addr;
use super::mailbox::{Core, Phase, Registration};
use crate::util::{at_once, lock};
use std::any::{Any, type_name};
use std::fmt;
use std::sync::{Arc, Weak};
use tvar_channels::TMap;
use tvar_stm::{Retry, Tx};

/// Addresses of any message type, by name. Clones share one registry.
///
/// A name lasts through restarts, and is free again once its actor has ended.
///
/// ```
/// use tvar::actor::{Registry, Spec};
/// use tvar::atomically;
///
/// let registry = Registry::new();
/// let printer = Spec::<String>::new("printer", 8);
/// atomically(|tx| Ok(registry.register(tx, "printer", &printer.addr()))).wait().unwrap();
///
/// let found = atomically(|tx| registry.wait_for::<String>(tx, "printer")).wait();
/// assert_eq!(found, Ok(printer.addr()));
/// ```
#[derive(Clone, Default)]
pub struct Registry(Arc<Names>);

type Names = TMap<String, Arc<Entry>>;

struct Entry {
    name: String,
    names: Weak<Names>,
    actor: Arc<Core>,
    addr: Box<dyn Any + Send + Sync>,
    message_type: &'static str,
}

impl Registry {
    /// An empty registry.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives `name` to the actor at `addr`, unless a living actor has it.
    pub fn register<M: Send + 'static>(
        &self,
        tx: &Tx,
        name: &str,
        addr: &Addr<M>,
    ) -> Result<(), RegistryError> {
        if self.entry(tx, name).is_some() {
            return Err(RegistryError::NameTaken);
        }
        let entry = Arc::new(Entry {
            name: name.to_owned(),
            names: Arc::downgrade(&self.0),
            actor: addr.core().clone(),
            addr: Box::new(addr.clone()),
            message_type: type_name::<M>(),
        });
        self.0.insert(tx, name.to_owned(), entry.clone());
        tx.after_commit(move || entry.remove_at_end());
        Ok(())
    }

    /// Frees `name`, and tells whether a living actor had it.
    pub fn unregister(&self, tx: &Tx, name: &str) -> bool {
        self.entry(tx, name).is_some() && self.0.take(tx, name).is_some()
    }

    /// The address under `name`, if there is one.
    pub fn get<M: 'static>(&self, tx: &Tx, name: &str) -> Result<Option<Addr<M>>, RegistryError> {
        let Some(entry) = self.entry(tx, name) else { return Ok(None) };
        let wrong_type = RegistryError::WrongType { registered: entry.message_type };
        entry.addr.downcast_ref().cloned().map(Some).ok_or(wrong_type)
    }

    /// Retries until an actor has `name`.
    pub fn wait_for<M: 'static>(
        &self,
        tx: &Tx,
        name: &str,
    ) -> Result<Result<Addr<M>, RegistryError>, Retry> {
        self.get(tx, name).transpose().ok_or(Retry)
    }

    fn entry<'t>(&self, tx: &'t Tx, name: &str) -> Option<&'t Arc<Entry>> {
        self.0.get(tx, name).filter(|entry| !entry.has_ended(tx))
    }
}

impl Entry {
    fn has_ended(&self, tx: &Tx) -> bool {
        self.actor.phase(tx) == Phase::Ended
    }

    fn remove_at_end(self: Arc<Self>) {
        let mut registrations = lock(&self.actor.registrations);
        if registrations.len() == registrations.capacity() {
            registrations.retain(|entry| entry.strong_count() > 0);
        }
        registrations.push(Arc::downgrade(&self) as Weak<dyn Registration>);
        drop(registrations);
        // The end may have come already.
        self.remove_if_ended();
    }
}

impl Registration for Entry {
    fn remove_if_ended(&self) {
        let Some(names) = self.names.upgrade() else { return };
        at_once(|tx| {
            if names.get(tx, &self.name).is_some_and(|entry| entry.has_ended(tx)) {
                names.remove(tx, &self.name);
            }
        });
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").finish_non_exhaustive()
    }
}

/// Why a name could not be given or used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegistryError {
    /// A living actor has the name.
    NameTaken,
    /// The actor with that name takes another type of message.
    WrongType {
        /// The type that it takes.
        registered: &'static str,
    },
}

impl fmt::Display for RegistryError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NameTaken => f.write_str("a living actor has that name"),
            Self::WrongType { registered } => {
                write!(f, "the actor with that name takes messages of type `{registered}`")
            }
        }
    }
}

impl std::error::Error for RegistryError {}
