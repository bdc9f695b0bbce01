//! Random runs over the parts of tvar that the classic engines lack: `load` and `store`,
//! `irrevocably`, `modify`, `nested`, `or_else`, values that are large or have destructors, and
//! the channels and collections.

use super::random::{Shape, sometimes_yield};
use super::record::{Recorder, record};
use super::values::{self, Census, Reading, Var};
use super::{Attempt, Op, structures};
use fastrand::Rng;
use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tvar::{Stop, Tx, irrevocably, try_atomically};

enum Action {
    Read(usize),
    Write(usize),
    Modify(usize),
    /// An abort inside is caught.
    Nested(Block),
    OrElse(Block, Block),
}

struct Block {
    actions: Vec<Action>,
    ending: Result<(), Stop<()>>,
}

impl Block {
    /// Only the first branch of an `or_else` retries, so no transaction parks for good.
    fn random(rng: &mut Rng, vars: usize, depth: u8, may_retry: bool) -> Block {
        let action = |rng: &mut Rng| match rng.u8(..if depth < 2 { 9 } else { 7 }) {
            0..4 => Action::Read(rng.usize(..vars)),
            4 => Action::Write(rng.usize(..vars)),
            5..7 => Action::Modify(rng.usize(..vars)),
            7 => Action::Nested(Block::random(rng, vars, depth + 1, may_retry)),
            _ => Action::OrElse(
                Block::random(rng, vars, depth + 1, true),
                Block::random(rng, vars, depth + 1, may_retry),
            ),
        };
        let actions = (0..rng.usize(1..=4)).map(|_| action(rng)).collect();
        let ending = match rng.u8(..10) {
            0 => Err(Stop::Abort(())),
            1..6 if may_retry => Err(Stop::Retry),
            _ => Ok(()),
        };
        Block { actions, ending }
    }
}

struct Interpreter<'a, 't> {
    tx: &'t Tx,
    vars: &'a [Box<dyn Var>],
    recorder: &'a Recorder<'a>,
    /// Every reference that `read` gave, with what it showed then.
    borrowed: RefCell<Vec<(Reading<'t>, u64)>>,
}

impl Interpreter<'_, '_> {
    fn attempt(
        tx: &Tx,
        vars: &[Box<dyn Var>],
        recorder: &Recorder,
        block: &Block,
    ) -> Result<(), Stop<()>> {
        recorder.attempt(|| {
            let interpreter = Interpreter { tx, vars, recorder, borrowed: RefCell::default() };
            let outcome = interpreter.block(block);
            sometimes_yield();
            for (value, number) in interpreter.borrowed.take() {
                assert_eq!(value.number(), number, "a borrowed value changed or was dropped");
            }
            outcome
        })
    }

    fn block(&self, block: &Block) -> Result<(), Stop<()>> {
        let start = self.recorder.position();
        let outcome = block.actions.iter().try_for_each(|action| self.act(action));
        outcome.and(block.ending).inspect_err(|_| self.recorder.log(Op::Undo(start)))
    }

    fn act(&self, action: &Action) -> Result<(), Stop<()>> {
        let Interpreter { tx, vars, recorder, .. } = *self;
        sometimes_yield();
        match *action {
            Action::Read(var) => {
                let value = vars[var].read(tx)?;
                let number = value.number();
                self.borrowed.borrow_mut().push((value, number));
                recorder.log(Op::Read(var, number));
            }
            Action::Write(var) => vars[var].write(tx, recorder.log_write(var))?,
            Action::Modify(var) => vars[var].modify(tx, &|old| {
                recorder.log(Op::Read(var, old));
                recorder.log_write(var)
            })?,
            Action::Nested(ref block) => {
                if let Err(Stop::Retry) = tx.nested(|| self.block(block)) {
                    return Err(Stop::Retry);
                }
            }
            Action::OrElse(ref a, ref b) => tx.or_else(|| self.block(a), || self.block(b))?,
        }
        Ok(())
    }
}

fn load(vars: &[Box<dyn Var>], var: usize, recorder: &Recorder) {
    recorder.transaction(|| {
        recorder.attempt(|| recorder.log(Op::Read(var, vars[var].load())));
        true
    });
}

fn one_transaction(rng: &mut Rng, vars: &[Box<dyn Var>], recorder: &Recorder) {
    let (var, block) = (rng.usize(..vars.len()), Block::random(rng, vars.len(), 0, false));
    let body = |tx: &Tx| Interpreter::attempt(tx, vars, recorder, &block);
    match rng.u8(..20) {
        0..4 => load(vars, var, recorder),
        4..6 => recorder.transaction(|| {
            vars[var].store(recorder.attempt(|| recorder.log_write(var)));
            true
        }),
        6 => recorder.transaction(|| irrevocably(body).wait().is_ok()),
        _ => recorder.transaction(|| try_atomically(body).wait().is_ok()),
    }
}

pub fn on_variables(shape: Shape) -> Vec<Attempt> {
    run(shape, |census| values::variables(shape.vars, census))
}

pub fn on_structures(shape: Shape) -> Vec<Attempt> {
    run(shape, |census| structures::variables(shape.vars, census, shape.seed as u8 as usize))
}

/// # Panics
///
/// If a value is dropped too early or never.
fn run(shape: Shape, variables: impl FnOnce(&Census) -> Vec<Box<dyn Var>>) -> Vec<Attempt> {
    let census = Census::default();
    let vars = variables(&census);
    let history = record(
        shape.threads,
        |recorder| {
            let mut rng = shape.rng(recorder.thread);
            (0..shape.transactions).for_each(|_| one_transaction(&mut rng, &vars, recorder));
        },
        |recorder| (0..vars.len()).for_each(|var| load(&vars, var, recorder)),
    );
    drop(vars);
    // The last values may have been left to another thread.
    let deadline = Instant::now() + Duration::from_secs(30);
    while Arc::strong_count(&census) > 1 {
        assert!(Instant::now() < deadline, "values outlived their variables in {shape:?}");
        std::thread::yield_now();
    }
    history
}
