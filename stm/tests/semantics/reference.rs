//! What a transaction means, with no concurrency and no care for cost.

use crate::program::{Halt, Op, Var, mix};
use std::collections::{BTreeMap, BTreeSet};

/// One attempt over `memory`, which it changes only by adding variables.
pub struct Attempt<'m> {
    memory: &'m mut Vec<u64>,
    /// Undone with a block.
    pub writes: BTreeMap<Var, u64>,
    pub hooks: Vec<u8>,
    /// Never undone.
    pub reads: BTreeSet<Var>,
    pub seen: Vec<u64>,
}

impl<'m> Attempt<'m> {
    pub fn new(memory: &'m mut Vec<u64>) -> Self {
        let (writes, reads) = Default::default();
        Attempt { memory, writes, hooks: Vec::new(), reads, seen: Vec::new() }
    }

    fn read(&mut self, var: Var, tracked: bool) -> u64 {
        let var = var % self.memory.len();
        if tracked && !self.writes.contains_key(&var) {
            self.reads.insert(var);
        }
        let value = *self.writes.get(&var).unwrap_or(&self.memory[var]);
        self.seen.push(value);
        value
    }

    fn write(&mut self, var: Var, value: u64) {
        self.writes.insert(var % self.memory.len(), value);
    }

    pub fn block(&mut self, ops: &[Op]) -> Result<(), Halt> {
        let before = (self.writes.clone(), self.hooks.clone());
        let result = ops.iter().try_for_each(|op| self.step(op));
        if result.is_err() {
            (self.writes, self.hooks) = before;
        }
        result
    }

    fn first_of<'p>(
        &mut self,
        branches: impl IntoIterator<Item = &'p Vec<Op>>,
    ) -> Result<(), Halt> {
        let mut results = branches.into_iter().map(|branch| self.block(branch));
        results.find(|&result| result != Err(Halt::Retry)).unwrap_or(Err(Halt::Retry))
    }

    fn step(&mut self, op: &Op) -> Result<(), Halt> {
        match *op {
            Op::Read(var) | Op::Get(var) => _ = self.read(var, true),
            Op::ReadUntracked(var) => _ = self.read(var, false),
            Op::Write(var, value) => self.write(var, value),
            Op::Fill(first, count) => (first..first + count).for_each(|n| self.write(n, n as u64)),
            Op::Modify(var, with) => {
                let value = self.read(var, true);
                self.write(var, mix(value, with));
            }
            Op::New(value) => self.memory.push(value),
            Op::RetryIfEven(var) if self.read(var, true) % 2 == 1 => {}
            Op::RetryIfEven(_) | Op::Retry => return Err(Halt::Retry),
            Op::Abort(code) => return Err(Halt::Abort(code)),
            Op::Panic => return Err(Halt::Panic),
            Op::Hook(name) => self.hooks.push(name),
            Op::Nested(ref block) => _ = self.block(block),
            Op::OrElse(ref first, ref second) => self.first_of([first, second])?,
            Op::FirstOf(ref branches) => self.first_of(branches)?,
        }
        Ok(())
    }
}
