//! Telling a task, here or in another process, that it should look at the database now. Every task
//! also looks by itself once a beat, so a lost hint costs only time.

use std::collections::BTreeSet;
use std::sync::Mutex;

use tokio::sync::Notify;

use crate::cluster::message::{Outgoing, PartitionId};
use crate::util::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::cluster) enum Hint {
    /// A member has joined or left, or has freed partitions.
    Members,
    Replies,
    Scheduled,
    Messages(PartitionId),
}

impl Hint {
    pub fn of(message: &Outgoing) -> Self {
        if message.due.is_some() { Self::Scheduled } else { Self::Messages(message.partition) }
    }

    fn encode(self) -> String {
        match self {
            Self::Members => "members".to_owned(),
            Self::Replies => "replies".to_owned(),
            Self::Scheduled => "scheduled".to_owned(),
            Self::Messages(partition) => partition.to_string(),
        }
    }

    fn decode(word: &str) -> Option<Self> {
        match word {
            "members" => Some(Self::Members),
            "replies" => Some(Self::Replies),
            "scheduled" => Some(Self::Scheduled),
            _ => word.parse().ok().map(Self::Messages),
        }
    }
}

#[derive(Default)]
pub(in crate::cluster) struct Hints {
    sets: Mutex<Sets>,
    pub(super) worker: Notify,
    pub(super) askers: Notify,
    pub(super) announcer: Notify,
}

#[derive(Default)]
struct Sets {
    owned: BTreeSet<PartitionId>,
    for_worker: BTreeSet<Hint>,
    for_others: BTreeSet<Hint>,
}

impl Hints {
    /// Passes on hints of what this process has saved.
    pub fn give(&self, hints: impl IntoIterator<Item = Hint>) {
        let mut sets = lock(&self.sets);
        for hint in hints {
            let is_only_ours = self.keep(&mut sets, hint) && matches!(hint, Hint::Messages(_));
            if !is_only_ours && sets.for_others.insert(hint) {
                self.announcer.notify_one();
            }
        }
    }

    /// Takes in what a process has announced.
    pub fn hear(&self, words: &str) {
        let mut sets = lock(&self.sets);
        for hint in words.split(' ').filter_map(Hint::decode) {
            self.keep(&mut sets, hint);
        }
    }

    /// Gives whether the hint concerns this process.
    fn keep(&self, sets: &mut Sets, hint: Hint) -> bool {
        match hint {
            Hint::Messages(partition) if !sets.owned.contains(&partition) => return false,
            Hint::Replies => self.askers.notify_one(),
            _ if sets.for_worker.insert(hint) => self.worker.notify_one(),
            _ => {}
        }
        true
    }

    pub(super) fn set_owned(&self, owned: &[PartitionId]) {
        lock(&self.sets).owned = owned.iter().copied().collect();
    }

    pub(super) fn take_for_worker(&self) -> BTreeSet<Hint> {
        std::mem::take(&mut lock(&self.sets).for_worker)
    }

    /// With 1,024 partitions this is at most 4,036 bytes, and a notification holds 8,000.
    pub(super) fn take_announcement(&self) -> String {
        let hints = std::mem::take(&mut lock(&self.sets).for_others);
        hints.into_iter().map(Hint::encode).collect::<Vec<_>>().join(" ")
    }
}
