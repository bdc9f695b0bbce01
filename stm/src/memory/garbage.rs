//! What has been replaced or dropped, and waits for the attempts that can still reach it.

use super::pool::{Pool, SizeClass};
use super::var::VarRef;
use super::version::{Destructor, Kind, Version};
use crate::ring::Stamp;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

/// A value with a destructor that belongs to the snapshots in `born..died`, and to no later one.
/// It leaks unless it is given to a heap.
#[must_use]
pub(crate) struct Garbage {
    pub(super) object: NonNull<u8>,
    pub(super) destructor: Destructor,
    /// If the object is a version, the size of its block, which outlasts its value.
    pub(super) block: Option<SizeClass>,
    pub(super) born: Stamp,
    pub(super) died: Stamp,
    /// An attempt that is older than `born` may have it too, if it has read past its snapshot.
    pub(super) reaches_older: bool,
    /// Whose value it was. It may dangle, and is only compared.
    pub(super) var: Option<VarRef>,
}

// SAFETY: garbage owns what it points to, and every value is `Send`.
unsafe impl Send for Garbage {}

impl Garbage {
    /// The value of a version, if it has a destructor.
    ///
    /// # Safety
    ///
    /// The commit `died` replaced `version`, which has this kind, and this is its only retirement.
    /// That commit is complete, and a fence has followed.
    #[inline(always)]
    pub(crate) unsafe fn replaced(
        var: VarRef,
        version: Version,
        kind: &Kind,
        died: Stamp,
    ) -> Option<Self> {
        let (destructor, block) = (kind.drop_value?, Some(kind.class));
        // SAFETY: not retired before, so not freed.
        let (stamp, previous) = unsafe { (version.stamp(), version.previous()) };
        // However old an attempt is, it may yet be given a handle and read the first value.
        let born = if previous.is_some() { stamp } else { 0 };
        let object = version.0.cast();
        Some(Garbage {
            object,
            destructor,
            block,
            born,
            died,
            reaches_older: false,
            var: Some(var),
        })
    }

    pub(crate) fn var(&self) -> Option<VarRef> {
        self.var
    }

    /// Runs the destructor. Then, even if that panics, gives any block to `dispose` with its death.
    ///
    /// # Safety
    ///
    /// No running attempt sees the value.
    #[inline(always)]
    pub(super) unsafe fn destroy(self, dispose: impl FnOnce(Memory, Stamp)) {
        let Garbage { object, destructor, block, died, .. } = self;
        // SAFETY: the garbage owned the value, and the caller's promise.
        let outcome = catch_unwind(AssertUnwindSafe(|| unsafe { destructor(object) }));
        if let Some(class) = block {
            dispose(Memory::Version(Version(object.cast()), class), died);
        }
        outcome.unwrap_or_else(|payload| resume_unwind(payload));
    }
}

/// Memory that no snapshot from `died` on can reach. Freeing it runs no destructor.
#[derive(Clone, Copy)]
pub(super) struct Retired {
    pub(super) died: Stamp,
    pub(super) memory: Memory,
}

// SAFETY: it owns what it points to, and any thread's pool can take a block.
unsafe impl Send for Retired {}

#[derive(Clone, Copy)]
pub(super) enum Memory {
    Version(Version, SizeClass),
    /// With the size of its last version if that has no destructor. A running attempt may still
    /// write such a variable, so which version that is shows only at the end.
    Var(VarRef, Option<SizeClass>),
}

impl Memory {
    /// Roughly what it holds back, with its place in a list that is half empty.
    #[inline(always)]
    pub(super) fn bytes(self) -> usize {
        2 * size_of::<Retired>()
            + match self {
                Memory::Version(_, class) => class.size(),
                Memory::Var(_, class) => size_of::<super::Var>() + class.map_or(0, SizeClass::size),
            }
    }

    /// # Safety
    ///
    /// No attempt can reach it, and it is not freed again.
    #[inline(always)]
    pub(super) unsafe fn free(self, pool: &Pool) {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Memory::Version(version, class) => version.free(class, pool),
                Memory::Var(var, last_version) => {
                    if let Some(class) = last_version {
                        var.get().newest().free(class, pool);
                    }
                    var.free(pool);
                }
            }
        }
    }
}

/// What one thread leaves for the end of another's attempt.
pub(super) enum Mail {
    Value(Garbage),
    Blocks(Vec<Retired>),
}

/// The first piece lies in place, so between two busy threads mail needs no allocation, and moves
/// no cache line but that of the announcement.
#[repr(C)]
pub(super) struct Mailbox {
    first: Option<Mail>,
    rest: Vec<Mail>,
}

impl Mailbox {
    pub(super) const EMPTY: Self = Mailbox { first: None, rest: Vec::new() };

    #[inline]
    pub(super) fn push(&mut self, mail: Mail) {
        if self.first.is_none() { self.first = Some(mail) } else { self.rest.push(mail) }
    }

    #[inline]
    pub(super) fn take(&mut self) -> impl Iterator<Item = Mail> + use<> {
        let rest = if self.rest.is_empty() { Vec::new() } else { std::mem::take(&mut self.rest) };
        self.first.take().into_iter().chain(rest)
    }
}
