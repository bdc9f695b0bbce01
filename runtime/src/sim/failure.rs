//! What a failed run tells its reader.

use super::schedule::TaskNumber;
use std::error::Error;
use std::fmt;
use std::panic::Location;
use std::time::Duration;
use tvar_stm::seam::Step;

pub(super) type Site = &'static Location<'static>;

/// How many parked transactions are listed.
const MAX_PARKED: usize = 32;

/// A run that failed. It prints its cause, who was parked on what, and its last transactions.
#[derive(Clone, PartialEq, Eq)]
pub struct Failure {
    pub(super) seed: u64,
    pub(super) cause: Cause,
    pub(super) parked: Vec<Parked>,
    pub(super) last_events: Vec<Event>,
    /// A value had to be left to another thread.
    pub(super) is_disturbed: bool,
}

impl Failure {
    /// The seed that repeats the run.
    pub fn seed(&self) -> u64 {
        self.seed
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Cause {
    Panic { who: Who, message: String },
    Deadlock,
    Blocked(Who),
    TooManySteps(u64),
    EndlessTurn(Who, u64),
    Stalled(Duration),
}

/// A task, or else a timer's waker or the runtime's shutdown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Who(pub(super) Option<TaskNumber>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Parked {
    pub(super) who: Who,
    pub(super) site: Site,
    pub(super) variables: Vec<String>,
}

/// One run of a closure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Event {
    pub(super) time: Duration,
    pub(super) who: Who,
    pub(super) site: Site,
    pub(super) step: Step,
    pub(super) is_undone: bool,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the run with seed {} failed: {}", self.seed, self.cause)?;
        if !self.parked.is_empty() {
            f.write_str("\nparked:")?;
        }
        for Parked { who, site, variables } in self.parked.iter().take(MAX_PARKED) {
            write!(f, "\n  {who} at {site}, on: {}", variables.join("; "))?;
        }
        if self.parked.len() > MAX_PARKED {
            write!(f, "\n  and {} more", self.parked.len() - MAX_PARKED)?;
        }
        if !self.last_events.is_empty() {
            f.write_str("\nlast transactions, oldest first:")?;
        }
        self.last_events.iter().try_for_each(|event| write!(f, "\n  {event}"))?;
        if self.is_disturbed {
            f.write_str(
                "\na closure on another thread ran for seconds, and may have kept values of this \
                 run from being dropped: run this test alone",
            )?;
        }
        Ok(())
    }
}

/// The same as `Display`, so that `unwrap` and `?` in a test print something legible.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error for Failure {}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Cause::Panic { who, message } => write!(f, "{who} {message}"),
            Cause::Deadlock => f.write_str("deadlock: no task can ever proceed"),
            Cause::Blocked(who) => {
                write!(f, "{who} blocks the only thread in `wait()`: use `.await` instead")
            }
            Cause::TooManySteps(limit) => write!(f, "it did not end within {limit} steps"),
            Cause::EndlessTurn(who, limit) => {
                write!(f, "{who} did not await within the limit of {limit} steps")
            }
            Cause::Stalled(limit) => write!(
                f,
                "it took no step in {limit:?} of real time: a task loops without a transaction, \
                 or waits for another thread"
            ),
        }
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            None => f.pad("runtime"),
            Some(0) => f.pad("main"),
            Some(number) => f.pad(&format!("task {number}")),
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = match self.step {
            _ if self.is_undone => "conflict",
            Step::Read => "read",
            Step::Commit => "commit",
            Step::Abort => "abort",
            Step::Retry => "park",
        };
        write!(f, "{:>8.3}s  {:<8} {outcome:<8} {}", self.time.as_secs_f64(), self.who, self.site)
    }
}
