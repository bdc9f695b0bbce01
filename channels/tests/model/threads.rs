//! The threads that jobs are polled on. Only one of them runs at a time.

use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

type Work = Box<dyn FnOnce() + Send>;

/// How many polls can be inside one another.
pub const DEPTH: usize = 3;
/// A poll takes microseconds.
const STUCK: Duration = Duration::from_secs(60);

/// One that lasts through all cases, for each depth.
pub struct Threads([Sender<Work>; DEPTH]);

#[derive(Clone)]
pub enum Thread {
    Same,
    Fresh,
    Warm(Sender<Work>),
}

impl Threads {
    pub fn start() -> Self {
        Threads([(); DEPTH].map(|()| {
            let (sender, receiver) = mpsc::channel::<Work>();
            thread::spawn(|| receiver.into_iter().for_each(|work| work()));
            sender
        }))
    }

    pub fn pick(&self, rng: &mut Rng, depth: usize) -> Thread {
        match rng.u8(..if depth == 0 { 12 } else { 3 }) {
            0 => Thread::Fresh,
            1 | 2 => Thread::Warm(self.0[depth].clone()),
            _ => Thread::Same,
        }
    }
}

impl Thread {
    pub fn name(&self) -> &'static str {
        match self {
            Thread::Same => "main",
            Thread::Fresh => "fresh",
            Thread::Warm(_) => "warm",
        }
    }

    /// Does `work` to its end.
    pub fn run(&self, work: impl FnOnce() + Send + 'static) {
        if let Thread::Same = self {
            return work();
        }
        let (report, ended) = mpsc::channel();
        let work = move || _ = report.send(catch_unwind(AssertUnwindSafe(work)));
        let fresh = match self {
            Thread::Warm(thread) => (thread.send(Box::new(work)).unwrap(), None).1,
            _ => Some(thread::spawn(work)),
        };
        let ended = ended.recv_timeout(STUCK).expect("a poll blocks its thread");
        // Exiting gives back what the thread has held, such as its share of a counter.
        fresh.into_iter().for_each(|thread| thread.join().unwrap());
        ended.unwrap_or_else(|panic| resume_unwind(panic));
    }
}
