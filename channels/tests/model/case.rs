//! One seed's structures, jobs and moves.

use crate::job::{Job, Move, Polled, Rival, Work, show};
use crate::oracle::explanations;
use crate::program::Block;
use crate::structure::{Kind, Models, Seen, Subject};
use crate::threads::{DEPTH, Threads};
use fastrand::Rng;
use std::fmt::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use tvar_stm::{Stop, try_atomically};

/// Most cases are a few moves on tiny structures, since a first use has paths of its own. One in
/// this many is long, and may grow several levels of nodes.
const LONG_EVERY: u64 = 16;
const SHORT: Size = Size { moves: &[1, 2, 4], scales: &[2, 3] };
const LONG: Size = Size { moves: &[15, 40], scales: &[2, 3, 6, 20, 20, 100, 100, 700] };
/// For a rival that comes after all of an attempt's steps.
const LAST: usize = usize::MAX;
const MAX_UNFINISHED: usize = 8;
/// Far more polls than the unfinished jobs can need to come to rest.
const RESTLESS: usize = 300;

struct Size {
    moves: &'static [usize],
    scales: &'static [u32],
}

struct Case<'t> {
    rng: Rng,
    threads: &'t Threads,
    subjects: Vec<Box<dyn Subject>>,
    models: Models,
    unfinished: Vec<Arc<Job>>,
    /// Not inside an irrevocable transaction: a call could block until that ends.
    allows_calls: bool,
    jobs_made: usize,
    /// What the last job was drawn from.
    job_seed: u64,
    /// Printed if the case fails.
    story: String,
}

pub fn run(seed: u64, kinds: &[Kind], threads: &Threads) {
    let size = if seed.is_multiple_of(LONG_EVERY) { LONG } else { SHORT };
    let mut case = Case::new(seed, kinds, size.scales, threads);
    let moves = *case.rng.choice(size.moves).unwrap();
    if catch_unwind(AssertUnwindSafe(|| case.play(moves))).is_err() {
        panic!("the case TVAR_MODEL_SEEDS={seed}..{} failed:\n{}", seed + 1, case.story);
    }
}

impl<'t> Case<'t> {
    fn new(seed: u64, kinds: &[Kind], scales: &[u32], threads: &'t Threads) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (mut models, mut subjects, mut story) = (Vec::new(), Vec::new(), String::new());
        for index in 0..[1, 1, 2, 3][rng.usize(..4)] {
            let (kind, scale) = (&kinds[rng.usize(..kinds.len())], *rng.choice(scales).unwrap());
            subjects.push((kind.make)(&mut rng, scale, &mut models));
            let contents = (subjects[index].contents().model)(&mut models.clone()).unwrap();
            writeln!(story, "#{index} is a {} of scale {scale}: {contents}", kind.name).unwrap();
        }
        Case {
            rng,
            threads,
            subjects,
            models,
            unfinished: Vec::new(),
            allows_calls: true,
            jobs_made: 0,
            job_seed: 0,
            story,
        }
    }

    fn play(&mut self, moves: usize) {
        for _ in 0..moves {
            let record = Arc::default();
            self.allows_calls = true;
            let first = self.plan(0, &mut Vec::new(), &record);
            self.make(first);
            if self.rng.bool() {
                self.come_to_rest();
            }
        }
        self.come_to_rest();
        assert_eq!(self.contents(), self.expected_contents(&self.models));
    }

