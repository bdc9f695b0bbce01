//! Schedules that are fixed step by step, so that an engine that allows an anomaly shows it every
//! time. Each transaction has a thread and one attempt, and only one thread runs at once.

use super::record::Step::{self, Abort, Read, Write};
use super::record::{Recorder, record};
use super::{Attempt, random};
use crate::stm::{Access, Halt, Stm};
use fastrand::Rng;
use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::{Condvar, Mutex};

const X: usize = 0;
const Y: usize = 1;
const VARS: usize = 3;
/// A word that no script touches.
const SPARE: usize = VARS;
/// More commits than any ring here has entries.
const LAP: u64 = 2500;

pub struct Script {
    pub name: String,
    transactions: Vec<Vec<Step>>,
    /// Whose turn it is. A transaction takes one to begin, one for each step and one to commit.
    /// The thread after the last transaction's spends its turn lapping the ring.
    turns: Vec<usize>,
}

impl Script {
    /// The textbook anomalies. In the turns, `a` is the first transaction.
    pub fn classics() -> Vec<Script> {
        let script = |name: &str, transactions: &[&[Step]], turns: &str| Script {
            name: name.to_owned(),
            transactions: transactions.iter().map(|steps| steps.to_vec()).collect(),
            turns: turns.bytes().filter(|&b| b != b' ').map(|b| usize::from(b - b'a')).collect(),
        };
        let (update_x, read_both) = (&[Read(X), Write(X)], &[Read(X), Read(Y)]);
        let write_both = &[Write(X), Write(Y)];
        vec![
            script("lost update", &[update_x, update_x], "aa bbbb aa"),
            script("torn snapshot", &[read_both, write_both], "aa bbbb aa"),
            script("unrepeatable read", &[&[Read(X), Read(X)], &[Write(X)]], "aa bbb aa"),
            script("write skew", &[&[Read(X), Write(Y)], &[Read(Y), Write(X)]], "aa bb aa bb"),
            script("crossed writes", &[write_both, write_both], "aa bbbb aa"),
            script("dirty read", &[write_both, read_both], "aa bbbb aa"),
            script("aborted read", &[&[Write(X), Abort], &[Read(X)]], "aa bbb a"),
            script("stale read", &[&[Read(Y), Read(X)], &[Write(X)], &[Read(X)]], "aa bbb ccc aa"),
            // Only real time orders the two writers, so causality alone does not catch the reader.
            script("unrelated writers", &[read_both, &[Write(X)], &[Write(Y)]], "aa bbb ccc aa"),
            script("lost update, a lap later", &[update_x, update_x], "aa bbbb c aa"),
            script("torn snapshot, a lap later", &[read_both, write_both], "aa bbbb c aa"),
        ]
    }

    /// A few random transactions, interleaved at random.
    pub fn shuffled(seed: u64) -> Script {
        let mut rng = Rng::with_seed(seed);
        let transactions: Vec<_> =
            (0..rng.usize(2..=5)).map(|_| random::transaction(&mut rng, VARS)).collect();
        let mut left: Vec<usize> = transactions.iter().map(|steps| steps.len() + 2).collect();
        let mut turns = Vec::new();
        while left.iter().any(|&count| count > 0) {
            // In bursts, so that whole transactions often fit inside others.
            let thread = rng.usize(..left.len());
            let burst = rng.usize(1..=6).min(left[thread]);
            left[thread] -= burst;
            turns.extend(std::iter::repeat_n(thread, burst));
        }
        Script { name: format!("shuffled, seed {seed}"), transactions, turns }
    }

    pub fn run<S: Stm>(&self) -> Vec<Attempt> {
        let stm = S::with_words(VARS + 1);
        let schedule = (Mutex::new(VecDeque::from(self.turns.clone())), Condvar::new());
        let play = |recorder: &Recorder| {
            let thread = recorder.thread;
            let baton = Baton { schedule: &schedule, thread, held: Cell::new(false) };
            let mut local = S::Local::default();
            baton.next_turn();
            match self.transactions.get(thread) {
                Some(steps) => recorder.run((&stm, &mut local), steps, 1, || baton.next_turn()),
                None => lap(&stm, &mut local),
            }
        };
        let threads = self.turns.iter().max().map_or(0, |last| last + 1);
        record(threads, play, |recorder| recorder.read_all(&stm, VARS))
    }
}

/// Stops early if the engine lets nobody past the paused transaction.
fn lap<S: Stm>(stm: &S, local: &mut S::Local) {
    for value in 0..LAP {
        let tried = Cell::new(false);
        let outcome = stm.atomically(local, |tx| match tried.replace(true) {
            false => tx.write(SPARE, value),
            true => Err(Halt::Abort),
        });
        if outcome.is_none() {
            return;
        }
    }
}

/// A thread's right to run. Dropping it gives up the thread's remaining turns.
struct Baton<'s> {
    schedule: &'s (Mutex<VecDeque<usize>>, Condvar),
    thread: usize,
    held: Cell<bool>,
}

impl Baton<'_> {
    fn next_turn(&self) {
        let (turns, changed) = self.schedule;
        let mut turns = turns.lock().expect("no holder panics");
        if self.held.replace(true) {
            turns.pop_front();
        }
        if turns.front() != Some(&self.thread) {
            changed.notify_all();
        }
        let someone_elses =
            |turns: &mut VecDeque<_>| turns.front().is_some_and(|&t| t != self.thread);
        drop(changed.wait_while(turns, someone_elses));
    }
}

impl Drop for Baton<'_> {
    fn drop(&mut self) {
        let (turns, changed) = self.schedule;
        turns.lock().expect("no holder panics").retain(|&thread| thread != self.thread);
        changed.notify_all();
    }
}
