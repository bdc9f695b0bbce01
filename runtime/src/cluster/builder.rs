//! How a cluster is opened.

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::actor::{Actor, Handler, check_name};
use super::backend::{self, MAX_PARTITIONS};
use super::handle::Cluster;
use super::process::{Handlers, Hints, Process, Settings};
use super::{Error, ErrorKind::Invalid};
use crate::durable::backend::Location;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// A process's actors and settings, from [`Cluster::builder`].
#[derive(Clone)]
#[must_use]
pub struct Builder {
    actors: Vec<(&'static str, Arc<dyn Handler>)>,
    partitions: Option<u32>,
    pub(super) settings: Settings,
}

impl Cluster {
    /// Starts with no actors, and the default settings.
    pub fn builder() -> Builder {
        let settings = Settings {
            process_name: format!("pid {}", std::process::id()),
            backlog: 10_000,
            attempts: 5,
            step_timeout: Duration::from_secs(30),
            remember_ids: DAY,
            lease: Duration::from_secs(5),
            timeout: Duration::from_secs(5),
        };
        Builder { actors: Vec::new(), partitions: None, settings }
    }
}

impl Builder {
    /// Serves this type of actor. A process with any actor takes a share of the partitions, so it
    /// must have them all: a message to one that it lacks becomes a dead letter. A process with
    /// none takes no share, and can still send, ask and read.
    pub fn actor<A: Actor>(mut self, actor: A) -> Self {
        self.actors.push((A::NAME, Arc::new(actor)));
        self
    }

    /// The number of partitions, from 1 to 1,024, which bounds how many processes can serve. It is
    /// fixed when the cluster is created, and a process that asks for another is refused. Without
    /// this call a new cluster gets 64, and any existing one is accepted.
    pub fn partitions(mut self, count: u32) -> Self {
        self.partitions = Some(count);
        self
    }

    /// What [`status`](Cluster::status) calls this process: `pid` and its number by default. It has
    /// 1 to 128 bytes, and no control characters.
    pub fn process_name(mut self, name: impl Into<String>) -> Self {
        self.settings.process_name = name.into();
        self
    }

    /// How many waiting messages make a partition full, so that senders wait: 10,000 by default.
    /// Give every process the same.
    pub fn backlog(mut self, messages: u32) -> Self {
        self.settings.backlog = messages;
        self
    }

    /// How often a failing step is tried before its message becomes a dead letter: 5 times by
    /// default. The pauses between double from 0.1 s to at most 10 s.
    pub fn attempts(mut self, attempts: u32) -> Self {
        self.settings.attempts = attempts;
        self
    }

    /// How long a step may take before it is dropped and has failed: 30 seconds by default.
    pub fn step_timeout(mut self, timeout: Duration) -> Self {
        self.settings.step_timeout = timeout;
        self
    }

    /// For how long at least a send's [id](super::Sending::id) is remembered: a day by default.
    pub fn remember_ids(mut self, time: Duration) -> Self {
        self.settings.remember_ids = time;
        self
    }

    /// How long this process may be silent before the others take its partitions: 5 seconds by
    /// default. It writes five times in that time. Safety never depends on it.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.settings.lease = lease;
        self
    }

    /// How long PostgreSQL may be silent before a call fails, and how long a send waits for room:
    /// 5 seconds by default. A write gets a second more for each MiB.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// Opens the cluster at `location`, creating it if need be, and starts to serve. `location` is
    /// a `postgres://` URL, or the path of an SQLite file for a cluster of one process.
    ///
    /// # Errors
    ///
    /// The database is unavailable, in use, foreign or too new, or has another number of partitions.
    /// Or this is [`Invalid`](super::ErrorKind::Invalid): two actors share a name, a count is 0, or
    /// a time is under a millisecond or (but for `remember_ids`) over a day.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with timers, and for PostgreSQL with I/O. The actors run on that
    /// runtime.
    pub async fn open(self, location: impl AsRef<OsStr>) -> Result<Cluster, Error> {
        let (location, handlers) = (Location::parse(location.as_ref())?, self.validate()?);
        let context = format!("cannot open {location}");
        let hints = Arc::new(Hints::default());
        let heard = Arc::clone(&hints);
        let listener = Arc::new(move |words: &str| heard.hear(words));
        let opening = backend::open(location, self.partitions, self.settings.timeout, listener);
        let opened = opening.await.map_err(|error| error.context(context))?;
        let (cluster, running) =
            Cluster::start(Process::new(opened, self.settings, handlers, hints)).await;
        tokio::spawn(running);
        Ok(cluster)
    }

    pub(super) fn validate(&self) -> Result<Handlers, Error> {
        let Settings { backlog, attempts, step_timeout, remember_ids, lease, timeout, .. } =
            self.settings;
        let is_usual = |time| (Duration::from_millis(1)..=DAY).contains(&time);
        for (is_valid, rule) in [
            (
                self.partitions.is_none_or(|count| (1..=MAX_PARTITIONS).contains(&count)),
                "a cluster has 1 to 1,024 partitions",
            ),
            (backlog > 0, "the backlog must be at least 1 message"),
            (attempts > 0, "a step needs at least 1 attempt"),
            (is_usual(step_timeout), "the step timeout must be between a millisecond and a day"),
            (is_usual(lease), "the lease must be between a millisecond and a day"),
            (is_usual(timeout), "the timeout must be between a millisecond and a day"),
            (is_usual(remember_ids.min(DAY)), "ids must be remembered for at least a millisecond"),
        ] {
            if !is_valid {
                return Err(Invalid.because(rule));
            }
        }
        check_name("a process's name", &self.settings.process_name)?;
        let mut handlers = Handlers::new();
        for (name, handler) in &self.actors {
            check_name("an actor's name", name)?;
            if handlers.insert(name, Arc::clone(handler)).is_some() {
                return Err(Invalid.because(format!("two actors are named {name:?}")));
            }
        }
        Ok(handlers)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("actors", &self.actors.iter().map(|(name, _)| name).collect::<Vec<_>>())
            .field("partitions", &self.partitions)
            .field("settings", &self.settings)
            .finish()
    }
}
