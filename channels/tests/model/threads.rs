//! The threads that jobs are polled on. Only one of them runs at a time.

use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, Sender};
use std::thread;

type Work = Box<dyn FnOnce() + Send>;

/// How many polls can be inside one another.
pub const DEPTH: usize = 3;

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
        let ended = match self {
            Thread::Same => return work(),
            Thread::Fresh => thread::spawn(work).join(),
            Thread::Warm(thread) => {
                let (report, ended) = mpsc::channel();
                let work = move || report.send(catch_unwind(AssertUnwindSafe(work))).unwrap();
                thread.send(Box::new(work)).unwrap();
                ended.recv().unwrap()
            }
        };
        ended.unwrap_or_else(|panic| resume_unwind(panic));
    }
}
