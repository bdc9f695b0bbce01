//! Random transactions, and their meaning for the real structures and for the models.

use crate::structure::{Models, Seen, Step, Subject};
use fastrand::Rng;
use std::cell::RefCell;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use tvar_stm::{Retry, Stop, Tx, check};

pub type Outcome = Result<(), Stop<()>>;

pub struct Block {
    statements: Vec<Statement>,
    ending: Outcome,
}

enum Statement {
    Do(Step),
    /// Waits while the step gives one of a random half of all results.
    WaitOn(Step, u8),
    /// Goes on however the block ends.
    Nested(Block),
    OrElse(Block, Block),
}

impl Block {
    pub fn random(rng: &mut Rng, subjects: &[Box<dyn Subject>], depth: u8) -> Block {
        let step = |rng: &mut Rng| subjects[rng.usize(..subjects.len())].step(rng);
        let inner = |rng: &mut Rng| Block::random(rng, subjects, depth + 1);
        let statement = |rng: &mut Rng| match rng.u8(..if depth < 2 { 12 } else { 10 }) {
            0..8 => Statement::Do(step(rng)),
            8..10 => Statement::WaitOn(step(rng), rng.u8(..)),
            10 => Statement::Nested(inner(rng)),
            _ => Statement::OrElse(inner(rng), inner(rng)),
        };
        let length = [1, 1, 2, 2, 3, 5][rng.usize(..6)];
        let statements = (0..length).map(|_| statement(rng)).collect();
        let ending = match rng.u8(..if depth == 0 { 24 } else { 6 }) {
            0 => Err(Stop::Abort(())),
            1 if depth > 0 => Err(Stop::Retry),
            _ => Ok(()),
        };
        Block { statements, ending }
    }

    pub fn run(&self, machine: &impl Machine) -> Outcome {
        for statement in &self.statements {
            match statement {
                Statement::Do(step) => drop(machine.step(step)?),
                Statement::WaitOn(step, salt) => wait_on(&machine.step(step)?, *salt)?,
                Statement::Nested(block) => _ = machine.nested(block),
                Statement::OrElse(first, second) => machine.or_else(first, second)?,
            }
        }
        self.ending
    }
}

fn wait_on(result: &str, salt: u8) -> Result<(), Retry> {
    let mut hasher = DefaultHasher::new();
    (result, salt).hash(&mut hasher);
    check(result == "()" || hasher.finish().is_multiple_of(2))
}

pub trait Machine {
    fn step(&self, step: &Step) -> Seen;
    fn nested(&self, block: &Block) -> Outcome;
    fn or_else(&self, first: &Block, second: &Block) -> Outcome;
}

pub struct Real<'a> {
    pub tx: &'a Tx,
    pub seen: RefCell<Vec<Seen>>,
    /// Is told how many steps have been taken, before each one.
    pub before_step: &'a dyn Fn(usize),
}

impl Machine for Real<'_> {
    fn step(&self, step: &Step) -> Seen {
        (self.before_step)(self.seen.borrow().len());
        let seen = (step.real)(self.tx);
        self.seen.borrow_mut().push(seen.clone());
        seen
    }

    fn nested(&self, block: &Block) -> Outcome {
        self.tx.nested(|| block.run(self))
    }

    fn or_else(&self, first: &Block, second: &Block) -> Outcome {
        self.tx.or_else(|| first.run(self), || second.run(self))
    }
}

pub struct Modelled {
    pub models: RefCell<Models>,
    pub seen: RefCell<Vec<Seen>>,
}

impl Machine for Modelled {
    fn step(&self, step: &Step) -> Seen {
        let seen = (step.model)(&mut self.models.borrow_mut());
        self.seen.borrow_mut().push(seen.clone());
        seen
    }

    fn nested(&self, block: &Block) -> Outcome {
        let before = self.models.borrow().clone();
        block.run(self).inspect_err(|_| *self.models.borrow_mut() = before)
    }

    fn or_else(&self, first: &Block, second: &Block) -> Outcome {
        match self.nested(first) {
            Err(Stop::Retry) => self.nested(second),
            done => done,
        }
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("{ ")?;
        for statement in &self.statements {
            match statement {
                Statement::Do(step) => write!(f, "{}; ", step.name),
                Statement::WaitOn(step, _) => write!(f, "wait on {}; ", step.name),
                Statement::Nested(block) => write!(f, "nested {block}; "),
                Statement::OrElse(first, second) => write!(f, "{first} or else {second}; "),
            }?;
        }
        f.write_str(match self.ending {
            Ok(()) => "}",
            Err(Stop::Retry) => "retry }",
            Err(Stop::Abort(())) => "abort }",
        })
    }
}
