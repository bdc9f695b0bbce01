//! The usual STM micro-benchmarks, over plain words, for tvar and the classic engines.

use super::distinct_pair;
use super::host::on_threads;
use crate::case::{Case, NS_PER_OP, metrics, ns_each};
use crate::engines::{
    GlobalLock, NoRec, Replay, RingStm, RwTwoPhase, Timestamp, Tl2, TwoPhase, Vwc,
};
use crate::stm::{Access, Halt, Stm, Tvar};
use fastrand::Rng;
use std::cell::Cell;
use std::hint::black_box;
use std::time::{Duration, Instant};

const ACCOUNTS: usize = 1024;
/// Far enough apart that two threads' words share no cache line.
const PRIVATE_STRIDE: usize = 136;
const STEPS_PER_CLOCK_READING: u64 = 64;

/// What each transaction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// Increments the one counter.
    Counter,
    /// Moves a unit between two of 1,024 accounts.
    Bank,
    /// Looks up (80%), inserts or removes one of 256 keys in a half-full sorted linked list.
    List,
    /// The same, with 1,024 keys in 256 chained buckets.
    HashSet,
    /// Computes for about a microsecond, and updates four words that no other thread uses.
    Disjoint,
}

/// What a run took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// From the first thread's start to the last one's end.
    pub elapsed: Duration,
    /// Transactions finished.
    pub commits: u64,
    /// Attempts that had to run again.
    pub aborts: u64,
}

impl Outcome {
    /// The percentage of attempts that had to run again.
    pub fn abort_percent(&self) -> f64 {
        100.0 * self.aborts as f64 / (self.commits + self.aborts) as f64
    }
}

/// When a run ends.
#[derive(Clone, Copy, Debug)]
pub enum Until {
    /// After this many transactions, rounded up to the same number for each thread.
    Commits(u64),
    /// After this long, however slow the engine turns out to be.
    Elapsed(Duration),
}

/// Runs a workload on a number of threads.
pub type Runner = fn(Workload, usize, Until) -> Outcome;

/// tvar and every serializable classic engine, by name.
pub const SOUND_ENGINES: [(&str, Runner); 10] = {
    const fn entry<S: Stm>() -> (&'static str, Runner) {
        (S::NAME, run::<S>)
    }
    [
        entry::<Tvar>(),
        entry::<Tl2>(),
        entry::<NoRec>(),
        entry::<RingStm>(),
        entry::<GlobalLock>(),
        entry::<TwoPhase>(),
        entry::<RwTwoPhase>(),
        entry::<Replay>(),
        entry::<Timestamp>(),
        entry::<Vwc>(),
    ]
};

impl Workload {
    /// Every workload, by name.
    pub const ALL: [(&str, Workload); 5] = [
        ("counter", Workload::Counter),
        ("bank", Workload::Bank),
        ("sorted-list", Workload::List),
        ("hash-set", Workload::HashSet),
        ("disjoint", Workload::Disjoint),
    ];
}

/// Named `WORKLOAD/THREADS`. The size of a `timed-bank` is in milliseconds: with more threads than
/// cores, a short trial does not foretell how long a number of transactions will take.
pub(crate) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (engine, run) in SOUND_ENGINES {
        let case = |name, workload, threads, until: fn(u64) -> Until| {
            Case::new(format!("{name}/{threads}"), engine, move |size| {
                let outcome = run(workload, threads, until(size));
                let time = ns_each(outcome.elapsed, outcome.commits);
                metrics([(NS_PER_OP, time), ("% aborted", outcome.abort_percent())])
            })
        };
        for (name, workload) in Workload::ALL {
            cases.extend([1, 2].map(|threads| case(name, workload, threads, Until::Commits)));
        }
        let millis = |millis| Until::Elapsed(Duration::from_millis(millis));
        cases.extend([2, 32].map(|n| case("timed-bank", Workload::Bank, n, millis).sized(700)));
    }
    cases
}

fn run<S: Stm>(workload: Workload, threads: usize, until: Until) -> Outcome {
    let size = (threads, until);
    match workload {
        Workload::Counter => summing::<S>(1, 1, size, |worker| worker.transact(|tx| tx.add(0, 1))),
        Workload::Bank => summing::<S>(ACCOUNTS, 0, size, |worker| {
            let (from, to) = distinct_pair(&mut worker.rng, ACCOUNTS);
            worker.transact(|tx| tx.add(from, -1).and_then(|()| tx.add(to, 1)));
        }),
        Workload::List => Set { keys: 256, buckets: 1 }.exercise::<S>(size),
        Workload::HashSet => Set { keys: 1024, buckets: 256 }.exercise::<S>(size),
        Workload::Disjoint => {
            let rounds = rounds_per_microsecond();
            summing::<S>(threads * PRIVATE_STRIDE, 4, size, |worker| {
                let first = worker.thread * PRIVATE_STRIDE;
                worker.transact(|tx| {
                    black_box(compute(tx.read(first)?, rounds));
                    (first..first + 4).try_for_each(|word| tx.add(word, 1))
                });
            })
        }
    }
}

/// A chain of multiplications, each waiting for the last.
#[inline(never)]
fn compute(seed: u64, rounds: u64) -> u64 {
    (0..rounds).fold(seed, |x, round| (x ^ x >> 29 ^ round).wrapping_mul(0x9E37_79B9_7F4A_7C15))
}

