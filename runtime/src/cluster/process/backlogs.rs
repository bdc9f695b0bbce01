//! Keeping backlogs bounded, with no counter that all senders would have to lock.
//!
//! A sender counts a partition's backlog, and may then add the room that it saw, but at most an
//! eighth of the limit, before it counts again.
//!
//! A step that sends to a full partition waits, unless its own partition's backlog is as long.
//! Within one partition the same holds between mailboxes. So pressure passes upstream to the
//! senders outside, but nobody waits in a circle: the longest mailbox of the longest backlog never
//! waits.

use std::collections::{BTreeMap, BTreeSet};

use super::Process;
use crate::cluster::Error;
use crate::cluster::message::{Address, Outgoing, PartitionId};

/// The actor whose step sends.
pub(super) type Source<'a> = (PartitionId, &'a Address);

#[derive(Default)]
pub(super) struct Backlogs {
    credit: BTreeMap<PartitionId, u64>,
    /// What the latest count found.
    lengths: BTreeMap<PartitionId, u64>,
    long_mailboxes: BTreeMap<Address, u64>,
}

impl Backlogs {
    /// Counts what is needed to decide on these sends.
    pub async fn count<'a>(
        &mut self,
        process: &Process,
        sends: impl Iterator<Item = (Option<Source<'a>>, &'a Outgoing)>,
    ) -> Result<(), Error> {
        let (mut wanted, mut inward) = (BTreeSet::new(), BTreeSet::new());
        for (source, message) in sends.filter(|(_, message)| !self.has_room(message)) {
            wanted.insert(message.partition);
            match source {
                Some((partition, _)) if partition == message.partition => inward.insert(partition),
                Some((partition, _)) => wanted.insert(partition),
                None => false,
            };
        }
        self.lengths.clear();
        self.long_mailboxes.clear();
        if wanted.is_empty() {
            return Ok(());
        }
        let limit = u64::from(process.settings.backlog);
        for (partition, length, _) in process.backend.backlogs(Vec::from_iter(wanted)).await? {
            self.credit.insert(partition, limit.saturating_sub(length).min(limit.div_ceil(8)));
            self.lengths.insert(partition, length);
        }
        inward.retain(|partition| self.lengths[partition] >= limit);
        if !inward.is_empty() {
            let long = process.backend.long_mailboxes(Vec::from_iter(inward), limit).await?;
            self.long_mailboxes.extend(long);
        }
        Ok(())
    }

    /// A scheduled message joins no backlog until it is due.
    pub fn has_room(&self, message: &Outgoing) -> bool {
        message.due.is_some()
            || self.credit.get(&message.partition).is_some_and(|credit| *credit > 0)
    }

    /// Whether the latest count found the message's partition full.
    pub fn is_full(&self, process: &Process, message: &Outgoing) -> bool {
        let length = self.lengths.get(&message.partition);
        length.is_some_and(|length| *length >= u64::from(process.settings.backlog))
    }

    /// Whether a step of `source` may send this now.
    pub fn admits(
        &self,
        process: &Process,
        (partition, actor): Source,
        message: &Outgoing,
    ) -> bool {
        if self.has_room(message) {
            return true;
        }
        self.is_full(process, message)
            && match partition == message.partition {
                true => self.long_mailboxes.get(actor) >= self.long_mailboxes.get(&message.to),
                false => self.lengths.get(&partition) >= self.lengths.get(&message.partition),
            }
    }

    pub fn spend(&mut self, message: &Outgoing) {
        if let (None, Some(credit)) = (message.due, self.credit.get_mut(&message.partition)) {
            *credit = credit.saturating_sub(1);
        }
    }
}
