//! What an attempt does to counted items, and what follows when that is committed or undone.
//!
//! Each count lies in a version that the attempt has seen, and each gate is a variable that it has
//! had in hand. So its announcement keeps them in memory.

use super::deferred::Deferred;
use crate::memory::{Count, Garbage, Heap, Job, VarRef};
use crate::sync::CellVec;
use std::ptr::NonNull;

/// A variable here is a gate, whose waiters are woken if the count runs out.
#[derive(Clone, Copy)]
pub(crate) enum CountChange {
    /// The attempt has made the item.
    Made,
    /// It has raised the count already, so that no later commit can bring that to 0 too soon.
    Raised(VarRef),
    Lower(VarRef),
    End,
}

/// Each change has the position of a write in the write log, and shares its fate.
#[derive(Default)]
pub(super) struct CountLog(CellVec<(usize, NonNull<Count>, CountChange)>);

impl CountLog {
    /// # Safety
    ///
    /// See the module. The write at `position` is the newest, and holds a count that is `Made`.
    #[inline(always)]
    pub(super) unsafe fn push(&self, position: usize, count: &Count, change: CountChange) {
        self.0.push((position, count.into(), change));
    }

    /// Call it when the write at `position`, the newest, has been undone.
    pub(super) fn undo(&self, position: usize, heap: &Heap, deferred: &Deferred) {
        while let Some((at, count, change)) = self.0.get(self.0.len().wrapping_sub(1))
            && at == position
        {
            self.0.pop();
            // SAFETY: see the module.
            let count = unsafe { count.as_ref() };
            match change {
                // SAFETY: its write is undone, and a job runs after the attempt.
                CountChange::Made => reclaim(unsafe { count.discard() }, heap, deferred),
                CountChange::Raised(gate) if count.lower() => run_out(count, gate, heap, deferred),
                _ => {}
            }
        }
        if self.0.is_empty() {
            self.0.clear();
        }
    }

    /// Call it when the commit is complete, before the announcement is withdrawn.
    #[inline(always)]
    pub(super) fn commit(&self, heap: &Heap, deferred: &Deferred) {
        if !self.0.is_empty() {
            self.commit_some(heap, deferred);
        }
    }

    #[inline(never)]
    fn commit_some(&self, heap: &Heap, deferred: &Deferred) {
        self.0.for_each(|(_, count, change)| {
            // SAFETY: see the module.
            let count = unsafe { count.as_ref() };
            match change {
                CountChange::Lower(gate) if count.lower() => run_out(count, gate, heap, deferred),
                CountChange::End => reclaim(count.end(), heap, deferred),
                _ => {}
            }
        });
        self.0.clear();
    }
}

#[inline(never)]
fn run_out(count: &Count, gate: VarRef, heap: &Heap, deferred: &Deferred) {
    reclaim(count.end(), heap, deferred);
    // SAFETY: see the module.
    let gate = unsafe { gate.get() };
    if let Some(waiters) = gate.waiters().filter(|waiters| waiters.any()) {
        deferred.take_woken(gate, waiters);
    }
}

#[inline(always)]
fn reclaim(garbage: Option<Garbage>, heap: &Heap, deferred: &Deferred) {
    garbage.into_iter().for_each(|garbage| deferred.push(Job::reclaim(heap, garbage)));
}
