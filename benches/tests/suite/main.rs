//! Tests of the history checker, the classic engines and the measuring tools.

mod checker;
mod lee;
mod measure;
mod surveys;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Held by every test that runs tvar in this process: another test's attempt would delay the
/// drops that a survey counts.
fn exclusive() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The exit code, standard output and standard error.
fn run(command: &mut std::process::Command) -> (Option<i32>, String, String) {
    let output = command.output().expect("the binary starts");
    let text = |bytes| String::from_utf8(bytes).expect("UTF-8");
    (output.status.code(), text(output.stdout), text(output.stderr))
}
