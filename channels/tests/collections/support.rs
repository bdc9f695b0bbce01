//! Ways to stage conflicts, and to count wake-ups, drops and memory.

use std::alloc::System;
use std::cell::Cell;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use cap::Cap;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use tvar_stm::{Retry, Tx, abort, atomically, try_atomically};

#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

pub fn allocated() -> usize {
    ALLOCATOR.allocated()
}

/// Every test holds this, because the engine and the allocator's count belong to the process.
pub fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn commit<T>(f: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(f(tx))).wait()
}

/// Commits `other` on another thread between the first attempt of `first` and its commit. Returns
/// whether `first` had to run again.
pub fn conflicts<A, B>(first: impl Fn(&Tx) -> A, other: impl Fn(&Tx) -> B + Sync) -> bool {
    let attempts = Cell::new(0);
    // A transaction that writes nothing is never validated.
    let scratch = tvar_stm::TVar::new(());
    commit(|tx| {
        first(tx);
        scratch.write(tx, ());
        if attempts.replace(attempts.get() + 1) == 0 {
            on_another_thread(|| commit(|tx| drop(other(tx))));
        }
    });
    attempts.get() > 1
}

pub fn on_another_thread(f: impl FnOnce() + Send) {
    thread::scope(|threads| threads.spawn(f).join().unwrap());
}

/// A transaction that has retried, polled by hand.
pub struct Parked<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    wakes: Arc<Wakes>,
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

impl<'a, T: 'a> Parked<'a, T> {
    #[track_caller]
    pub fn new(f: impl Fn(&Tx) -> Result<T, Retry> + 'a) -> Self {
        let mut parked = Self { future: Box::pin(atomically(f)), wakes: Arc::default() };
        assert!(parked.poll().is_pending());
        parked
    }

    fn poll(&mut self) -> Poll<T> {
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(self.wakes.clone())))
    }

    /// Runs the transaction again if it has been woken.
    pub fn poll_if_woken(&mut self) -> Option<Poll<T>> {
        (self.wakes.0.swap(0, SeqCst) > 0).then(|| self.poll())
    }
}

/// Hands out values that are not `Clone`, and knows how many are alive.
#[derive(Default)]
pub struct Census(Arc<()>);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Counted(u32, Arc<()>);

impl Census {
    pub fn value(&self, id: u32) -> Counted {
        Counted(id, self.0.clone())
    }

    pub fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

/// How a batch of operations ends.
#[derive(Clone, Copy, Debug)]
enum Fate {
    Commit,
    Abort,
    /// The second half runs in a block that is undone.
    UndoHalf,
}

/// Runs seeded batches of operations on a structure and its model, each batch in one transaction.
/// `apply` runs one operation on both and compares the results; `compare` checks their contents.
pub fn check_against_model<S: Default, M: Default + Clone, Op: std::fmt::Debug>(
    operation: impl Strategy<Value = Op>,
    apply: impl Fn(&Tx, &S, &mut M, &Op),
    compare: impl Fn(&Tx, &S, &M),
) {
    let fate =
        prop_oneof![3 => Just(Fate::Commit), 1 => Just(Fate::Abort), 1 => Just(Fate::UndoHalf)];
    let batches = prop::collection::vec((prop::collection::vec(operation, 0..12), fate), 1..30);
    let config = Config { cases: 16, failure_persistence: None, ..Config::default() };
    let rng = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let outcome = TestRunner::new_with_rng(config, rng).run(&batches, |batches| {
        let (structure, mut model) = (S::default(), M::default());
        for (operations, fate) in &batches {
            let run = |tx: &Tx, mut model: M, operations: &[Op]| {
                operations
                    .iter()
                    .for_each(|operation| apply(tx, &structure, &mut model, operation));
                model
            };
            let outcome = try_atomically(|tx| {
                let (first, second) = operations.split_at(operations.len() / 2);
                let halfway = run(tx, model.clone(), first);
                match fate {
                    Fate::Commit => Ok(run(tx, halfway, second)),
                    Fate::Abort => abort(run(tx, halfway, second)),
                    Fate::UndoHalf => {
                        tx.nested(|| abort(run(tx, halfway.clone(), second))).or(Ok(halfway))
                    }
                }
            });
            model = outcome.wait().unwrap_or(model);
            commit(|tx| compare(tx, &structure, &model));
        }
        Ok(())
    });
    outcome.unwrap();
}
