//! Each way for a run to fail, and what it then says.

use crate::support::{assert_says, failure, failure_with, get, set};
use std::future::pending;
use std::panic::catch_unwind;
use std::process::Command;
use std::time::Duration;
use tokio::task::yield_now;
use tokio::time::sleep;
use tvar::sim::{Simulator, explore, replay};
use tvar::{Deadline, TVar, atomically, check};

async fn lost_update() {
    let count = TVar::new(0);
    let add = |count: TVar<i32>| async move { set(&count, get(&count).await + 1).await };
    for task in [count.clone(), count.clone()].map(|count| tokio::spawn(add(count))) {
        task.await.unwrap();
    }
    assert_eq!(count.load(), 2, "an update was lost");
}

fn panic_of(work: fn()) -> String {
    let payload = catch_unwind(work).unwrap_err();
    let literal = payload.downcast_ref::<&str>().map(|text| text.to_string());
    literal.unwrap_or_else(|| *payload.downcast().unwrap())
}

#[test]
fn a_race_is_reported_with_its_seed_and_steps() {
    let found = failure(100, lost_update);
    assert_says(&found, "main panicked at runtime/tests/sim/failures.rs:");
    assert_says(&found, "task 2   read     runtime/tests/sim/support.rs:");
    let message = panic_of(|| explore(100, lost_update));
    assert!(message.starts_with(&found.to_string()), "{message}");
    assert!(message.contains(&format!("TVAR_SIM_SEED={}", found.seed())), "{message}");
    assert!(catch_unwind(|| replay(found.seed(), lost_update)).is_err());
}

#[test]
#[ignore = "the next test runs it, in an environment of its own"]
fn explores_the_race() {
    explore(100, lost_update);
}

#[test]
fn the_environment_picks_the_seed() {
    let run = |seed: &str| {
        let mut test = Command::new(std::env::current_exe().unwrap());
        let output = test.args(["--ignored", "explores_the_race"]).env("TVAR_SIM_SEED", seed);
        String::from_utf8(output.output().unwrap().stdout).unwrap()
    };
    let passes = |seed: &u64| Simulator::new().check([*seed], lost_update).is_ok();
    let (good, bad) = ((0..).find(passes).unwrap(), (500..).find(|seed| !passes(seed)).unwrap());
    assert!(run(&good.to_string()).contains("1 passed"));
    assert!(run(&bad.to_string()).contains(&format!("the run with seed {bad} failed")));
    assert!(run("seven").contains("TVAR_SIM_SEED is \"seven\""));
}

async fn a_task_panics_unobserved() {
    tokio::spawn(async { panic!("nobody joins me") });
    sleep(Duration::from_secs(1)).await;
}

#[test]
fn a_panic_in_a_detached_task_fails_the_run() {
    assert_says(&failure(1, a_task_panics_unobserved), "nobody joins me");
}

#[test]
fn task_panics_can_be_allowed_but_not_the_programs_own() {
    let simulator = Simulator::new().allow_task_panics();
    simulator.explore(3, a_task_panics_unobserved);
    assert_says(&failure_with(simulator, 100, lost_update), "an update was lost");
}

#[test]
fn a_panic_while_tasks_are_dropped_fails_the_run() {
    struct Unfinished;
    impl Drop for Unfinished {
        fn drop(&mut self) {
            panic!("work was left");
        }
    }
    let program = || async {
        let work = Unfinished;
        tokio::spawn(async move { (work, pending::<()>().await) });
    };
    assert_says(&failure(1, program), "work was left");
}

#[test]
fn a_deadlock_says_who_is_parked_on_what() {
    async fn take_both(first: TVar<bool>, second: TVar<bool>) {
        for fork in [&first, &second] {
            atomically(|tx| check(*fork.replace(tx, false))).await;
        }
        atomically(|tx| Ok((first.write(tx, true), second.write(tx, true)))).await;
    }
    let found = failure(100, || async {
        let (left, right) = (TVar::named("left", true), TVar::named("right", true));
        let _never = Deadline::after(Duration::MAX);
        let other = tokio::spawn(take_both(right.clone(), left.clone()));
        take_both(left, right).await;
        other.await.unwrap();
    });
    assert_says(&found, "deadlock");
    let text = found.to_string();
    let parked: Vec<_> = text.lines().filter(|line| line.contains(", on: ")).collect();
    let [main, other] = parked[..] else { panic!("{text}") };
    assert!(main.starts_with("  main at runtime/tests/sim/failures.rs") && main.ends_with("right"));
    assert!(other.starts_with("  task 1 at ") && other.ends_with("left"), "{text}");
}

#[test]
fn a_deadlock_outside_transactions_is_one_too() {
    assert_says(&failure(1, pending), "deadlock");
}

#[test]
fn a_wait_that_would_block_the_thread_fails() {
    let found = failure(1, || async {
        let open = TVar::named("open", false);
        atomically(|tx| check(open.get(tx))).wait();
    });
    assert_says(&found, "main blocks the only thread");
    assert_says(&found, "on: open");
}

#[test]
fn every_kind_of_endless_run_hits_a_limit() {
    async fn spin(kind: &str) {
        let var = TVar::new(());
        loop {
            match kind {
                "transaction" => get(&var).await,
                "load" => var.load(),
                "store" => var.store(()),
                "sleep" => sleep(Duration::from_secs(1)).await,
                _ => yield_now().await,
            }
        }
    }
    let limited = || Simulator::new().step_limit(300);
    for kind in ["transaction", "load", "store", "sleep", "yield"] {
        assert_says(&failure_with(limited(), 1, || spin(kind)), " 300 steps");
        let spawned = || async move { tokio::spawn(spin(kind)).await.unwrap() };
        match kind {
            "yield" => {
                let impatient = limited().stall_limit(Duration::from_millis(200));
                assert_says(&impatient.check([0], spawned).unwrap_err(), "no step in 200ms");
            }
            _ => assert_says(&failure_with(limited(), 1, spawned), " 300 steps"),
        }
    }
}

#[test]
fn misuse_names_its_fix() {
    assert!(panic_of(|| explore(0, || async {})).contains("at least 1"));
    assert!(
        panic_of(|| replay(0, || async { replay(0, || async {}) })).contains("plain `#[test]`")
    );
}
