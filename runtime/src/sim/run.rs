//! The state of one run, as the engine's hooks and the driver share it.

use super::failure::{Cause, Event, Failure, Parked, Site, Who};
use super::turns::Turns;
use super::watchdog::Heartbeat;
use fastrand::Rng;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{panic, thread};
use tokio::task::coop;
use tokio::time::Instant;
use tvar_stm::seam::{self, Step};

/// How many transactions a failure shows.
const KEPT_EVENTS: usize = 32;
/// How long a run waits for a closure on another thread that can see a value it has to drop.
const PATIENCE: Duration = Duration::from_secs(5);
/// What tokio gives a task for each poll.
const COOPERATIVE_BUDGET: usize = 128;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Run>>> = const { RefCell::new(None) };
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) steps: u64,
    pub(super) stall: Duration,
    pub(super) allows_task_panics: bool,
}

/// No cell is borrowed while the program's code runs, which wakers and destructors are.
pub(super) struct Run {
    seed: u64,
    limits: Limits,
    heartbeat: Arc<Heartbeat>,
    /// A run of this exploration has lost its patience, so the later ones have none.
    is_disturbed: Rc<Cell<bool>>,
    pub(super) turns: RefCell<Turns>,
    /// Of 256 first attempts that write, how many run again.
    rerun_rate: u8,
    rerun_rng: RefCell<Rng>,
    program_rng: RefCell<Rng>,
    driver: OnceCell<Waker>,
    /// When the program began; `None` before that and once it has ended.
    began: Cell<Option<Instant>>,
    steps: Cell<u64>,
    transactions: Cell<u64>,
    /// How many there had been when the present step began.
    transactions_before: Cell<u64>,
    events: RefCell<VecDeque<Event>>,
    parked: RefCell<HashMap<u64, Parked>>,
    failure: OnceCell<Failure>,
}

impl Run {
    pub(super) fn new(
        seed: u64,
        limits: Limits,
        heartbeat: Arc<Heartbeat>,
        is_disturbed: Rc<Cell<bool>>,
    ) -> Rc<Self> {
        let mut rng = Rng::with_seed(seed);
        Rc::new(Run {
            seed,
            limits,
            heartbeat,
            is_disturbed,
            turns: RefCell::new(Turns::new(rng.fork())),
            rerun_rate: [0, 16, 128][usize::from(rng.u8(..3))],
            rerun_rng: RefCell::new(rng.fork()),
            program_rng: RefCell::new(rng),
            driver: OnceCell::new(),
            began: Cell::new(None),
            steps: Cell::new(0),
            transactions: Cell::new(0),
            transactions_before: Cell::new(0),
            events: RefCell::default(),
            parked: RefCell::default(),
            failure: OnceCell::new(),
        })
    }

