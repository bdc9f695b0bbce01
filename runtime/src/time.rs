//! Time as a transaction branch.
//!
//! A deadline is a tokio timer whose waker writes a variable. No task is involved, and dropping
//! the deadline removes the timer.

use crate::util::{catch, later, runtime_for};
use std::fmt;
use std::panic::Location;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};
use tvar_stm::{Retry, TVar, Tx, after_attempt, check, in_transaction};

/// A moment on tokio's clock that a transaction can wait for. Clones share one timer.
///
/// It can be made before the transaction that waits for it, or inside its closure. If its runtime
/// shuts down first, it counts as reached.
///
/// ```
/// use std::time::Duration;
/// use tvar::{Deadline, TVar, atomically, check};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let ready = TVar::new(false);
/// let limit = Deadline::after(Duration::from_secs(30));
/// let in_time = atomically(|tx| {
///     tx.or_else(|| check(*ready.read(tx)).map(|()| true), || limit.reached(tx).map(|()| false))
/// })
/// .await;
/// assert!(!in_time);
/// # }
/// ```
#[derive(Clone)]
pub struct Deadline(Arc<Timer>);

struct Timer {
    reached: TVar<bool>,
    sleep: Pin<Box<Sleep>>,
    /// Where and with what delay it was made, by which a later attempt recognises it.
    origin: Option<(&'static Location<'static>, Duration)>,
    /// The attempt that made it is still running. Only that attempt's thread needs the truth.
    is_new: AtomicBool,
}

impl Deadline {
    /// The moment `delay` from now.
    ///
    /// A closure that makes it and waits for it does not start afresh each time it runs: the delay
    /// counts from when the transaction began to wait at this call, with this `delay`.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or in one without timers.
    #[track_caller]
    pub fn after(delay: Duration) -> Self {
        runtime_for("Deadline::after");
        Self::start(later(Instant::now(), delay), Some((Location::caller(), delay)))
    }

    /// The given moment. One that has passed is reached at once.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or in one without timers.
    #[track_caller]
    pub fn at(moment: impl Into<Instant>) -> Self {
        runtime_for("Deadline::at");
        Self::start(moment.into(), None)
    }

    #[track_caller]
    fn start(moment: Instant, origin: Option<(&'static Location<'static>, Duration)>) -> Self {
        let (mut sleep, mut reached) = (Box::pin(sleep_until(moment)), TVar::new(false));
        if moment <= Instant::now() || !set_alarm(sleep.as_mut(), &reached) {
            reached = TVar::new(true);
        }
        let timer = Arc::new(Timer { reached, sleep, origin, is_new: in_transaction().into() });
        if in_transaction() {
            let timer = timer.clone();
            after_attempt(move || timer.is_new.store(false, Relaxed));
        }
        Self(timer)
    }

    /// Retries until the moment has come.
    pub fn reached(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_reached(tx))
    }

    /// Whether the moment has come.
    pub fn is_reached(&self, tx: &Tx) -> bool {
        self.moment_if_reached(tx).is_some()
    }

    fn moment_if_reached(&self, tx: &Tx) -> Option<Instant> {
        let moment = |timer: &Timer| timer.reached.get(tx).then(|| timer.sleep.deadline());
        if !self.0.is_new.load(Relaxed) {
            return moment(&self.0);
        }
        // The closure will drop this deadline, so the waiting transaction keeps the timer.
        let timer = self.timer_of_last_attempt(tx).unwrap_or_else(|| self.0.clone());
        tx.retain(timer.clone());
        moment(&timer)
    }

    fn timer_of_last_attempt(&self, tx: &Tx) -> Option<Arc<Timer>> {
        self.0.origin?;
        let mut timers = tx.retained().into_iter().filter_map(|kept| kept.downcast::<Timer>().ok());
        timers.find(|timer| timer.origin == self.0.origin)
    }

    /// The moment itself. For one that [`after`](Self::after) has made inside a closure, it counts
    /// from this run of the closure, not from when the transaction began to wait.
    pub fn instant(&self) -> Instant {
        self.0.sleep.deadline()
    }
}

/// A limit on the caller's clock, or on `fallback`'s if the caller is not in a runtime.
#[track_caller]
pub(crate) fn deadline_after(limit: Duration, fallback: Option<&Handle>) -> Deadline {
    let _entered = fallback.filter(|_| Handle::try_current().is_err()).map(Handle::enter);
    Deadline::after(limit)
}

/// Has `reached` set when `sleep` ends. False if it has ended, or its runtime has shut down.
fn set_alarm(mut sleep: Pin<&mut Sleep>, reached: &TVar<bool>) -> bool {
    // Polling a timer whose runtime has gone panics, while setting it again just ends it.
    let moment = sleep.deadline();
    sleep.as_mut().reset(moment);
    if sleep.is_elapsed() {
        return false;
    }
    let alarm = Waker::from(Arc::new(Alarm(reached.clone())));
    // A task that is out of budget would otherwise have the alarm rung straight away.
    let poll = || pin!(unconstrained(sleep)).poll(&mut Context::from_waker(&alarm));
    // The runtime may be going at this very moment.
    catch(poll) == Ok(Poll::Pending)
}

impl fmt::Debug for Deadline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Deadline").field(&self.instant()).finish()
    }
}

struct Alarm(TVar<bool>);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        after_attempt(move || self.0.store(true));
    }
}

/// A tick each period, taken by a transaction. Clones share the ticks: each goes to one taker.
///
/// The first tick is one period after creation. A tick waits until it is taken; those that fall
/// due meanwhile are skipped, and later ones keep to the original schedule. Once its runtime has
/// shut down, a tick is always due.
///
/// ```
/// use std::time::Duration;
/// use tvar::{Interval, TVar, atomically};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let permits = TVar::new(0);
/// let refill = Interval::every(Duration::from_secs(1));
/// for _ in 0..3 {
///     atomically(|tx| refill.tick(tx).map(|_| permits.modify(tx, |n| *n += 10))).await;
/// }
/// assert_eq!(permits.load(), 30);
/// # }
/// ```
#[derive(Clone)]
pub struct Interval {
    next: TVar<Deadline>,
    period: Duration,
    /// Kept so that a plain thread can take a tick and set the next timer.
    runtime: Handle,
}

impl Interval {
    /// Starts ticking.
    ///
    /// # Panics
    ///
    /// If `period` is zero; outside a tokio runtime, or in one without timers.
    #[track_caller]
    pub fn every(period: Duration) -> Self {
        assert!(!period.is_zero(), "an interval needs a period longer than zero");
        let runtime = runtime_for("Interval::every");
        Self { next: TVar::new(Deadline::after(period)), period, runtime }
    }

    /// Retries until a tick is due, takes it, and gives the moment it was due.
    pub fn tick(&self, tx: &Tx) -> Result<Instant, Retry> {
        let due = self.next.read(tx).moment_if_reached(tx).ok_or(Retry)?;
        let _entered = self.runtime.enter();
        let now = Instant::now().max(due);
        let into_period = (now - due).as_nanos() % self.period.as_nanos();
        let rest = self.period - Duration::from_nanos(into_period as u64);
        self.next.write(tx, Deadline::at(later(now, rest)));
        Ok(due)
    }

    /// The time between ticks.
    pub fn period(&self) -> Duration {
        self.period
    }
}

impl fmt::Debug for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interval").field("period", &self.period).finish_non_exhaustive()
    }
}
