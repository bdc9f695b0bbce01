//! Sharing the partitions evenly. Each member works out its own moves from the same list.

use std::collections::BTreeSet;

use crate::cluster::message::PartitionId;
use crate::cluster::status::Member;

#[derive(Debug, Default)]
pub(super) struct Plan {
    pub keep: Vec<PartitionId>,
    pub release: Vec<PartitionId>,
    pub claim: Vec<PartitionId>,
}

/// Gives `None` if `me` is not a member.
pub(super) fn plan(
    me: i64,
    members: &[(Member, Vec<PartitionId>)],
    partitions: u32,
) -> Option<Plan> {
    let rank = members.iter().position(|(member, _)| member.id == me as u64)?;
    let (total, count) = (partitions as usize, members.len());
    let share = total / count + usize::from(rank < total % count);

    let mut keep = members[rank].1.clone();
    let release = keep.split_off(share.min(keep.len()));
    let owned: BTreeSet<_> = members.iter().flat_map(|(_, owned)| owned).collect();
    let free = (0..partitions as PartitionId).filter(|partition| !owned.contains(partition));
    Some(Plan { claim: free.take(share - keep.len()).collect(), keep, release })
}
