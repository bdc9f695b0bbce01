//! Random transactions on threads that the operating system schedules.

use super::Attempt;
use super::record::{Step, record};
use crate::stm::Stm;
use fastrand::Rng;

/// Locking engines can time out for ever on a crowded machine.
const MAX_ATTEMPTS: usize = 16;

/// The size of one run.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub seed: u64,
    pub threads: usize,
    pub vars: usize,
    /// For each thread.
    pub transactions: usize,
}

impl Shape {
    pub fn rng(&self, thread: usize) -> Rng {
        Rng::with_seed(Rng::with_seed(self.seed).u64(..) ^ thread as u64)
    }
}

/// Reads, blind writes and updates. A quarter are read-only, and a few abort.
pub fn transaction(rng: &mut Rng, vars: usize) -> Vec<Step> {
    let read_only = rng.u8(..4) == 0;
    let mut steps = Vec::new();
    for _ in 0..rng.usize(1..=4) {
        let var = rng.usize(..vars);
        match if read_only { 0 } else { rng.u8(..5) } {
            0 | 1 => steps.push(Step::Read(var)),
            2 => steps.push(Step::Write(var)),
            _ => steps.extend([Step::Read(var), Step::Write(var)]),
        }
    }
    steps.extend((rng.u8(..12) == 0).then_some(Step::Abort));
    steps
}

/// Without this, threads that outnumber the cores would run one after another.
pub fn sometimes_yield() {
    if fastrand::u8(..16) == 0 {
        std::thread::yield_now();
    }
}

/// Every variable, upwards or downwards: written blindly, or, one time in three, read.
fn sweep(rng: &mut Rng, vars: usize) -> Vec<Step> {
    let step = if rng.u8(..3) == 0 { Step::Read } else { Step::Write };
    if rng.bool() { (0..vars).map(step).collect() } else { (0..vars).rev().map(step).collect() }
}

/// Small transactions that often yield, so that their bodies interleave.
pub fn mixed<S: Stm>(shape: Shape) -> Vec<Attempt> {
    run::<S>(shape, transaction, sometimes_yield)
}

/// Wide transactions that never yield, so that their write-backs overlap.
pub fn sweeps<S: Stm>(shape: Shape) -> Vec<Attempt> {
    run::<S>(shape, sweep, || ())
}

fn run<S: Stm>(
    shape: Shape,
    generate: fn(&mut Rng, usize) -> Vec<Step>,
    pause: fn(),
) -> Vec<Attempt> {
    let stm = S::with_words(shape.vars);
    record(
        shape.threads,
        |recorder| {
            let (mut rng, mut local) = (shape.rng(recorder.thread), S::Local::default());
            for _ in 0..shape.transactions {
                let steps = generate(&mut rng, shape.vars);
                recorder.run((&stm, &mut local), &steps, MAX_ATTEMPTS, pause);
            }
        },
        |recorder| recorder.read_all(&stm, shape.vars),
    )
}