    /// Does `work`, which must not unwind, with this thread in the run.
    pub(super) fn enter(self: &Rc<Self>, work: impl FnOnce()) -> Result<(), Failure> {
        CURRENT.set(Some(self.clone()));
        seam::simulate(Some(self.clone()), work);
        CURRENT.set(None);
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn with_current(call: impl FnOnce(&Run)) {
        if seam::is_simulating()
            && let Ok(Some(run)) = CURRENT.try_with(|current| current.borrow().clone())
        {
            call(&run);
        }
    }

    pub(super) fn begin(&self, driver: &Waker) {
        self.began.set(Some(Instant::now()));
        self.heartbeat.set_driver(self.driver.get_or_init(|| driver.clone()));
    }

    pub(super) fn end(&self) {
        self.began.set(None);
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    pub(super) fn transactions(&self) -> u64 {
        self.transactions.get()
    }

    pub(super) fn count_step(&self) {
        self.heartbeat.beat();
        self.transactions_before.set(self.transactions());
        self.steps.set(self.steps.get() + 1);
        if self.steps.get() > self.limits.steps {
            self.fail(Cause::TooManySteps(self.limits.steps));
        }
    }

    pub(super) fn fail_if_stalled(&self) {
        if self.heartbeat.is_stalled() {
            self.fail(Cause::Stalled(self.limits.stall));
        }
    }

    pub(super) fn note_panic(&self, message: String) {
        if !self.limits.allows_task_panics {
            self.fail(Cause::Panic { who: self.who(), message });
        }
    }

    /// Only the first failure counts: the rest may follow from it.
    pub(super) fn fail(&self, cause: Cause) {
        self.failure.get_or_init(|| {
            let mut parked = match cause {
                Cause::Panic { .. } => Vec::new(),
                _ => self.parked.borrow().values().cloned().collect(),
            };
            parked.sort();
            let last_events = self.events.borrow().iter().copied().collect();
            let is_disturbed = self.is_disturbed.get();
            Failure { seed: self.seed, cause, parked, last_events, is_disturbed }
        });
        self.wake_driver();
    }

    /// Fails from inside a task that would otherwise never return.
    fn fail_and_unwind(&self, cause: Cause) {
        self.fail(cause);
        if !thread::panicking() {
            panic::resume_unwind(Box::new("the simulation has failed"));
        }
    }

    /// Whether the calling task may go on. If not, `waker` is woken when it may.
    pub(super) fn ask_for_turn(&self, waker: &Waker) -> bool {
        let has_turn = self.turns.borrow_mut().ask(waker);
        if !has_turn {
            self.wake_driver();
        }
        has_turn
    }

    fn wake_driver(&self) {
        self.driver.get().into_iter().for_each(Waker::wake_by_ref);
    }

    fn who(&self) -> Who {
        self.turns.borrow_mut().who()
    }

    fn record(&self, event: Event) {
        let mut events = self.events.borrow_mut();
        if events.len() == KEPT_EVENTS {
            events.pop_front();
        }
        events.push_back(event);
    }
}

impl seam::Simulator for Run {
    fn poll_turn(&self, cx: &mut Context<'_>) -> Poll<()> {
        // A waker without data is a no-op one, as in `now_or_never`: nobody would poll again.
        if self.began.get().is_none()
            || cx.waker().data().is_null()
            || self.ask_for_turn(cx.waker())
        {
            return Poll::Ready(());
        }
        // The task is held as tokio holds one that is out of budget. Its channels and timers then
        // wait too, and cannot overtake the transaction in a `select!` that is biased towards it.
        let unwoken = &mut Context::from_waker(Waker::noop());
        for _ in 0..COOPERATIVE_BUDGET {
            let Poll::Ready(unit) = coop::poll_proceed(unwoken) else { break };
            unit.made_progress();
        }
        Poll::Pending
    }

    fn step(&self, site: Site, step: Step, may_rerun: bool) -> bool {
        let who = self.who();
        let is_undone = may_rerun && self.rerun_rng.borrow_mut().u8(..) < self.rerun_rate;
        if let Some(began) = self.began.get() {
            self.record(Event { time: began.elapsed(), who, site, step, is_undone });
        }
        if is_undone {
            return true;
        }
        if step != Step::Retry {
            self.turns.borrow_mut().end_turn_of(who);
        }
        self.heartbeat.beat();
        self.transactions.set(self.transactions() + 1);
        if self.transactions() - self.transactions_before.get() > self.limits.steps {
            self.transactions_before.set(self.transactions());
            self.fail_and_unwind(Cause::EndlessTurn(who, self.limits.steps));
        }
        false
    }

    fn parked(&self, id: u64, site: Site, variables: Vec<String>) {
        self.parked.borrow_mut().insert(id, Parked { who: self.who(), site, variables });
    }

    fn unparked(&self, id: u64) {
        self.parked.borrow_mut().remove(&id);
    }

    fn blocking(&self) {
        self.fail_and_unwind(Cause::Blocked(self.who()));
    }

    fn held_up(&self, waited: Duration) -> bool {
        self.heartbeat.beat();
        if waited > PATIENCE {
            self.is_disturbed.set(true);
        }
        !self.is_disturbed.get()
    }

    fn random(&self) -> u64 {
        self.program_rng.borrow_mut().u64(..)
    }
}
