//! Runs a model, and the few things that models are made of.

use super::instruments::{self, Probe};
use crate::attempt::Context as ThreadContext;
use crate::memory::Announcer;
use crate::ring::Signature;
use crate::{Poller, Retry, TVar, Tx, atomically, irrevocably};
use loom::sync::{Condvar, Mutex};
use std::cell::Cell;
use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Once};
use std::task::{Context, Poll, Wake};

/// Explores `body` with up to `preemptions` forced switches, plus `TVAR_EXTRA_PREEMPTIONS`.
///
/// Reclamation runs and is checked, but its scans of the slots are tried in one way only: they
/// would multiply the executions of every model.
pub(super) fn model(preemptions: usize, body: fn()) {
    explore(preemptions, false, body);
}

/// A [`model`] that explores the scans too.
pub(super) fn model_with_scans(preemptions: usize, body: fn()) {
    explore(preemptions, true, body);
}

fn explore(preemptions: usize, scans: bool, body: fn()) {
    exit_on_panic();
    let extra = std::env::var("TVAR_EXTRA_PREEMPTIONS").map_or(0, |extra| {
        extra.parse::<usize>().expect("TVAR_EXTRA_PREEMPTIONS is a small number")
    });
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions + extra);
    builder.max_branches = 10_000;
    let executions = Arc::new(AtomicUsize::new(0));
    let counter = executions.clone();
    builder.check(move || {
        counter.fetch_add(1, Relaxed);
        instruments::set_up(|| {
            if !scans {
                instruments::make_unexplored(|| drop(Announcer::new()));
            }
            crate::attempt::touch_globals();
            irrevocably(|_| Ok::<_, ()>(())).wait().expect("it cannot fail");
        });
        body();
        exit_thread();
        run_background_threads();
        instruments::tear_down();
    });
    println!("{} executions", executions.load(Relaxed));
}

/// The engine catches a destructor's panic, which would hide a probe's report, and unwinding
/// through loom's objects aborts anyway.
fn exit_on_panic() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|panic| {
            let model = std::thread::current();
            _ = writeln!(std::io::stderr(), "FAILED {}: {panic}", model.name().unwrap_or("model"));
            std::process::exit(101);
        }));
    });
}

/// Does what a thread's exit does: gives up its slot and its retired memory.
fn exit_thread() {
    ThreadContext::forget();
}

/// Does the work of the threads that the engine has asked for, one after the other.
fn run_background_threads() {
    while let Some(work) = instruments::next_spawned() {
        work();
        exit_thread();
    }
}

/// Runs the two side by side, each as a new thread to the engine. Nest it for three.
pub(super) fn both<A, B>(first: impl FnOnce() -> A, second: impl FnOnce() -> B) -> (A, B) {
    exit_thread();
    let mut second_result = None;
    let job: Box<dyn FnOnce() + '_> = Box::new(|| second_result = Some(second()));
    // SAFETY: the thread is joined below, and a panic ends the process.
    let job: Box<dyn FnOnce()> = unsafe { std::mem::transmute(job) };
    let thread = loom::thread::spawn(|| (job(), exit_thread()));
    let first_result = first();
    exit_thread();
    thread.join().expect("a panic ends the process");
    run_background_threads();
    (first_result, second_result.expect("the thread has run"))
}

/// Holds one thread back until another says so, which sets a scene without using up a preemption.
pub(super) struct Cue(Mutex<bool>, Condvar);

impl Cue {
    pub(super) fn new() -> Self {
        Cue(Mutex::new(false), Condvar::new())
    }

    pub(super) fn give(&self) {
        *self.0.lock().expect("a panic ends the process") = true;
        self.1.notify_all();
    }

    pub(super) fn wait(&self) {
        let mut is_given = self.0.lock().expect("a panic ends the process");
        while !*is_given {
            is_given = self.1.wait(is_given).expect("a panic ends the process");
        }
    }
}

/// Runs `transaction` before `others` start, but commits it only once they give the cue.
pub(super) fn commit_on_cue(transaction: impl Fn(&Tx), others: impl FnOnce(&Cue)) {
    let (has_run, cue) = (Cue::new(), Cue::new());
    let late = || run(|tx| (transaction(tx), has_run.give(), cue.wait()));
    both(late, || (has_run.wait(), others(&cue)));
}

/// Runs a transaction, and gives its result and the number of attempts.
pub(super) fn counted<T>(transaction: impl Fn(&Tx) -> T) -> (T, u32) {
    let attempts = Cell::new(0);
    let result = atomically(|tx| {
        attempts.set(attempts.get() + 1);
        Ok(transaction(tx))
    });
    (result.wait(), attempts.get())
}