/// Rounded to a multiple of 100, so that all samples on one machine do the same work.
fn rounds_per_microsecond() -> u64 {
    const PROBE: u64 = 20_000;
    let probe = |_| {
        let start = Instant::now();
        black_box(compute(black_box(1), black_box(PROBE)));
        start.elapsed()
    };
    let best = (0..20).map(probe).min().expect("some probes");
    ((10.0 / ns_each(best, PROBE)).round() as u64).max(1) * 100
}

struct Worker<'s, S: Stm> {
    stm: &'s S,
    local: S::Local,
    thread: usize,
    rng: Rng,
    attempts: Cell<u64>,
    /// Keys inserted, less keys removed.
    growth: i64,
}

impl<S: Stm> Worker<'_, S> {
    #[inline]
    fn transact<T>(&mut self, body: impl Fn(&mut S::Tx<'_>) -> Result<T, Halt>) -> T {
        let outcome = self.stm.atomically(&mut self.local, |tx| {
            self.attempts.set(self.attempts.get() + 1);
            body(tx)
        });
        outcome.expect("no workload aborts")
    }
}

/// Each step is one transaction. Also returns the workers' total growth.
fn drive<S: Stm>(
    stm: &S,
    (threads, until): (usize, Until),
    step: impl Fn(&mut Worker<'_, S>) + Sync,
) -> (Outcome, i64) {
    let start = Instant::now();
    let work = |thread| {
        let (local, attempts, growth) = Default::default();
        let rng = Rng::with_seed(thread as u64);
        let mut worker = Worker { stm, local, thread, rng, attempts, growth };
        let mut commits = 0;
        loop {
            let batch = match until {
                Until::Commits(all) => all.div_ceil(threads as u64),
                Until::Elapsed(_) => STEPS_PER_CLOCK_READING,
            };
            (0..batch).for_each(|_| step(&mut worker));
            commits += batch;
            if !matches!(until, Until::Elapsed(limit) if start.elapsed() < limit) {
                return (commits, worker.attempts.get() - commits, worker.growth);
            }
        }
    };
    let (elapsed, tallies) = on_threads((0..threads).map(|thread| move || work(thread)));
    let (commits, aborts, growth) =
        tallies.iter().fold((0, 0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1, sum.2 + one.2));
    (Outcome { elapsed, commits, aborts }, growth)
}

/// For workloads in which each step adds `gain` to the sum of all words.
fn summing<S: Stm>(
    words: usize,
    gain: u64,
    size: (usize, Until),
    step: impl Fn(&mut Worker<'_, S>) + Sync,
) -> Outcome {
    let stm = S::with_words(words);
    let (outcome, _) = drive(&stm, size, step);
    let sum = stm.snapshot(words).into_iter().fold(0, u64::wrapping_add);
    assert_eq!(sum, gain * outcome.commits, "{} lost an update", S::NAME);
    outcome
}

/// Sorted chains of the keys `1..=keys`. Word `key` is that key's node and holds the next key, or
/// `END`; the buckets' heads follow. Links only go up, so even a doomed attempt's walk ends.
#[derive(Clone, Copy)]
struct Set {
    keys: u64,
    buckets: u64,
}

const END: u64 = 0;

impl Set {
    /// The word that links to the first key not below `key`, and that key.
    #[inline]
    fn seek(self, tx: &mut impl Access, key: u64) -> Result<(usize, u64), Halt> {
        let mut link = (self.keys + 1 + (key & (self.buckets - 1))) as usize;
        loop {
            let next = tx.read(link)?;
            if next == END || next >= key {
                return Ok((link, next));
            }
            link = next as usize;
        }
    }

    /// Makes the key present or absent, and returns the change in size.
    #[inline]
    fn put(self, tx: &mut impl Access, key: u64, present: bool) -> Result<i64, Halt> {
        let (link, next) = self.seek(tx, key)?;
        match (next == key, present) {
            (false, true) => {
                tx.write(key as usize, next).and_then(|()| tx.write(link, key)).map(|()| 1)
            }
            (true, false) => {
                tx.read(key as usize).and_then(|rest| tx.write(link, rest)).map(|()| -1)
            }
            _ => Ok(0),
        }
    }

    fn exercise<S: Stm>(self, size: (usize, Until)) -> Outcome {
        let (stm, mut local) =
            (S::with_words((self.keys + 1 + self.buckets) as usize), S::Local::default());
        let mut rng = Rng::with_seed(u64::MAX);
        let initial: i64 = (1..=self.keys)
            .filter(|_| rng.bool())
            .filter_map(|key| stm.atomically(&mut local, |tx| self.put(tx, key, true)))
            .sum();
        let (outcome, growth) = drive(&stm, size, |worker| {
            let key = worker.rng.u64(1..=self.keys);
            match worker.rng.u8(..10) {
                kind @ 0..2 => worker.growth += worker.transact(|tx| self.put(tx, key, kind == 0)),
                _ => _ = black_box(worker.transact(|tx| self.seek(tx, key))),
            }
        });
        let present = |&key: &u64| {
            stm.atomically(&mut local, |tx| self.seek(tx, key)).is_some_and(|found| found.1 == key)
        };
        let len = (1..=self.keys).filter(present).count();
        assert_eq!(len as i64, initial + growth, "{} lost an update", S::NAME);
        outcome
    }
}
