//! Chooses the task that goes next.
//!
//! Most seeds use probabilistic concurrency testing (Burckhardt and others, ASPLOS 2010): tasks get
//! random priorities, the highest always runs, and at a few random steps the running task drops to
//! the lowest. That finds a race which needs one task to get far ahead, as coin flips hardly ever
//! do. A seed has to stand alone, so it also guesses the length of the run, as a power of two.

use fastrand::Rng;
use std::collections::BTreeMap;

/// A task, numbered in the order of first appearance. The program's own future is 0.
pub(super) type TaskNumber = usize;

/// How many steps a task may at first be passed over. Strict priorities would let a task that
/// polls in a loop keep the one that it waits for from ever running.
const FIRST_PATIENCE: u64 = 2048;
const LEAST_PATIENCE: u64 = 8;

pub(super) struct Schedule {
    rng: Rng,
    /// It takes any ready task, and ignores the priorities.
    is_uniform: bool,
    step: u64,
    change_points: Vec<u64>,
    priorities: BTreeMap<TaskNumber, i64>,
    /// Below every priority so far.
    lowest: i64,
    /// A ready task that was last in priority at that step, and has not run since.
    passed_over: Option<(TaskNumber, u64)>,
    patience: u64,
}

impl Schedule {
    pub(super) fn new(mut rng: Rng) -> Self {
        let length = 1 << rng.u32(2..=6).max(rng.u32(0..=11));
        Schedule {
            is_uniform: rng.u8(..4) == 0,
            step: 0,
            change_points: (0..rng.u8(1..=3)).map(|_| rng.u64(1..=length)).collect(),
            priorities: BTreeMap::new(),
            lowest: -1,
            passed_over: None,
            patience: FIRST_PATIENCE,
            rng,
        }
    }

    /// Picks one of the `ready` tasks. Only a real choice counts as a step here.
    pub(super) fn choose(
        &mut self,
        ready: impl Iterator<Item = TaskNumber> + Clone,
    ) -> Option<TaskNumber> {
        let count = ready.clone().count();
        if count < 2 {
            self.passed_over = None;
            return ready.last();
        }
        if self.is_uniform {
            return ready.clone().nth(self.rng.u32(..count as u32) as usize);
        }
        self.step += 1;
        let mut chosen = ready.clone().max_by_key(|&task| self.priority(task))?;
        if self.change_points.contains(&self.step) || self.is_out_of_patience() {
            self.priorities.insert(chosen, self.lowest);
            self.lowest -= 1;
            chosen = ready.clone().max_by_key(|&task| self.priority(task))?;
        }
        let still_waits = |task| task != chosen && ready.clone().any(|other| other == task);
        if !self.passed_over.is_some_and(|(task, _)| still_waits(task)) {
            let last = ready.min_by_key(|&task| self.priority(task))?;
            self.passed_over = Some((last, self.step));
        }
        Some(chosen)
    }

    fn priority(&mut self, task: TaskNumber) -> i64 {
        *self.priorities.entry(task).or_insert_with(|| self.rng.i64(0..))
    }

    /// Patience halves each time, so that polling costs a bounded number of steps in all.
    fn is_out_of_patience(&mut self) -> bool {
        let is_out = self.passed_over.is_some_and(|(_, since)| self.step - since > self.patience);
        if is_out {
            self.patience = LEAST_PATIENCE.max(self.patience / 2);
        }
        is_out
    }
}
