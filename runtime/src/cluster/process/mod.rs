//! The tasks of one process, and what they share.

// Each of these uses only those after it: `tasks`, `worker`, `intake`, `upkeep`, `visits`, `steps`,
// `backlogs`, `shares`, and then this file, `slices`, `replies` and `hints`.
mod backlogs;
mod hints;
pub(super) mod intake;
mod replies;
mod shares;
mod slices;
mod steps;
pub(super) mod tasks;
mod upkeep;
mod visits;
mod worker;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tvar_stm::{TVar, atomically, check};

pub(super) use self::hints::{Hint, Hints};
use self::replies::Replies;
use self::slices::Slices;
use super::actor::Handler;
use super::backend::Backend;
use super::{Error, ErrorKind};

/// How soon a sender that found no room looks again.
const ROOM_POLL: Duration = Duration::from_millis(20);

/// What a [`Builder`](super::Builder) sets.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub process_name: String,
    pub backlog: u32,
    pub attempts: u32,
    pub step_timeout: Duration,
    pub remember_ids: Duration,
    pub lease: Duration,
    pub timeout: Duration,
}

pub(super) type Handlers = BTreeMap<&'static str, Arc<dyn Handler>>;

pub(super) struct Process {
    pub backend: Arc<dyn Backend>,
    pub partitions: u32,
    pub settings: Settings,
    pub handlers: Handlers,
    pub hints: Arc<Hints>,
    pub replies: Replies,
    pub is_closing: TVar<bool>,
    /// How the tasks ended, once they have let go of the database.
    pub outcome: TVar<Option<Result<(), Error>>>,
    slices: Slices,
    wants_vacuum: Notify,
}

impl Process {
    pub fn new(
        (backend, partitions): (Arc<dyn Backend>, u32),
        settings: Settings,
        handlers: Handlers,
        hints: Arc<Hints>,
    ) -> Self {
        Self {
            backend,
            partitions,
            slices: Slices::new(settings.lease),
            settings,
            handlers,
            hints,
            replies: Replies::default(),
            is_closing: TVar::new(false),
            outcome: TVar::new(None),
            wants_vacuum: Notify::new(),
        }
    }

    pub async fn closing(&self) {
        atomically(|tx| check(*self.is_closing.read(tx))).await;
    }

    /// How often the lease is renewed, and the database is looked at without a hint.
    fn beat(&self) -> Duration {
        // Alone, a process has only a changed clock to look out for.
        if self.backend.is_shared() { self.settings.lease / 5 } else { Duration::from_secs(10) }
    }
}

pub(super) fn closed() -> Error {
    ErrorKind::Closed.because("the cluster is closed")
}

/// A number that no other member or ask has.
fn random_id() -> i64 {
    (tvar_stm::seam::random() >> 1) as i64
}
