//! Runs threads and writes down what their attempts did, and when.

use super::{Attempt, Op};
use crate::stm::{Access, Halt, Stm};
use std::cell::{Cell, RefCell};
use std::iter::repeat_n;
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// A written value is a serial number times this, plus the thread.
const MAX_THREADS: usize = 100;
/// A run takes milliseconds.
const STUCK: Duration = Duration::from_secs(60);

/// Runs `work` on `threads` threads at once, then `last` alone, and returns all they recorded.
pub fn record(
    threads: usize,
    work: impl Fn(&Recorder) + Sync,
    last: impl FnOnce(&Recorder),
) -> Vec<Attempt> {
    assert!(threads < MAX_THREADS, "values would not be unique");
    let (clock, start) = (AtomicU64::new(0), Barrier::new(threads));
    let run = |thread, _running: mpsc::Sender<()>| {
        let recorder = Recorder::new(&clock, thread);
        start.wait();
        work(&recorder);
        recorder.attempts.into_inner()
    };
    let mut history: Vec<Attempt> = std::thread::scope(|scope| {
        let (running, all_ended) = mpsc::channel();
        let spawn = |(thread, running)| scope.spawn(move || run(thread, running));
        let handles: Vec<_> = repeat_n(running, threads).enumerate().map(spawn).collect();
        if all_ended.recv_timeout(STUCK) == Err(RecvTimeoutError::Timeout) {
            // A panic would wait for the stuck threads.
            eprintln!("SURPRISE: the engine is stuck: a run has not ended after {STUCK:?}");
            std::process::exit(1);
        }
        handles.into_iter().flat_map(|handle| handle.join().expect("a thread panicked")).collect()
    });
    let recorder = Recorder::new(&clock, threads);
    last(&recorder);
    history.extend(recorder.attempts.into_inner());
    history
}

/// One thread's part of a history.
pub struct Recorder<'c> {
    pub thread: usize,
    clock: &'c AtomicU64,
    /// The last time known to precede the next attempt. A time taken inside the body would be too
    /// late: the engine has its snapshot by then.
    since: Cell<u64>,
    writes: Cell<u64>,
    ops: RefCell<Vec<Op>>,
    attempts: RefCell<Vec<Attempt>>,
}

impl<'c> Recorder<'c> {
    fn new(clock: &'c AtomicU64, thread: usize) -> Self {
        let (since, writes, ops, attempts) = Default::default();
        Recorder { thread, clock, since, writes, ops, attempts }
    }

    fn now(&self) -> u64 {
        self.clock.fetch_add(1, SeqCst)
    }

    /// Wraps a call to the engine, which says whether its last attempt committed.
    pub fn transaction(&self, call: impl FnOnce() -> bool) {
        self.since.set(self.now());
        if call() {
            let mut attempts = self.attempts.borrow_mut();
            let last = attempts.last_mut().expect("a commit follows an attempt");
            (last.committed, last.end) = (true, self.now());
        }
    }

    /// Wraps one run of a body.
    pub fn attempt<T>(&self, body: impl FnOnce() -> T) -> T {
        let result = body();
        let (thread, ran, ops) = (self.thread, self.now(), self.ops.take());
        let begin = self.since.replace(ran);
        let attempt = Attempt { thread, begin, ran, end: ran, committed: false, ops };
        self.attempts.borrow_mut().push(attempt);
        result
    }

    pub fn log(&self, op: Op) {
        self.ops.borrow_mut().push(op);
    }

    /// The position that the next step will have in its attempt.
    pub fn position(&self) -> usize {
        self.ops.borrow().len()
    }

    /// Logs a write, and returns the value for it to store.
    pub fn log_write(&self, var: usize) -> u64 {
        self.writes.set(self.writes.get() + 1);
        let value = self.writes.get() * MAX_THREADS as u64 + self.thread as u64;
        self.log(Op::Write(var, value));
        value
    }

    /// Runs `steps` as one transaction, giving up after `max_attempts`. Calls `pause` before each
    /// step and before the commit.
    pub fn run<S: Stm>(
        &self,
        (stm, local): (&S, &mut S::Local),
        steps: &[Step],
        max_attempts: usize,
        pause: impl Fn(),
    ) {
        let limit = self.attempts.borrow().len() + max_attempts;
        let body = |tx: &mut S::Tx<'_>| {
            for &step in steps {
                pause();
                match step {
                    Step::Read(var) => self.log(Op::Read(var, tx.read(var)?)),
                    Step::Write(var) => tx.write(var, self.log_write(var))?,
                    Step::Abort => return Err(Halt::Abort),
                }
            }
            Ok(pause())
        };
        self.transaction(|| {
            let outcome = stm.atomically(local, |tx| {
                let exhausted = self.attempts.borrow().len() == limit;
                if exhausted { Err(Halt::Abort) } else { self.attempt(|| body(tx)) }
            });
            outcome.is_some()
        });
    }

    /// Reads every variable, so that a lost write shows even if nobody else looked.
    pub fn read_all<S: Stm>(&self, stm: &S, vars: usize) {
        let steps: Vec<Step> = (0..vars).map(Step::Read).collect();
        self.run((stm, &mut S::Local::default()), &steps, 1, || ());
        let committed = self.attempts.borrow().last().is_some_and(|last| last.committed);
        assert!(committed, "{} failed a transaction that ran alone", S::NAME);
    }
}

/// One step of a transaction that any engine can run.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Read(usize),
    Write(usize),
    Abort,
}
