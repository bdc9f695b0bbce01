//! What can go wrong, and what it means for the transaction that met it.

use std::fmt;
use std::sync::Arc;

use tvar_stm::Stop;

use crate::actor::Fault;

/// An error of the users' own functions.
pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a store could not be opened or used. Its text names the cause, and never holds a password.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
}

/// The kinds of [`Error`]. A transaction that fails with any but `InDoubt` has had no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The transaction committed in memory, but is not known to be saved. It will be if the
    /// database recovers while this process still owns the store.
    InDoubt,
    /// The database cannot be reached, or is failing. An open store keeps trying by itself.
    Unavailable,
    /// This process follows the store, so it cannot write.
    NotOwner,
    /// This process no longer owns the store, and its memory may differ from the database. Open
    /// the store again.
    Deposed,
    /// The store has been closed or dropped.
    Closed,
    /// A key or value would not read back as it was written.
    Unstorable,
    /// A key, a value or a transaction is past its limit.
    TooLarge,
    /// The SQLite file is open already, in this process or another.
    InUse,
    /// The file or database is not this store's.
    Foreign,
    /// The format or a collection is newer than this program, or a collection is of another kind
    /// or lacks an upgrade.
    Incompatible,
    /// A row does not decode, or the state failed [`Schema::check`](super::Schema::check).
    Corrupt,
    /// The location, an option or a declaration is wrong, or a saved copy was written to.
    Invalid,
    /// In a cluster: the receiver's partition had no room for the message in time.
    Full,
    /// In a cluster: an ask had no reply in time. Its message may still take effect.
    TimedOut,
    /// In a cluster: an ask's message became a dead letter.
    Failed,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string().into() }
    }

    /// What kind of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The same error, with `context` before its text.
    pub(crate) fn context(self, context: impl fmt::Display) -> Self {
        Self::new(self.kind, format_args!("{context}: {self}"))
    }

    pub(crate) fn into_stop<E: From<Self>>(self) -> Stop<E> {
        Stop::Abort(self.into())
    }
}

impl ErrorKind {
    pub(crate) fn because(self, message: impl fmt::Display) -> Error {
        Error::new(self, message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// So that an actor's step can put `?` after a write.
impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Failed(Arc::new(error))
    }
}
