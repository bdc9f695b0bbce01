//! Time as a transaction branch.
//!
//! A deadline is a tokio timer whose waker writes a variable. No task is involved, and dropping
//! the deadline removes the timer.

use crate::util::{later, runtime_for};
use std::fmt;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};
use tvar_stm::{Retry, TVar, Tx, after_attempt, check};

/// A moment on tokio's clock that a transaction can wait for. Clones share one timer.
///
/// Create it before the transaction that waits for it: one created inside the closure would start
/// afresh with each attempt. If its runtime shuts down first, it counts as reached.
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
pub struct Deadline {
    reached: TVar<bool>,
    timer: Arc<Pin<Box<Sleep>>>,
}

impl Deadline {
    /// The moment `delay` from now.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or in one without timers.
    #[track_caller]
    pub fn after(delay: Duration) -> Self {
        runtime_for("Deadline::after");
        Self::at(later(Instant::now(), delay))
    }

    /// The given moment. One that has passed is reached at once.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or in one without timers.
    #[track_caller]
    pub fn at(moment: impl Into<Instant>) -> Self {
        runtime_for("Deadline::at");
        let moment = moment.into();
        let mut timer = Box::pin(sleep_until(moment));
        if moment > Instant::now() {
            let reached = TVar::new(false);
            let alarm = Waker::from(Arc::new(Alarm(reached.clone())));
            // A task that is out of budget would otherwise have the alarm rung straight away.
            let armed = pin!(unconstrained(timer.as_mut())).poll(&mut Context::from_waker(&alarm));
            if armed.is_pending() {
                return Self { reached, timer: Arc::new(timer) };
            }
        }
        Self { reached: TVar::new(true), timer: Arc::new(timer) }
    }

    /// Retries until the moment has come.
    pub fn reached(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_reached(tx))
    }

    /// Whether the moment has come.
    pub fn is_reached(&self, tx: &Tx) -> bool {
        *self.reached.read(tx)
    }

    /// The moment itself.
    pub fn instant(&self) -> Instant {
        self.timer.deadline()
    }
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
/// due meanwhile are skipped, and later ones keep to the original schedule.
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
        let due = self.next.read(tx);
        due.reached(tx)?;
        let _entered = self.runtime.enter();
        let now = Instant::now().max(due.instant());
        let into_period = (now - due.instant()).as_nanos() % self.period.as_nanos();
        let rest = self.period - Duration::from_nanos(into_period as u64);
        self.next.write(tx, Deadline::at(later(now, rest)));
        Ok(due.instant())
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