    /// Draws a move and its rivals. `taken` has the jobs of the moves that are drawn already.
    fn plan(
        &mut self,
        depth: usize,
        taken: &mut Vec<usize>,
        record: &Arc<Mutex<Vec<Polled>>>,
    ) -> Move {
        let free = self.unfinished.iter().filter(|job| !taken.contains(&job.number));
        let free = free.filter(|job| self.allows_calls || !job.is_call());
        let old = self.rng.choice(free.cloned().collect::<Vec<_>>());
        let is_crowded = self.unfinished.len() >= MAX_UNFINISHED;
        let (job, cancels) = match (old, self.rng.u8(..10)) {
            (Some(old), roll) if roll == 0 || is_crowded => (old, true),
            (Some(old), roll) if roll == 1 || roll < 7 && old.is_woken() => (old, false),
            _ => (self.new_job(depth), false),
        };
        taken.push(job.number);
        self.allows_calls &= !job.is_irrevocable();
        let mut rivals = Vec::new();
        if !cancels && !job.is_call() && depth + 1 < DEPTH {
            let counts = if depth == 0 { [0, 0, 1, 1, 1, 2] } else { [0, 0, 0, 0, 0, 1] };
            for _ in 0..self.rng.choice(counts).unwrap() {
                rivals.push(Rival(
                    self.rng.choice([0, 1, 2, 3, LAST, LAST, LAST]).unwrap(),
                    self.plan(depth + 1, taken, record),
                ));
            }
        }
        let thread = self.threads.pick(&mut self.rng, depth);
        Move { job, thread, cancels, rivals, record: record.clone() }
    }

    fn new_job(&mut self, depth: usize) -> Arc<Job> {
        // A transaction is its own most likely rival: both read what both write.
        if depth == 0 || self.rng.u8(..3) > 0 {
            self.job_seed = self.rng.u64(..);
        }
        let (rng, subjects) = (&mut Rng::with_seed(self.job_seed), &self.subjects);
        let work = match (rng.u8(..20), subjects[rng.usize(..subjects.len())].call(rng)) {
            (..7, Some(call)) if self.allows_calls => Work::Call(call),
            (7..9, _) if depth == 0 => Work::Irrevocable(Block::random(rng, subjects, 0)),
            _ => Work::Transaction(Block::random(rng, subjects, 0)),
        };
        self.jobs_made += 1;
        let job = Job::new(self.jobs_made, work);
        writeln!(self.story, "{job}").unwrap();
        self.unfinished.push(job.clone());
        job
    }

    /// Makes a move, and brings the models up to date.
    fn make(&mut self, first: Move) {
        let record = first.record.clone();
        first.make();
        let polls = std::mem::take(&mut *record.lock().unwrap());
        for (at, poll) in polls.iter().enumerate() {
            let indent = if at + 1 == polls.len() { "  " } else { "    inside the next: " };
            writeln!(self.story, "{indent}{poll}").unwrap();
        }
        self.unfinished.retain(|job| !job.has_ended());

        let mut states = explanations(&polls, &self.models);
        if states.is_empty() {
            let alone =
                |poll: &Polled| (poll.job.number, show(&poll.job.expect(&self.models).seen));
            let expected: Vec<_> = polls.iter().map(alone).collect();
            panic!("no serial order explains the last polls; alone they would see {expected:?}");
        }
        if states.len() > 1 || self.rng.u8(..8) == 0 {
            let (contents, first) = (self.contents(), self.expected_contents(&states[0]));
            states.retain(|state| self.expected_contents(state) == contents);
            assert!(!states.is_empty(), "they hold {}, not {}", show(&contents), show(&first));
        }
        self.models = states.swap_remove(0);
    }

    fn come_to_rest(&mut self) {
        for _ in 0..RESTLESS {
            let woken = self.unfinished.iter().filter(|job| job.is_woken());
            let Some(job) = self.rng.choice(woken.cloned().collect::<Vec<_>>()) else {
                let ready = self.unfinished.iter().find(|job| !job.expect(&self.models).waits);
                assert_eq!(ready.map(|job| job.number), None, "this job could proceed, unwoken");
                return;
            };
            let thread = self.threads.pick(&mut self.rng, 0);
            self.make(Move { job, thread, cancels: false, rivals: vec![], record: Arc::default() });
        }
        panic!("the jobs wake each other for ever");
    }

    fn contents(&self) -> Vec<Seen> {
        let read = |tx: &_| self.subjects.iter().map(|it| (it.contents().real)(tx)).collect();
        try_atomically(|tx| Err::<(), _>(Stop::Abort(read(tx)))).wait().unwrap_err()
    }

    fn expected_contents(&self, models: &Models) -> Vec<Seen> {
        self.subjects.iter().map(|it| (it.contents().model)(&mut models.clone())).collect()
    }
}
