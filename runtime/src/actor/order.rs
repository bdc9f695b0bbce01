//! The order to end for good, and the result that it gets.

use super::{Exit, Fault};
use crate::util::later;
use std::time::Duration;
use tokio::time::Instant;

/// What a shutdown does with the messages that are queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shutdown {
    /// Handles them first, and waits for piped work.
    Drain,
    /// Makes them dead letters. An async handler finishes its message; a transactional one that is
    /// waiting gives it up.
    Now,
}

/// How and by when to end.
#[derive(Clone)]
pub(super) struct Order {
    pub how: Shutdown,
    /// Without one, each worker has its own stop limit.
    pub limit: Option<Limit>,
    /// The failure that led to the order.
    pub exit: Exit,
}

#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub at: Instant,
    /// For stop hooks that begin after `at`.
    pub grace: Instant,
}

impl Order {
    pub fn new(how: Shutdown, now: Instant, limit: Duration) -> Self {
        let at = later(now, limit);
        Self { how, limit: Some(Limit { at, grace: later(at, limit) }), exit: Ok(()) }
    }

    /// The same order, with its limit counted from `now`.
    pub fn renewed(&self, now: Instant) -> Self {
        self.limit.map_or(self.clone(), |limit| Self::new(self.how, now, limit.grace - limit.at))
    }

    /// A second order can only hasten the first.
    pub fn after(&self, first: Option<&Self>) -> Self {
        let Some(first) = first else { return self.clone() };
        let earliest =
            |a: Limit, b: Limit| Limit { at: a.at.min(b.at), grace: a.grace.min(b.grace) };
        Self {
            how: if first.how == Shutdown::Drain { self.how } else { first.how },
            limit: first.limit.into_iter().chain(self.limit).reduce(earliest),
            exit: first.exit.clone().and(self.exit.clone()),
        }
    }

    /// Whether the order is to drain, and there is time left to do it.
    pub fn may_drain(&self) -> bool {
        self.how == Shutdown::Drain && self.limit.is_none_or(|limit| Instant::now() < limit.at)
    }
}

/// What has gone wrong in ending an actor or a tree.
#[derive(Clone, Default)]
pub(super) struct Outcome {
    /// The first bad exit.
    pub fault: Option<Fault>,
    /// Accepted messages or piped work were left undone.
    pub has_lost_work: bool,
    pub was_drained: bool,
}

impl Outcome {
    pub fn of(exit: Exit) -> Self {
        Self { fault: exit.err(), ..Self::default() }
    }

    pub fn add(&mut self, other: &Self) {
        self.fault = self.fault.take().or_else(|| other.fault.clone());
        self.has_lost_work |= other.has_lost_work;
    }

    /// The exit for one who ordered `how`. Lost work is a fault only if a drain was wanted.
    pub fn exit(&self, how: Option<Shutdown>) -> Exit {
        let is_drain = self.was_drained || how == Some(Shutdown::Drain);
        let lost = (is_drain && self.has_lost_work).then_some(Fault::Stopped);
        self.fault.clone().or(lost).map_or(Ok(()), Err)
    }
}
