//! Priority against commits, and against itself.

use super::harness::{Canary, Task, both, counted, increment, model, run, settle};
use crate::{TVar, Tx, irrevocably};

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
        let fail = || irrevocably(|tx| Err::<(), _>(var.write(tx, 10))).wait();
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
