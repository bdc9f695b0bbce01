//! How a store is opened.

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::Duration;

use super::backend::{Backend, Location, Sqlite};
use super::codec::encode_name;
use super::error::Error;
use super::error::ErrorKind::{Foreign, Invalid};
use super::keeper::{Keeper, Policy};
use super::memory::Memory;
use super::schema::Schema;
use super::store::Store;

/// The settings of a store, for when those of [`Store::open`] do not suit.
///
/// ```
/// use tvar::durable::Options;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let location = folder.path().join("shop.db");
/// let options = Options::new().name("shop").backlog(1 << 20);
/// let (store, visits) = options.open(location, |schema| schema.var("visits", 0_u64)).await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    name: String,
    backlog: usize,
    policy: Policy,
    setup: String,
    adopted: Option<i32>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            name: "default".to_owned(),
            backlog: 16 << 20,
            policy: Policy {
                timeout: Duration::from_secs(5),
                lease: Duration::from_secs(5),
                poll_interval: Duration::from_millis(100),
                takes_over: true,
            },
            setup: String::new(),
            adopted: None,
        }
    }

    /// The store's name, which is `default` by default. A PostgreSQL database holds any number of
    /// stores. An SQLite file holds one, and is refused under any other name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// How many unsaved bytes make writers wait: 16 MiB by default. Transactions that have begun to
    /// write may finish, so the backlog can pass this by one transaction for each thread.
    pub fn backlog(mut self, bytes: usize) -> Self {
        self.backlog = bytes;
        self
    }

    /// How long the database may be silent before it counts as failing: 5 seconds by default. A
    /// write gets a second more for each MiB.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.policy.timeout = timeout;
        self
    }

    /// How long this process, as the owner, may be silent before a follower takes over: 5 seconds
    /// by default. An idle owner writes five times in that time. Safety never depends on it.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.policy.lease = lease;
        self
    }

    /// How long a follower waits between two looks at the database: 100 ms by default.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.policy.poll_interval = interval;
        self
    }

    /// Makes this process a follower for good. It needs PostgreSQL.
    pub fn follow_only(mut self) -> Self {
        self.policy.takes_over = false;
        self
    }

    /// Statements, in the database's own dialect, to run once: in the database transaction that
    /// creates the store. They can make views of its rows, or import rows.
    pub fn on_create(mut self, sql: impl Into<String>) -> Self {
        self.setup = sql.into();
        self
    }

    /// Accepts an SQLite file with this `application_id`, and turns it into a store, in one
    /// database transaction with [`on_create`](Self::on_create). Its tables stay, but its
    /// `application_id` and `user_version` become the store's.
    pub fn adopt(mut self, application_id: i32) -> Self {
        self.adopted = Some(application_id);
        self
    }

    /// Like [`Store::open`], with these settings.
    ///
    /// # Errors
    ///
    /// Also [`Invalid`](super::ErrorKind::Invalid) if the backlog is 0, or a time is not between a
    /// millisecond and a day.
    pub async fn open<T>(
        &self,
        location: impl AsRef<OsStr>,
        declare: impl FnOnce(&mut Schema) -> T,
    ) -> Result<(Store, T), Error> {
        // On a runtime with no timers, panic here and not later in the keeper's task.
        drop(tokio::time::sleep(Duration::ZERO));
        let location = Location::parse(location.as_ref())?;
        let context = format!("cannot open {location}");
        let memory = Arc::new(Memory::new(self.backlog));
        let mut schema = Schema::new(Arc::clone(&memory));
        let collections = declare(&mut schema);
        let is_shared =
            self.start(location, schema).await.map_err(|error| error.context(context))?;
        Ok((Store::new(memory, is_shared), collections))
    }

    /// Gives whether other processes may share the store.
    async fn start(&self, location: Location, schema: Schema) -> Result<bool, Error> {
        self.validate()?;
        schema.validate()?;
        let name = encode_name(&self.name)?;
        match location {
            Location::File(_) if !self.policy.takes_over => {
                Err(Invalid.because("only a store in PostgreSQL can be followed"))
            }
            Location::File(path) => {
                let file = Sqlite::open(path, self.adopted).await?;
                let stores = file.stores().await?;
                if let Some(other) = stores.first().filter(|_| !stores.contains(&name)) {
                    return Err(
                        Foreign.because(format!("it holds the store \"{other}\", not \"{name}\""))
                    );
                }
                self.start_on(file, name, schema).await
            }
            #[cfg(feature = "postgres")]
            Location::Server(url) => {
                let server = super::backend::Postgres::new(*url, 1, self.policy.timeout)?;
                self.start_on(server, name, schema).await
            }
        }
    }

    async fn start_on<B: Backend>(
        &self,
        backend: B,
        name: String,
        schema: Schema,
    ) -> Result<bool, Error> {
        backend.create(&name, &self.setup).await?;
        Keeper::start(backend, name, self.policy, schema).await.map(|()| B::IS_SHARED)
    }

    fn validate(&self) -> Result<(), Error> {
        let Policy { timeout, lease, poll_interval, .. } = self.policy;
        for (name, time) in
            [("timeout", timeout), ("lease", lease), ("poll interval", poll_interval)]
        {
            if !(Duration::from_millis(1)..=Duration::from_secs(24 * 3600)).contains(&time) {
                return Err(
                    Invalid.because(format!("the {name} must be between a millisecond and a day"))
                );
            }
        }
        if self.backlog == 0 {
            return Err(Invalid.because("the backlog must be at least 1 byte"));
        }
        Ok(())
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Store {
    /// Opens the store at `location`, creating it if need be, and loads the collections that
    /// `declare` declares. It gives the store, and whatever `declare` returns.
    ///
    /// `location` is the path of an SQLite file, or a `postgres://` URL. With a URL, this process
    /// is a follower while another owns the store, and for a lease after one has died: see
    /// [`owned`](Self::owned).
    ///
    /// # Errors
    ///
    /// The database is unavailable, in use, foreign, too new or corrupt. What is refused is left
    /// unchanged.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with timers, and for PostgreSQL with I/O. The store saves from a task
    /// on that runtime.
    pub async fn open<T>(
        location: impl AsRef<OsStr>,
        declare: impl FnOnce(&mut Schema) -> T,
    ) -> Result<(Self, T), Error> {
        Options::new().open(location, declare).await
    }
}