/// Runs a transaction that never retries.
pub(super) fn run<T>(transaction: impl Fn(&Tx) -> T) -> T {
    counted(transaction).0
}

/// Adds one, and gives the value before.
pub(super) fn increment(var: &TVar<u32>, tx: &Tx) -> u32 {
    *var.replace(tx, var.get(tx) + 1)
}

/// A new variable holding 0, whose signature does or does not meet that of `other`.
pub(super) fn beside(other: &TVar<u32>, collides: bool) -> TVar<u32> {
    let signature = Signature::default();
    signature.insert(other.owner().var().key());
    std::iter::repeat_with(|| TVar::new(0))
        .find(|var| signature.may_contain(var.owner().var().key()) == collides)
        .expect("the search is endless")
}

/// A value with a destructor. Using it late, dropping it in a race or leaking it fails the model.
pub(super) struct Canary {
    number: u32,
    probe: Probe,
    dropped: Arc<AtomicBool>,
}

// SAFETY: loom runs one thread at a time, and the probe reports any race.
unsafe impl Sync for Canary {}

impl Canary {
    pub(super) fn new(number: u32) -> Self {
        Canary { number, probe: Probe::new(), dropped: Arc::default() }
    }

    /// A variable holding one, and a way to ask whether that one has been dropped.
    pub(super) fn in_var(number: u32) -> (TVar<Self>, impl Fn() -> bool) {
        let canary = Canary::new(number);
        let dropped = canary.dropped.clone();
        (TVar::new(canary), move || dropped.load(Relaxed))
    }

    pub(super) fn number(&self) -> u32 {
        self.probe.read();
        self.number
    }
}

impl Drop for Canary {
    fn drop(&mut self) {
        self.probe.kill();
        self.dropped.store(true, Relaxed);
    }
}

/// Unknown to loom, so waking orders nothing: the engine may not lean on an executor's ordering.
#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

type Transaction<'a> = Box<dyn Fn(&Tx) -> Result<(), Retry> + 'a>;

/// A transaction that is polled by hand, with a new waker each time.
pub(super) struct Task<'a> {
    transaction: Transaction<'a>,
    poller: Poller,
    /// One for each poll.
    flags: Vec<Arc<Flag>>,
    is_done: bool,
}

impl<'a> Task<'a> {
    pub(super) fn new(transaction: impl Fn(&Tx) -> Result<(), Retry> + 'a) -> Self {
        let transaction = Box::new(transaction);
        Task { transaction, poller: Poller::new(), flags: Vec::new(), is_done: false }
    }

    pub(super) fn parked(transaction: impl Fn(&Tx) -> Result<(), Retry> + 'a) -> Self {
        let mut task = Task::new(transaction);
        task.poll();
        assert!(!task.is_done && !task.is_woken());
        task
    }

    pub(super) fn poll(&mut self) {
        let flag = Arc::new(Flag::default());
        self.flags.push(flag.clone());
        let poll = self.poller.poll(&mut Context::from_waker(&flag.into()), &*self.transaction);
        self.is_done = poll == Poll::Ready(());
    }

    pub(super) fn cancel(&mut self) {
        self.poller.cancel();
    }

    pub(super) fn is_done(&self) -> bool {
        self.is_done
    }

    /// Whether it waits to be polled: only the latest waker counts.
    pub(super) fn is_woken(&self) -> bool {
        !self.is_done && self.flags.last().is_some_and(|flag| flag.0.load(Relaxed))
    }

    /// Whether the engine has let go of every waker.
    pub(super) fn left_no_waker(&self) -> bool {
        self.flags.iter().all(|flag| Arc::strong_count(flag) == 1)
    }
}

/// Polls the tasks that are woken, as an executor would, and gives how many are done at rest.
pub(super) fn settle(tasks: &mut [&mut Task<'_>]) -> usize {
    while let Some(task) = tasks.iter_mut().find(|task| task.is_woken()) {
        task.poll();
    }
    tasks.iter().filter(|task| task.is_done).count()
}

#[test]
fn a_store_is_tried_before_a_load_even_if_the_storing_thread_loads_first() {
    static STORE_CAME_FIRST: AtomicBool = AtomicBool::new(false);
    model(2, || {
        let word = crate::sync::AtomicU64::new(0);
        let (seen, _) = both(|| word.load(Relaxed), || word.store(word.load(Relaxed) + 1, Relaxed));
        STORE_CAME_FIRST.fetch_or(seen == 1, Relaxed);
    });
    assert!(STORE_CAME_FIRST.load(Relaxed));
}
