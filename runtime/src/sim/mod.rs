//! Finds the races in an async program, and repeats them. Needs the `sim` feature.
//!
//! [`explore`] runs the program many times, each on a fresh tokio runtime with one thread and
//! paused time. A seed decides which task runs the next transaction, and which closures run twice,
//! as they would after a conflict. A run fails if it panics, can never proceed, or does not end.
//! The failure names its seed and last steps, and [`replay`] repeats it.
//!
//! ```should_panic
//! use tvar::{TVar, atomically, spawn};
//!
//! tvar::sim::explore(100, || async {
//!     let visits = TVar::new(0);
//!     let visitors = [visits.clone(), visits.clone()].map(|visits| {
//!         spawn(async move {
//!             let seen = atomically(|tx| Ok(visits.get(tx))).await;
//!             // The other visitor may come between the two transactions.
//!             atomically(|tx| Ok(visits.write(tx, seen + 1))).await;
//!         })
//!     });
//!     for visitor in visitors {
//!         visitor.await.unwrap();
//!     }
//!     assert_eq!(visits.load(), 2);
//! });
//! ```
//!
//! Tasks change places only where they await, so nothing comes between a `load` and a `store` that
//! follows it. Threads, sockets, std's `HashMap` and a `tokio::select!` without `biased;` do not
//! follow the seed. The manual's page on the simulator has the details.

mod driver;
mod failure;
mod panics;
mod run;
mod schedule;
mod turns;
mod watchdog;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/simulator.md")]
mod manual {}

pub use failure::Failure;

use run::{Limits, Run};
use std::cell::Cell;
use std::env;
use std::rc::Rc;
use std::time::Duration;
use tokio::runtime::Handle;
use watchdog::Watchdog;

const SEED_VARIABLE: &str = "TVAR_SIM_SEED";

/// Runs `program` with each of the seeds `0..runs`, or only with the one in the environment
/// variable `TVAR_SIM_SEED`.
///
/// Call it from a plain `#[test]`. Make the program's state inside `program`, so that each run
/// starts afresh. A run ends when its future does; tasks that are left are dropped.
///
/// # Panics
///
/// With the first [`Failure`]. Also if `runs` is 0, or inside a tokio runtime or a transaction.
#[track_caller]
pub fn explore<F: Future<Output = ()>>(runs: usize, program: impl FnMut() -> F) {
    Simulator::new().explore(runs, program);
}

/// Runs `program` once, as [`explore`] did with that seed.
///
/// # Panics
///
/// If the run fails, and inside a tokio runtime or a transaction.
#[track_caller]
pub fn replay<F: Future<Output = ()>>(seed: u64, program: impl FnMut() -> F) {
    Simulator::new().replay(seed, program);
}

/// [`explore`] and [`replay`] with other limits, or with the failure as a value.
///
/// ```
/// use tvar::sim::Simulator;
///
/// let endless = || async {
///     loop {
///         tokio::task::yield_now().await;
///     }
/// };
/// let failure = Simulator::new().step_limit(50).check(7..10, endless).unwrap_err();
/// assert_eq!(failure.seed(), 7);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulator(Limits);

impl Simulator {
    /// The settings that [`explore`] uses.
    pub fn new() -> Self {
        Self(Limits { steps: 100_000, stall: Duration::from_secs(10), allows_task_panics: false })
    }

    /// Fails a run after this many steps; 100,000 by default.
    ///
    /// A step is a turn of a task or a move of the clock. The same number limits the transactions
    /// within one turn.
    pub fn step_limit(mut self, steps: u64) -> Self {
        self.0.steps = steps;
        self
    }

    /// Fails a run that takes no step for this much real time; 10 seconds by default.
    pub fn stall_limit(mut self, limit: Duration) -> Self {
        self.0.stall = limit;
        self
    }

    /// Lets tasks and actors panic, as a test of supervision needs. Only a panic that ends the
    /// program's own future then fails a run; by default any does, even one that is caught.
    pub fn allow_task_panics(mut self) -> Self {
        self.0.allows_task_panics = true;
        self
    }

    /// See [`explore`].
    #[track_caller]
    pub fn explore<F: Future<Output = ()>>(&self, runs: usize, program: impl FnMut() -> F) {
        assert!(runs > 0, "exploring 0 runs would test nothing: ask for at least 1");
        match seed_from_environment() {
            Some(seed) => self.replay(seed, program),
            None => expect_success(self.check(0..runs as u64, program)),
        }
    }

    /// See [`replay`].
    #[track_caller]
    pub fn replay<F: Future<Output = ()>>(&self, seed: u64, program: impl FnMut() -> F) {
        expect_success(self.check([seed], program));
    }

    /// Runs `program` with each of `seeds`, up to the first failure. It ignores `TVAR_SIM_SEED`.
    ///
    /// # Panics
    ///
    /// Inside a tokio runtime or a transaction.
    #[track_caller]
    pub fn check<F: Future<Output = ()>>(
        &self,
        seeds: impl IntoIterator<Item = u64>,
        mut program: impl FnMut() -> F,
    ) -> Result<(), Failure> {
        assert!(
            Handle::try_current().is_err() && !tvar_stm::in_transaction(),
            "a simulation makes its own runtime: start it from a plain `#[test]`, not from \
             `#[tokio::test]`, async code or a transaction"
        );
        panics::install_hook();
        let watchdog = Watchdog::start(self.0.stall);
        let is_disturbed = Rc::new(Cell::new(false));
        seeds.into_iter().try_for_each(|seed| {
            let run = Run::new(seed, self.0, watchdog.watch(seed), is_disturbed.clone());
            driver::drive(run, &mut program)
        })
    }
}

impl Default for Simulator {
    fn default() -> Self {
        Self::new()
    }
}

#[track_caller]
fn expect_success(result: Result<(), Failure>) {
    if let Err(failure) = result {
        let seed = failure.seed();
        panic!("{failure}\nrepeat it with {SEED_VARIABLE}={seed}, or `sim::replay({seed}, ..)`");
    }
}

#[track_caller]
fn seed_from_environment() -> Option<u64> {
    let text = env::var_os(SEED_VARIABLE).filter(|text| !text.is_empty())?;
    let Some(seed) = text.to_str().and_then(|text| text.trim().parse().ok()) else {
        panic!("{SEED_VARIABLE} is {text:?}: set it to the number that a failure names as its seed")
    };
    Some(seed)
}
