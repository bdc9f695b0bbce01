//! Where the simulator of `tvar::sim` takes hold of the engine.
//!
//! A simulation belongs to one thread. On every other thread, and without the `sim` feature, each
//! function here does nothing, and without the feature it compiles to nothing.

use std::hash::BuildHasher;
use std::panic::Location;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

type Site = &'static Location<'static>;

/// What a run of a closure came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// It succeeded without writing.
    Read,
    /// It is about to commit its writes.
    Commit,
    /// It gave an error.
    Abort,
    /// It has to wait.
    Retry,
}

/// What the engine asks and tells a simulator. Calls nest: a waker or a destructor may transact.
pub trait Simulator {
    /// Ready if the current task may run a transaction. If not, it is woken when it may.
    fn poll_turn(&self, cx: &mut Context<'_>) -> Poll<()>;

    /// Notes a step. If it `may_rerun`, true has the attempt undone and run again.
    fn step(&self, site: Site, step: Step, may_rerun: bool) -> bool;

    /// The transaction `id` waits for a write to one of `variables`.
    fn parked(&self, id: u64, site: Site, variables: Vec<String>);

    /// The transaction `id` has ended or been dropped.
    fn unparked(&self, id: u64);

    /// The thread is about to sleep until the transaction that parked last is woken.
    fn blocking(&self);

    /// The thread has `waited` for an attempt on another thread. False if it is to give up.
    fn held_up(&self, waited: Duration) -> bool;

    /// The next of the program's random numbers.
    fn random(&self) -> u64;
}

#[cfg(feature = "sim")]
mod current {
    use super::Simulator;
    use std::cell::RefCell;
    use std::rc::Rc;

    thread_local! {
        static CURRENT: RefCell<Option<Rc<dyn Simulator>>> = const { RefCell::new(None) };
    }

    pub(super) fn with<R>(call: impl FnOnce(&dyn Simulator) -> R) -> Option<R> {
        let simulator = CURRENT.try_with(|current| current.borrow().clone()).ok()??;
        Some(call(&*simulator))
    }

    /// Runs `work` with this thread under `simulator`, or under none.
    pub fn simulate<R>(simulator: Option<Rc<dyn Simulator>>, work: impl FnOnce() -> R) -> R {
        struct Restore(Option<Rc<dyn Simulator>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _outer = CURRENT.try_with(|current| Restore(current.replace(simulator)));
        work()
    }
}

#[cfg(feature = "sim")]
pub use current::simulate;
#[cfg(feature = "sim")]
use current::with;

#[cfg(not(feature = "sim"))]
#[inline(always)]
fn with<R>(_: impl FnOnce(&dyn Simulator) -> R) -> Option<R> {
    None
}

/// Whether this thread runs a simulation.
#[inline(always)]
pub fn is_simulating() -> bool {
    with(|_| ()).is_some()
}

/// Lets a simulator run other tasks first. Outside a simulation it is always ready.
#[inline(always)]
pub fn poll_turn(cx: &mut Context<'_>) -> Poll<()> {
    with(|simulator| simulator.poll_turn(cx)).unwrap_or(Poll::Ready(()))
}

/// Reports what a closure gave, where `Err(None)` is a retry. True if the attempt has to be undone
/// and run again, which only the first attempt of a writer ever is.
#[inline(always)]
pub(crate) fn wants_rerun<T, E>(
    site: Site,
    result: &Result<T, Option<E>>,
    has_written: impl FnOnce() -> bool,
    is_first_attempt: bool,
) -> bool {
    let report = |simulator: &dyn Simulator| {
        let step = match result {
            Ok(_) if has_written() => Step::Commit,
            Ok(_) => Step::Read,
            Err(Some(_)) => Step::Abort,
            Err(None) => Step::Retry,
        };
        simulator.step(site, step, step == Step::Commit && is_first_attempt)
    };
    with(report).unwrap_or(false)
}

/// Reports a write that has no closure.
#[inline(always)]
pub(crate) fn storing(site: Site) {
    with(|simulator| simulator.step(site, Step::Commit, false));
}

#[cfg(feature = "diagnostics")]
pub(crate) fn parked(id: u64, site: Site, variables: &[impl ToString]) {
    with(|simulator| simulator.parked(id, site, variables.iter().map(|v| v.to_string()).collect()));
}

#[cfg(feature = "diagnostics")]
pub(crate) fn unparked(id: u64) {
    with(|simulator| simulator.unparked(id));
}

/// Call it before a thread sleeps for a parked transaction. In a simulation it unwinds.
#[inline(always)]
pub(crate) fn blocking() {
    with(|simulator| simulator.blocking());
}

/// In a simulation, waits while a value `is_seen` by attempts of other threads, so that it is
/// dropped here and now, as it would be in a process of its own. Call it outside any attempt.
#[inline(always)]
pub(crate) fn outwait_readers(mut is_seen: impl FnMut() -> bool) {
    with(|simulator| {
        let mut began = None;
        while is_seen() {
            let waited = began.get_or_insert_with(Instant::now).elapsed();
            if !simulator.held_up(waited) {
                break;
            }
            // A reader that takes this long is off its core, and may need ours.
            if waited > Duration::from_micros(20) {
                std::thread::sleep(Duration::from_micros(20));
            }
        }
    });
}

/// Runs `work`, which is another thread's, without a simulation seeing it.
#[inline(always)]
pub(crate) fn unobserved<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(feature = "sim")]
    let work = || simulate(None, work);
    work()
}

/// An unpredictable number, fit for a hash key. In a simulation it follows the seed.
pub fn random() -> u64 {
    with(|simulator| simulator.random())
        .unwrap_or_else(|| std::hash::RandomState::new().hash_one(0))
}

#[cfg(not(feature = "sim"))]
pub use std::hash::RandomState;

/// Like std's, with a key from [`random`].
#[cfg(feature = "sim")]
#[derive(Clone, Debug)]
pub struct RandomState(u64);

#[cfg(feature = "sim")]
impl RandomState {
    /// Draws a key.
    pub fn new() -> Self {
        RandomState(random())
    }
}

#[cfg(feature = "sim")]
impl Default for RandomState {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(feature = "sim")]
impl BuildHasher for RandomState {
    type Hasher = std::hash::DefaultHasher;

    fn build_hasher(&self) -> Self::Hasher {
        let mut hasher = Self::Hasher::new();
        std::hash::Hasher::write_u64(&mut hasher, self.0);
        hasher
    }
}
