//! Runs a transaction on a plain thread, sleeping where a task would park.

use crate::attempt::Attempt;
use crate::progress::{GetWaker, Progress};
use crate::sync::{Condvar, Mutex};
use crate::thread::Lease;
use crate::tx::Tx;
use crate::version::Draft;
use std::cell::OnceCell;
use std::sync::{Arc, PoisonError};
use std::task::{Poll, Wake, Waker};

/// One for each call rather than each thread: a destructor may wait in the middle of another wait.
struct Alarm {
    rung: Mutex<bool>,
    bell: Condvar,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        *self.rung.lock() = true;
        self.bell.notify_one();
    }
}

/// Makes its alarm only when a transaction has to wait.
#[derive(Default)]
struct Sleeper(OnceCell<(Arc<Alarm>, Waker)>);

impl GetWaker for Sleeper {
    fn waker(&self) -> &Waker {
        let make = || {
            let alarm = Arc::new(Alarm { rung: Mutex::new(false), bell: Condvar::new() });
            (alarm.clone(), Waker::from(alarm))
        };
        &self.0.get_or_init(make).1
    }
}

impl Sleeper {
    #[cold]
    fn sleep(&self) {
        crate::sim::blocking();
        let (alarm, _) = self.0.get().expect("a parked transaction has taken the waker");
        let mut rung = alarm.rung.lock();
        while !std::mem::take(&mut *rung) {
            rung = alarm.bell.wait(rung).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

/// [`poller::run`](crate::poller::run) to the end.
#[inline(always)]
#[track_caller]
pub(crate) fn run<T, S: crate::Interrupt>(
    progress: &mut Progress,
    mut closure: impl FnMut(&Tx) -> Result<T, S>,
) -> Result<T, S::Error> {
    let (tx, sleeper) = (Lease::new(), Sleeper::default());
    loop {
        match crate::poller::run(&tx, progress, &sleeper, &mut closure) {
            Poll::Ready(result) => return result,
            Poll::Pending => sleeper.sleep(),
        }
    }
}

/// Commits one blind write, which `log` makes. A value cannot be made twice, so a refused attempt
/// hands its draft on to the next.
#[track_caller]
pub(crate) fn commit_draft(draft: Draft, log: impl Fn(&Tx, Draft)) {
    let (tx, sleeper) = (Lease::new(), Sleeper::default());
    let (mut draft, mut progress) = (Some(draft), Progress::new());
    crate::sim::storing(progress.site);
    while let Some(unwritten) = draft.take() {
        let Some(attempt) = Attempt::begin(&tx, &mut progress, &sleeper) else {
            draft = Some(unwritten);
            sleeper.sleep();
            continue;
        };
        log(&tx, unwritten);
        attempt.commit_or(|| draft = Some(tx.writes.borrow_mut().take_back(&tx.chores)));
    }
}
