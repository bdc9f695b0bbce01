//! Runs a series of programs on both sides, and compares all that can be observed after each poll.

use crate::engine::{Value, World};
use crate::program::{Halt, Op, Var, program, var};
use crate::{Woken, alone, config, reference};
use proptest::collection::vec;
use proptest::prelude::*;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll};
use tvar_stm::{Stop, irrevocably, try_atomically};

const RIVAL_WRITES: u64 = 1001;
/// `irrevocably` cannot retry, so there a retry is this error.
const CANNOT_WAIT: u8 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Plain,
    Irrevocable,
    /// Another thread writes this variable at the end of the first attempt.
    Disturbed(Var),
}

impl Mode {
    fn rival(self) -> Option<Var> {
        if let Mode::Disturbed(var) = self { Some(var) } else { None }
    }
}

struct Task<'a> {
    program: &'a [Op],
    mode: Mode,
    future: Pin<Box<dyn Future<Output = Result<(), u8>> + 'a>>,
    woken: Arc<Woken>,
    /// By the reference.
    waits_on: BTreeSet<Var>,
    should_wake: bool,
}

impl<'a> Task<'a> {
    fn new<V: Value>(world: &'a World<V>, program: &'a [Op], mode: Mode) -> Self {
        let future: Pin<Box<dyn Future<Output = _>>> = if mode == Mode::Irrevocable {
            Box::pin(irrevocably(|tx| {
                world.attempt(tx, program).map_err(|stop| match stop {
                    Stop::Retry => CANNOT_WAIT,
                    Stop::Abort(code) => code,
                })
            }))
        } else {
            let rival = Cell::new(mode.rival().map(|var| world.var(var)));
            Box::pin(try_atomically(move |tx| {
                let result = catch_unwind(AssertUnwindSafe(|| world.attempt(tx, program)));
                if let Some(var) = rival.take() {
                    std::thread::spawn(move || var.store(V::new(RIVAL_WRITES))).join().unwrap();
                }
                result.unwrap_or_else(|payload| std::panic::resume_unwind(payload))
            }))
        };
        let (woken, waits_on) = Default::default();
        Task { program, mode, future, woken, waits_on, should_wake: false }
    }

    fn poll(&mut self) -> Result<(), Halt> {
        self.woken = Arc::default();
        let waker = self.woken.clone().into();
        let poll = || self.future.as_mut().poll(&mut Context::from_waker(&waker));
        match catch_unwind(AssertUnwindSafe(poll)) {
            Ok(Poll::Ready(result)) => result.map_err(Halt::Abort),
            Ok(Poll::Pending) => Err(Halt::Retry),
            Err(payload) => {
                let message = payload.downcast_ref::<String>();
                let read_nothing = message.is_some_and(|text| text.contains("without having read"));
                assert!(payload.is::<()>() || read_nothing, "an unexpected panic: {message:?}");
                Err(Halt::Panic)
            }
        }
    }
}

/// What one poll should do.
#[derive(Default)]
struct Expected {
    seen: Vec<Vec<u64>>,
    hooks: Vec<u8>,
    written: BTreeSet<Var>,
}

/// The reference's poll: attempts until one ends or parks.
fn expect(memory: &mut Vec<u64>, task: &mut Task<'_>) -> (Result<(), Halt>, Expected) {
    let mode = std::mem::replace(&mut task.mode, Mode::Plain);
    let mut rival = mode.rival().map(|var| var % memory.len());
    let mut expected = Expected::default();
    loop {
        let mut attempt = reference::Attempt::new(memory);
        let result = match attempt.block(task.program) {
            Err(Halt::Retry) if mode == Mode::Irrevocable => Err(Halt::Abort(CANNOT_WAIT)),
            Err(Halt::Retry) if attempt.reads.is_empty() => Err(Halt::Panic),
            result => result,
        };
        let reference::Attempt { writes, hooks, reads, seen, .. } = attempt;
        expected.seen.push(seen);
        if let Some(var) = rival.take() {
            memory[var] = RIVAL_WRITES;
            expected.written.insert(var);
            // An attempt that changes nothing counts as having come before the rival.
            if reads.contains(&var) && (!writes.is_empty() || result == Err(Halt::Retry)) {
                continue;
            }
        }
        writes.iter().for_each(|(&var, &value)| memory[var] = value);
        expected.written.extend(writes.into_keys());
        (expected.hooks, task.waits_on, task.should_wake) = (hooks, reads, false);
        return (result, expected);
    }
}

fn compare<V: Value>(mut memory: Vec<u64>, programs: &[(Vec<Op>, Mode)]) {
    let _alone = alone();
    let world = World::<V>::new(&memory);
    let mut parked: Vec<Task<'_>> = Vec::new();
    for (program, mode) in programs {
        let mut next = Some(Task::new(&world, program, *mode));
        while let Some(mut task) = next {
            let (result, expected) = expect(&mut memory, &mut task);
            assert_eq!(task.poll(), result, "the result of {:?}", task.program);
            assert_eq!(world.seen.take(), expected.seen, "the values that each attempt saw");
            assert_eq!(world.hooks_run.take(), expected.hooks, "the hooks that ran");
            assert!(V::live().is_none_or(|live| live == memory.len()), "one value a variable");
            let state: Vec<_> = world.vars.borrow().iter().map(|var| var.load().number()).collect();
            assert_eq!(state, memory, "the state");

            for other in &mut parked {
                other.should_wake |= !other.waits_on.is_disjoint(&expected.written);
            }
            parked.extend((result == Err(Halt::Retry)).then_some(task));
            for task in &parked {
                assert_eq!(task.woken.get(), task.should_wake, "waking {:?}", task.program);
            }
            next = parked.iter().position(|task| task.should_wake).map(|at| parked.remove(at));
        }
    }
    drop(parked);
    drop(world);
    assert!(V::live().is_none_or(|live| live == 0), "values are left");
}

impl Value for u64 {
    fn new(number: u64) -> Self {
        number
    }

    fn number(&self) -> u64 {
        *self
    }

    fn live() -> Option<usize> {
        None
    }
}

/// On the heap, so that a sanitizer sees a late use.
struct Counted(Box<u64>);

static LIVE: AtomicUsize = AtomicUsize::new(0);

impl Value for Counted {
    fn new(number: u64) -> Self {
        LIVE.fetch_add(1, SeqCst);
        Counted(Box::new(number))
    }

    fn number(&self) -> u64 {
        *self.0
    }

    fn live() -> Option<usize> {
        Some(LIVE.load(SeqCst))
    }
}

impl Clone for Counted {
    fn clone(&self) -> Self {
        Counted::new(*self.0)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        LIVE.fetch_sub(1, SeqCst);
    }
}

fn programs() -> impl Strategy<Value = Vec<(Vec<Op>, Mode)>> {
    let mode = prop_oneof![
        6 => Just(Mode::Plain),
        1 => Just(Mode::Irrevocable),
        2 => var().prop_map(Mode::Disturbed),
    ];
    vec((program(), mode), 1..10)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn programs_over_plain_values(memory in vec(0..4_u64, 1..24), programs in programs()) {
        compare::<u64>(memory, &programs);
    }

    #[test]
    fn programs_over_values_with_a_destructor(memory in vec(0..4_u64, 1..24), programs in programs()) {
        compare::<Counted>(memory, &programs);
    }
}
