//! Parking against commits, and waking against cancellation.

use super::harness::{Cue, Task, beside, both, commit_on_cue, model, settle};
use crate::{Retry, TVar, Tx, atomically, check};

fn is_set(var: &TVar<u32>) -> impl Fn(&Tx) -> Result<(), Retry> {
    |tx| check(var.get(tx) != 0)
}

#[test]
fn a_commit_between_the_read_and_the_park_is_not_missed() {
    model(3, || {
        let var = TVar::new(0);
        let mut task = Task::new(is_set(&var));
        both(|| task.poll(), || var.store(1));
        assert_eq!(settle(&mut [&mut task]), 1);
        assert!(task.left_no_waker());
    });
}

#[test]
fn a_commit_that_has_to_compete_for_its_place_misses_no_waiter() {
    model(2, || {
        let (var, noise) = (TVar::new(0), TVar::new(0));
        let mut task = Task::new(is_set(&var));
        both(|| (noise.store(1), task.poll()), || var.store(1));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_commit_is_not_missed_when_the_ring_laps_it_during_the_park() {
    model(2, || {
        let var = TVar::new(0);
        let noise = beside(&var, false);
        let mut task = Task::new(is_set(&var));
        both(|| (var.store(1), noise.store(1), noise.store(2)), || task.poll());
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

/// The lapping attempt begins first, so no fence of its own follows the commit that it laps.
#[test]
fn a_commit_is_not_missed_when_an_old_attempt_laps_it_during_the_park() {
    model(2, || {
        let var = TVar::new(0);
        let noise = beside(&var, false);
        let mut task = Task::new(is_set(&var));
        let others = |cue: &Cue| {
            both(|| (var.store(1), noise.store(1), cue.give()), || task.poll());
        };
        commit_on_cue(|tx| noise.write(tx, 2), others);
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_write_to_either_branch_wakes() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let mut task = Task::new(|tx| tx.or_else(|| is_set(&x)(tx), || is_set(&y)(tx)));
        both(|| task.poll(), || (y.store(0), x.store(1)));
        assert_eq!(settle(&mut [&mut task]), 1);
        assert!(task.left_no_waker());
    });
}

#[test]
fn a_write_to_another_variable_wakes_nothing() {
    model(2, || {
        let var = TVar::new(0);
        let other = beside(&var, true);
        let mut task = Task::new(is_set(&var));
        both(|| task.poll(), || other.store(1));
        assert!(!task.is_done() && !task.is_woken());
    });
}

#[test]
fn a_poll_with_a_new_waker_misses_nothing() {
    model(2, || {
        let var = TVar::new(0);
        let mut task = Task::parked(is_set(&var));
        both(|| task.poll(), || var.store(1));
        assert_eq!(settle(&mut [&mut task]), 1);
        assert!(task.left_no_waker());
    });
}

#[test]
fn the_first_two_waiters_of_a_variable_share_one_list() {
    model(2, || {
        let var = TVar::new(0);
        let (mut first, mut second) = (Task::new(is_set(&var)), Task::new(is_set(&var)));
        both(|| first.poll(), || second.poll());
        var.store(1);
        assert_eq!(settle(&mut [&mut first, &mut second]), 2);
    });
}

#[test]
fn cancelling_against_a_wake_leaves_no_waker_and_spares_the_other_waiter() {
    model(3, || {
        let var = TVar::new(0);
        let (mut cancelled, mut other) = (Task::parked(is_set(&var)), Task::parked(is_set(&var)));
        both(|| cancelled.cancel(), || var.store(1));
        assert!(cancelled.left_no_waker() && other.is_woken());
        assert_eq!(settle(&mut [&mut other]), 1);
    });
}

#[test]
fn a_waiter_outlives_its_variable() {
    model(3, || {
        let handle = std::cell::RefCell::new(Some(TVar::new(0)));
        let mut task = Task::parked(|tx| is_set(handle.borrow().as_ref().ok_or(Retry)?)(tx));
        let var = handle.take();
        both(|| task.cancel(), || drop(var));
        assert!(task.left_no_waker());
    });
}

/// A lost wake-up is a deadlock here, which loom reports.
#[test]
fn two_blocked_threads_take_turns() {
    model(2, || {
        let (ping, pong) = (TVar::new(0), TVar::new(0));
        let answer = || atomically(|tx| is_set(&ping)(tx).map(|()| pong.write(tx, 1))).wait();
        both(answer, || (ping.store(1), atomically(is_set(&pong)).wait()));
    });
}
