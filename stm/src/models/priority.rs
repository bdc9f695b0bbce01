//! Priority against commits, and against itself.

use super::harness::{Canary, Task, beside, both, counted, increment, model, run, settle};
use crate::sync::Mutex;
use crate::wait::{Priority, PriorityRequest};
use crate::{TVar, Tx, check, irrevocably};
use std::cell::Cell;
use std::panic::Location;
use std::task::Waker;

/// A second attempt would panic, since the closure can run only once.
fn once<T>(transaction: impl FnOnce(&Tx) -> T) -> T {
    irrevocably(|tx| Ok::<_, ()>(transaction(tx))).wait().expect("it gives no error")
}

#[test]
fn an_irrevocable_increment_and_an_ordinary_one_both_count() {
    model(2, || {
        let var = TVar::new(0);
        let (first, second) =
            both(|| once(|tx| increment(&var, tx)), || run(|tx| increment(&var, tx)));
        assert_eq!((first + second, var.load()), (1, 2));
    });
}

#[test]
fn two_irrevocable_increments_both_count() {
    model(2, || {
        let var = TVar::new(0);
        let add = || once(|tx| increment(&var, tx));
        let (first, second) = both(add, add);
        assert_eq!((first + second, var.load()), (1, 2));
    });
}

#[test]
fn a_writer_that_gives_way_is_woken_even_if_the_holder_fails() {
    model(3, || {
        let var = TVar::new(0);
        let mut writer = Task::new(|tx| Ok(var.modify(tx, |n| *n += 1)));
        let fail = || irrevocably(|tx| Err::<(), _>(var.write(tx, var.get(tx) + 10))).wait();
        assert_eq!(both(fail, || writer.poll()).0, Err(()));
        assert_eq!((settle(&mut [&mut writer]), var.load()), (1, 1));
        assert!(writer.left_no_waker());
    });
}

#[test]
fn a_store_that_gives_way_keeps_its_value() {
    model(2, || {
        let var = TVar::new(Canary::new(0));
        let (seen, _) = both(|| once(|tx| var.read(tx).number()), || var.store(Canary::new(1)));
        assert!(seen <= 1);
        assert_eq!(run(|tx| var.read(tx).number()), 1);
    });
}

#[test]
fn a_transaction_that_keeps_failing_commits_with_priority() {
    model(1, || {
        let var = TVar::new(0);
        // Yielding lets the rival commit in the middle of every attempt.
        let slow = || counted(|tx| (increment(&var, tx), loom::thread::yield_now()));
        let rival =
            || (0..3).for_each(|_| (run(|tx| increment(&var, tx)), loom::thread::yield_now()).1);
        let ((_, attempts), _) = both(slow, rival);
        assert!(attempts <= 3);
        assert_eq!(var.load(), 4);
    });
}

#[test]
fn the_empty_commit_of_a_dropped_variable_does_not_fail_the_holder() {
    model(2, || {
        let (var, (dropped, is_dropped)) = (TVar::new(0), Canary::in_var(0));
        both(|| once(|tx| increment(&var, tx)), || drop(dropped));
        assert!(var.load() == 1 && is_dropped());
    });
}

#[test]
fn a_holder_sees_one_state_beside_a_commit_of_two_variables() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let look = || once(|tx| assert_eq!(x.get(tx), *y.read_untracked(tx)));
        both(look, || run(|tx| (x.write(tx, 1), y.write(tx, 1))));
        assert_eq!((x.load(), y.load()), (1, 1));
    });
}

#[test]
fn write_skew_between_a_holder_and_another_is_refused() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let claim =
            |ours: &TVar<u32>, theirs: &TVar<u32>, tx: &Tx| ours.write(tx, 1 - theirs.get(tx));
        both(|| once(|tx| claim(&x, &y, tx)), || run(|tx| claim(&y, &x, tx)));
        assert_eq!(x.load() + y.load(), 1);
    });
}

#[test]
fn a_writer_of_what_the_holder_has_not_read_runs_once() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, true);
        let (_, (_, attempts)) =
            both(|| once(|tx| increment(&x, tx)), || counted(|tx| increment(&y, tx)));
        assert_eq!((attempts, x.load(), y.load()), (1, 1, 1));
    });
}

#[test]
fn a_writer_that_finds_a_mark_gone_follows_the_holders_last_use_of_the_value() {
    model(2, || {
        let (var, is_dropped) = Canary::in_var(0);
        let replace_twice = || (1..=2).for_each(|n| var.store(Canary::new(n)));
        both(|| once(|tx| var.read(tx).number()), replace_twice);
        assert!(is_dropped());
    });
}

#[test]
fn a_dropped_variable_outlives_a_holder_that_has_read_past_its_snapshot() {
    model(2, || {
        let var = TVar::new(Canary::new(0));
        let handle = Mutex::new(Some(var.clone()));
        let read = || {
            once(|tx| {
                let canary = handle.lock().take().expect("it runs once").read(tx);
                // Lets the other thread in.
                drop(handle.lock());
                canary.number()
            })
        };
        both(read, || (var.store(Canary::new(1)), drop(handle.lock()), drop(var)));
    });
}

#[test]
fn a_holder_that_parks_misses_no_write() {
    model(2, || {
        let (var, runs) = (TVar::new(0), Cell::new(0));
        // Its third attempt is the one with priority.
        let mut task = Task::new(|tx| match runs.replace(runs.get() + 1) {
            0 | 1 => Err(tx.restart()),
            _ => check(var.get(tx) != 0),
        });
        both(|| task.poll(), || var.store(1));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_request_that_is_cancelled_as_priority_is_offered_passes_it_on() {
    model(3, || {
        let site = Location::caller();
        let holder = Priority::try_take(site).expect("nobody holds it");
        let (first, second) = (PriorityRequest::new(), PriorityRequest::new());
        assert!(
            [&first, &second].iter().all(|request| request.poll(site, Waker::noop()).is_none())
        );
        both(|| drop(holder), || drop(first));
        assert!(Priority::try_take(site).is_none(), "a newcomer queues behind the offer");
        assert!(second.poll(site, Waker::noop()).is_some());
    });
}
