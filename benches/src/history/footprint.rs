//! What an attempt looks like to the others.

use super::{Anomaly, Attempt, Op};

/// Both lists hold (variable, value).
pub struct Footprint {
    /// The reads that the attempt's own writes did not answer.
    pub reads: Vec<(usize, u64)>,
    /// The last write to each variable, if the attempt committed.
    pub writes: Vec<(usize, u64)>,
}

impl Footprint {
    pub fn of(attempt: &Attempt) -> Result<Self, Anomaly> {
        let mut reads = Vec::new();
        let mut standing: Vec<(usize, (usize, u64))> = Vec::new();
        for (position, &op) in attempt.ops.iter().enumerate() {
            match op {
                Op::Write(var, value) => standing.push((position, (var, value))),
                Op::Undo(from) => standing.retain(|&(position, _)| position < from),
                Op::Read(var, value) => match standing.iter().rfind(|(_, write)| write.0 == var) {
                    None => reads.push((var, value)),
                    Some((_, write)) if write.1 == value => {}
                    Some(_) => return Err(Anomaly::OwnWriteMissed(attempt.clone(), var)),
                },
            }
        }
        reads.sort_unstable();
        reads.dedup();

        let newest_first = standing.into_iter().rev().map(|(_, write)| write);
        let mut writes: Vec<_> = newest_first.filter(|_| attempt.committed).collect();
        writes.sort_by_key(|write| write.0);
        writes.dedup_by_key(|write| write.0);
        Ok(Footprint { reads, writes })
    }
}
