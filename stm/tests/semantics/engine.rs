//! Runs a program with the engine's own operations.

use crate::program::{Op, Var, mix};
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use tvar_stm::{Stop, TVar, Tx, abort, check, retry};

/// The engine treats values with a destructor differently, so programs run over both kinds.
pub trait Value: Clone + Send + Sync + 'static {
    fn new(number: u64) -> Self;
    fn number(&self) -> u64;
    /// How many exist, if they are counted.
    fn live() -> Option<usize>;
}

/// The variables, and what programs have done that no rollback takes back.
pub struct World<V> {
    pub vars: RefCell<Vec<TVar<V>>>,
    /// The values that each attempt saw.
    pub seen: RefCell<Vec<Vec<u64>>>,
    pub hooks_run: Rc<RefCell<Vec<u8>>>,
}

impl<V: Value> World<V> {
    pub fn new(memory: &[u64]) -> Self {
        let vars = memory.iter().map(|&number| TVar::new(V::new(number))).collect();
        World { vars: RefCell::new(vars), seen: RefCell::default(), hooks_run: Rc::default() }
    }

    pub fn var(&self, var: Var) -> TVar<V> {
        let vars = self.vars.borrow();
        vars[var % vars.len()].clone()
    }

    pub fn attempt(&self, tx: &Tx, program: &[Op]) -> Result<(), Stop<u8>> {
        self.seen.borrow_mut().push(Vec::new());
        let attempt = Attempt { world: self, tx, lent: RefCell::default() };
        let result = attempt.block(program);
        for (value, number) in attempt.lent.take() {
            assert_eq!(value.number(), number, "a reference changed under its holder");
        }
        result
    }
}

struct Attempt<'t, V> {
    world: &'t World<V>,
    tx: &'t Tx,
    /// Each reference from `read`, and what it showed at first.
    lent: RefCell<Vec<(&'t V, u64)>>,
}

impl<'t, V: Value> Attempt<'t, V> {
    fn see(&self, value: &V) -> u64 {
        self.world.seen.borrow_mut().last_mut().unwrap().push(value.number());
        value.number()
    }

    fn keep(&self, value: &'t V) {
        self.lent.borrow_mut().push((value, self.see(value)));
    }

    fn block(&self, ops: &[Op]) -> Result<(), Stop<u8>> {
        ops.iter().try_for_each(|op| self.step(op))
    }

    fn step(&self, op: &Op) -> Result<(), Stop<u8>> {
        let Attempt { world, tx, .. } = *self;
        match *op {
            Op::Read(var) => self.keep(world.var(var).read(tx)),
            Op::Get(var) => _ = self.see(&world.var(var).get(tx)),
            Op::ReadUntracked(var) => self.keep(world.var(var).read_untracked(tx)),
            Op::Write(var, number) => world.var(var).write(tx, V::new(number)),
            Op::Fill(first, count) => {
                (first..first + count).for_each(|n| world.var(n).write(tx, V::new(n as u64)));
            }
            Op::Modify(var, with) => {
                world.var(var).modify(tx, |value| *value = V::new(mix(self.see(value), with)));
            }
            Op::New(number) => world.vars.borrow_mut().push(TVar::new(V::new(number))),
            Op::RetryIfEven(var) => check(self.see(&world.var(var).get(tx)) % 2 == 1)?,
            Op::Retry => retry::<(), Stop<u8>>()?,
            Op::Abort(code) => abort(code)?,
            Op::Panic => resume_unwind(Box::new(())),
            Op::Hook(name) => {
                let hooks_run = world.hooks_run.clone();
                tx.after_commit(move || hooks_run.borrow_mut().push(name));
            }
            Op::Nested(ref block) => {
                let result = catch_unwind(AssertUnwindSafe(|| tx.nested(|| self.block(block))));
                assert!(result.err().is_none_or(|payload| payload.is::<()>()), "not our panic");
            }
            Op::OrElse(ref first, ref second) => {
                tx.or_else(|| self.block(first), || self.block(second))?;
            }
            Op::FirstOf(ref branches) => {
                tx.first_of(branches.iter().map(|branch| || self.block(branch)))?;
            }
        }
        Ok(())
    }
}
