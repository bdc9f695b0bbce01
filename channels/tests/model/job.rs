//! A transaction or a call, polled by hand, with other jobs polled in the middle of its attempts.

use crate::program::{Block, Machine, Modelled, Real};
use crate::structure::{Call, Models, Seen};
use crate::threads::Thread;
use futures::FutureExt;
use futures::future::BoxFuture;
use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::{fmt, mem};
use tvar_stm::{Stop, TVar, Tx, irrevocably, try_atomically};

pub enum Work {
    Transaction(Block),
    /// It cannot wait, so a retry aborts it.
    Irrevocable(Block),
    Call(Call),
}

pub struct Job {
    pub number: usize,
    script: Arc<Script>,
    /// `None` once it has ended or been cancelled.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    woken: Arc<Woken>,
}

/// What a job shares with its future.
struct Script {
    work: Work,
    /// One for each of the next attempts, the last first.
    rivals: Mutex<Vec<Rival>>,
    attempts: Mutex<Vec<Vec<Seen>>>,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A poll or a cancellation that is yet to happen.
pub struct Move {
    pub job: Arc<Job>,
    pub thread: Thread,
    pub cancels: bool,
    pub rivals: Vec<Rival>,
    pub record: Arc<Mutex<Vec<Polled>>>,
}

/// A move for the middle of an attempt: after so many steps, or else after the last.
pub struct Rival(pub usize, pub Move);

/// A move that has happened. They are recorded in the order in which they end.
pub struct Polled {
    pub job: Arc<Job>,
    pub thread: &'static str,
    /// How many moves had ended when it began.
    pub after: usize,
    /// What its attempts saw, but for the one that ended it.
    pub abandoned: Vec<Vec<Seen>>,
    pub last: Option<Vec<Seen>>,
}

/// What a job would see and leave, if it ran alone.
pub struct Expected {
    pub seen: Vec<Seen>,
    pub waits: bool,
    pub models: Models,
}

impl Job {
    /// It counts as woken until it is first polled.
    pub fn new(number: usize, work: Work) -> Arc<Self> {
        let script =
            Arc::new(Script { work, rivals: Mutex::default(), attempts: Mutex::default() });
        let future = Mutex::new(Some(script.clone().run().boxed()));
        Arc::new(Job { number, script, future, woken: Arc::new(Woken(true.into())) })
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    pub fn has_ended(&self) -> bool {
        self.future.lock().unwrap().is_none()
    }

    pub fn is_call(&self) -> bool {
        matches!(self.script.work, Work::Call(_))
    }

    pub fn is_irrevocable(&self) -> bool {
        matches!(self.script.work, Work::Irrevocable(_))
    }

    pub fn expect(&self, models: &Models) -> Expected {
        let mut models = models.clone();
        let block = match &self.script.work {
            Work::Transaction(block) | Work::Irrevocable(block) => block,
            Work::Call(call) => {
                let seen = (call.model)(&mut models);
                return Expected { waits: seen.is_err(), seen: vec![seen], models };
            }
        };
        let machine = Modelled { models: models.into(), seen: Vec::new().into() };
        let waits = machine.nested(block) == Err(Stop::Retry) && !self.is_irrevocable();
        Expected { seen: machine.seen.take(), waits, models: machine.models.take() }
    }

    /// Tells whether that ended it.
    fn poll(&self, rivals: Vec<Rival>) -> bool {
        *self.script.rivals.lock().unwrap() = rivals;
        self.woken.0.store(false, SeqCst);
        let waker = Waker::from(self.woken.clone());
        let mut future = self.future.lock().unwrap();
        let polled = future.as_mut().unwrap().poll_unpin(&mut Context::from_waker(&waker));
        self.script.rivals.lock().unwrap().clear();
        future.take_if(|_| polled.is_ready()).is_some()
    }
}

impl Script {
    async fn run(self: Arc<Self>) {
        // A transaction may not wait without having read anything.
        let anchor = TVar::new(());
        match &self.work {
            Work::Transaction(block) => {
                _ = try_atomically(|tx| (anchor.read(tx), self.attempt(tx, block)).1).await;
            }
            Work::Irrevocable(block) => _ = irrevocably(|tx| self.attempt(tx, block)).wait(),
            Work::Call(call) => {
                let seen = (call.real)().await;
                self.attempts.lock().unwrap().push(vec![seen]);
            }
        }
    }

    fn attempt(&self, tx: &Tx, block: &Block) -> Result<(), Stop<()>> {
        let rival = Cell::new(self.rivals.lock().unwrap().pop());
        let before_step = |taken: usize| match rival.take() {
            Some(Rival(after, rival)) if after <= taken => rival.make(),
            later => rival.set(later),
        };
        let machine = Real { tx, seen: Vec::new().into(), before_step: &before_step };
        let outcome = block.run(&machine);
        before_step(usize::MAX);
        self.attempts.lock().unwrap().push(machine.seen.take());
        outcome
    }
}

impl Move {
    pub fn make(self) {
        let Move { job, thread, cancels, rivals, record } = self;
        let (name, after) = (thread.name(), record.lock().unwrap().len());
        thread.run(move || {
            if cancels {
                *job.future.lock().unwrap() = None;
            }
            let has_ended = !cancels && job.poll(rivals);
            let mut abandoned = mem::take(&mut *job.script.attempts.lock().unwrap());
            let last = abandoned.pop_if(|_| has_ended);
            record.lock().unwrap().push(Polled { job, thread: name, after, abandoned, last });
        });
    }
}

impl fmt::Display for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.script.work {
            Work::Transaction(block) => write!(f, "job {} is {block}", self.number),
            Work::Irrevocable(block) => write!(f, "job {} is irrevocably {block}", self.number),
            Work::Call(call) => write!(f, "job {} is the call {}", self.number, call.name),
        }
    }
}

impl fmt::Display for Polled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "job {} on a {} thread", self.job.number, self.thread)?;
        self.abandoned.iter().try_for_each(|seen| write!(f, " abandons {},", show(seen)))?;
        match &self.last {
            Some(seen) => write!(f, " ends with {}", show(seen)),
            None if self.job.has_ended() => f.write_str(" is cancelled"),
            None => f.write_str(" is pending"),
        }
    }
}

pub fn show(seen: &[Seen]) -> String {
    let steps: Vec<_> = seen.iter().map(|seen| seen.as_deref().unwrap_or("retry")).collect();
    format!("<{}>", steps.join("; "))
}
