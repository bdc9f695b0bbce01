//! Takes one run from its fresh runtime to its end.
//!
//! tokio polls the tasks, however they were spawned, and each stops at its next transaction to ask
//! for a turn. The driver lets tokio's queue run dry, gives one of them the turn, and repeats. When
//! none has asked it sleeps, and tokio moves the clock to the next timer.

use super::failure::{Cause, Failure, Who};
use super::panics;
use super::run::Run;
use super::turns::tasks_alive;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use tokio::runtime::Builder;
use tokio::task::coop::unconstrained;
use tokio::task::yield_now;
use tokio::time::sleep;

/// A run in which no task transacts or asks for a turn for this long is deadlocked. It is within the range of
/// tokio's timer wheel, and well short of the 30 years that stand for "never".
const HORIZON: Duration = Duration::from_secs(2 * 365 * 24 * 60 * 60);
/// The most tasks that tokio polls before it comes back to the driver.
const TASKS_PER_ROUND: u32 = 64;

pub(super) fn drive<F: Future<Output = ()>>(
    run: Rc<Run>,
    program: impl FnOnce() -> F,
) -> Result<(), Failure> {
    let runtime = Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .event_interval(TASKS_PER_ROUND)
        .on_thread_park(|| Run::with_current(Run::count_step))
        .build()
        .expect("a runtime without I/O needs nothing from the system");
    run.enter(|| {
        fail_on_unwind(&run, || runtime.block_on(run_to_end(&run, async { program().await })));
        run.end();
        // After a failure, a blocking task may never end.
        fail_on_unwind(&run, || match run.has_failed() {
            true => runtime.shutdown_background(),
            false => drop(runtime),
        });
    })
}

fn fail_on_unwind(run: &Run, work: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
        let message = format!("panicked: {}", panics::text(&*payload));
        run.fail(Cause::Panic { who: Who(Some(0)), message });
    }
}

async fn run_to_end(run: &Run, program: impl Future<Output = ()>) {
    let driver = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
    run.begin(&driver);
    let program = pin!(program);
    let mut main = Main::new(program, driver);
    let mut scheduler = pin!(unconstrained(give_turns(run)));
    poll_fn(|cx| {
        run.fail_if_stalled();
        let is_over = run.has_failed() || main.poll(run).is_ready() || run.has_failed();
        if is_over { Poll::Ready(()) } else { scheduler.as_mut().poll(cx) }
    })
    .await;
}

/// Ends only in a deadlock.
async fn give_turns(run: &Run) {
    loop {
        let rounds = run.turns.borrow_mut().rounds_to_settle();
        for _ in 0..rounds + tasks_alive() / TASKS_PER_ROUND as usize {
            yield_now().await;
        }
        let next = run.turns.borrow_mut().start_next();
        if let Some(wakers) = next {
            run.count_step();
            wakers.into_iter().for_each(Waker::wake);
            continue;
        }
        let transactions = run.transactions();
        if !sleep_until_asked(run).await && run.transactions() == transactions {
            return run.fail(Cause::Deadlock);
        }
    }
}

/// False if nobody asks for a turn before the horizon.
async fn sleep_until_asked(run: &Run) -> bool {
    let mut horizon = pin!(sleep(HORIZON));
    poll_fn(|cx| match run.turns.borrow().is_anyone_ready() {
        true => Poll::Ready(true),
        false => horizon.as_mut().poll(cx).map(|()| false),
    })
    .await
}

/// The program's own future. It need not be `Send`, so it shares the driver's `block_on`, but is
/// polled like a task: only when it has been woken and has the turn.
struct Main<'p, F> {
    program: Pin<&'p mut F>,
    signal: Arc<Signal>,
    waker: Waker,
}

struct Signal {
    /// A waker on another thread publishes with it what it wakes the program for.
    is_woken: AtomicBool,
    driver: Waker,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Release);
        self.driver.wake_by_ref();
    }
}

impl<'p, F: Future<Output = ()>> Main<'p, F> {
    fn new(program: Pin<&'p mut F>, driver: Waker) -> Self {
        let signal = Arc::new(Signal { is_woken: AtomicBool::new(true), driver });
        Main { program, waker: signal.clone().into(), signal }
    }

    fn poll(&mut self, run: &Run) -> Poll<()> {
        if !self.signal.is_woken.swap(false, Acquire) {
            return Poll::Pending;
        }
        run.turns.borrow_mut().is_polling_main = true;
        let is_needed = run.turns.borrow().is_turn_inside_main();
        let polled = match is_needed || run.ask_for_turn(&self.waker) {
            true => self.program.as_mut().poll(&mut Context::from_waker(&self.waker)),
            false => Poll::Pending,
        };
        run.turns.borrow_mut().is_polling_main = false;
        polled
    }
}
