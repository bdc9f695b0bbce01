//! What a supervisor does when a child ends.

use crate::actor::dead_letters::Keeper;
use crate::actor::node::Status;
use crate::actor::{DeadLetters, Restart};
use std::sync::Weak;
use std::time::Duration;
use tvar_stm::seam;

pub(in crate::actor) const DEFAULT_STOP_LIMIT: Duration = Duration::from_secs(5);

/// Which children restart when one does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Only that one.
    #[default]
    OneForOne,
    /// All of them.
    OneForAll,
    /// That one, and those added after it.
    RestForOne,
    /// Only that one. The children have no order either: they start and stop side by side. This is
    /// for many children of one kind, such as one for each connection.
    Independent,
}

/// A [`Supervisor`](super::Supervisor)'s settings.
#[derive(Clone, Debug)]
#[must_use]
pub struct Policy {
    pub(super) strategy: Strategy,
    pub(super) max_restarts: usize,
    pub(super) window: Duration,
    first_delay: Duration,
    longest_delay: Duration,
    jitter: f64,
    pub(in crate::actor) stop_limit: Duration,
    pub(super) restart: Restart,
    pub(in crate::actor) dead_letters: Option<Weak<Keeper>>,
}

impl Policy {
    /// At most 3 restarts in 5 seconds, with no back-off, and 5 seconds for a child to stop.
    pub fn new(strategy: Strategy) -> Self {
        Self {
            strategy,
            max_restarts: 3,
            window: Duration::from_secs(5),
            first_delay: Duration::ZERO,
            longest_delay: Duration::ZERO,
            jitter: 0.0,
            stop_limit: DEFAULT_STOP_LIMIT,
            restart: Restart::Permanent,
            dead_letters: None,
        }
    }

    /// Allows `count` restarts within any `window`. At one more the supervisor stops its children
    /// and fails with [`TooManyRestarts`](crate::actor::Fault::TooManyRestarts).
    pub fn restart_limit(mut self, count: usize, window: Duration) -> Self {
        (self.max_restarts, self.window) = (count, window);
        self
    }

    /// Waits `first` before a child's restart, and twice as long each time up to `longest`. A run
    /// that lasts for the restart limit's window sets the delay back to `first`.
    ///
    /// # Panics
    ///
    /// If `first` is longer than `longest`.
    #[track_caller]
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        assert!(first <= longest, "a back-off's first delay must not exceed its longest");
        (self.first_delay, self.longest_delay) = (first, longest);
        self
    }

    /// Shortens each back-off by a random part of it, up to `fraction`, so that children that
    /// failed together do not all come back together.
    ///
    /// # Panics
    ///
    /// Unless `fraction` is from 0 to 1.
    #[track_caller]
    pub fn jitter(mut self, fraction: f64) -> Self {
        assert!((0.0..=1.0).contains(&fraction), "a back-off's jitter must be from 0 to 1");
        self.jitter = fraction;
        self
    }

    /// The time that each child has to finish its message, and again for its stop hook, in every
    /// stop that is not a [`shutdown`](super::Supervisor::shutdown).
    pub fn stop_limit(mut self, limit: Duration) -> Self {
        self.stop_limit = limit;
        self
    }

    /// When this supervisor's parent restarts it. The default is [`Restart::Permanent`].
    pub fn restart(mut self, restart: Restart) -> Self {
        self.restart = restart;
        self
    }

    /// Where the dead letters of the whole subtree are kept, unless a child says otherwise.
    pub fn dead_letters(mut self, queue: &DeadLetters) -> Self {
        self.dead_letters = Some(queue.keeper());
        self
    }

    /// Moves a child on to its next back-off.
    pub(super) fn next_delay(&self, child: &mut Status) -> Duration {
        let has_lasted = child.since.is_some_and(|since| since.elapsed() >= self.window);
        let doubled = if has_lasted { Duration::ZERO } else { child.delay.saturating_mul(2) };
        child.delay = doubled.clamp(self.first_delay, self.longest_delay);
        let share = self.jitter * seam::random() as f64 / u64::MAX as f64;
        let cut = Duration::try_from_secs_f64(child.delay.as_secs_f64() * share);
        child.delay.saturating_sub(cut.unwrap_or(Duration::MAX))
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::new(Strategy::default())
    }
}
