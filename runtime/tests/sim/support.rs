use std::sync::{Arc, Mutex};
use tvar::sim::{Failure, Simulator};
use tvar::{TVar, atomically};

/// The first failure within `runs`, which has to repeat word for word.
#[track_caller]
pub fn failure<F: Future<Output = ()>>(runs: u64, program: impl Fn() -> F) -> Failure {
    failure_with(Simulator::new(), runs, program)
}

#[track_caller]
pub fn failure_with<F: Future<Output = ()>>(
    simulator: Simulator,
    runs: u64,
    program: impl Fn() -> F,
) -> Failure {
    let found = simulator.check(0..runs, &program).expect_err("no run failed");
    assert_eq!(simulator.check([found.seed()], &program), Err(found.clone()));
    found
}

#[track_caller]
pub fn assert_says(failure: &Failure, words: &str) {
    assert!(failure.to_string().contains(words), "{words:?} is not in:\n{failure}");
}

pub async fn get<T: Clone + Send + Sync + 'static>(var: &TVar<T>) -> T {
    atomically(|tx| Ok(var.get(tx))).await
}

pub async fn set<T: Clone + Send + Sync + 'static>(var: &TVar<T>, value: T) {
    atomically(|tx| Ok(var.write(tx, value.clone()))).await;
}

/// What a program did, kept outside the transactions.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<String>>);

impl Log {
    pub fn add(&self, entry: impl ToString) {
        self.0.lock().unwrap().push_str(&entry.to_string());
    }

    /// Adds `entry` as an atomic step.
    pub async fn step(&self, entry: char) {
        atomically(|_| Ok(())).await;
        self.add(entry);
    }

    /// What `program` logs with `seed`.
    pub fn of<F: Future<Output = ()>>(seed: u64, program: impl Fn(Log) -> F) -> String {
        let log = Log::default();
        tvar::sim::replay(seed, || program(log.clone()));
        log.0.lock().unwrap().clone()
    }
}
