use crate::support::{Count, Task, alone, elsewhere, eventually, panic_message, while_irrevocable};
use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::thread;
use tvar_stm::{Stop, TVar, atomically, check, irrevocably, try_atomically};

const MAX_ATTEMPTS: usize = 9;

/// Commits a write from another thread, unless that would have to wait for priority.
fn try_to_disturb(var: &TVar<u32>) -> bool {
    elsewhere(|| Task::default().poll(&mut atomically(|tx| Ok(var.write(tx, 1)))).is_ready())
}

#[test]
fn g04_a_transaction_disturbed_in_every_attempt_commits_within_nine() {
    let _alone = alone();
    let (runs, done) = (Count::default(), TVar::new(false));
    atomically(|tx| {
        assert!(runs.bump() <= MAX_ATTEMPTS);
        let new_each_time = TVar::new(0);
        new_each_time.read(tx);
        done.write(tx, !try_to_disturb(&new_each_time));
        Ok(())
    })
    .wait();
    assert!(done.load() && runs.get() > 1);
}

#[test]
fn g04_a_huge_transaction_gets_through_busy_writers() {
    let _alone = alone();
    let (vars, stop): (Vec<_>, _) =
        ((0..5000).map(|_| TVar::new(0)).collect(), AtomicBool::new(false));
    let most = thread::scope(|scope| {
        for hot in &vars[..2] {
            scope.spawn(|| {
                while !stop.load(SeqCst) {
                    atomically(|tx| Ok(hot.modify(tx, |n| *n += 1))).wait();
                }
            });
        }
        let attempts = (0..5).map(|_| {
            let runs = Count::default();
            atomically(|tx| {
                vars.iter().for_each(|var| var.modify(tx, |n| *n += 1));
                Ok(runs.bump())
            })
            .wait()
        });
        let most = attempts.max();
        stop.store(true, SeqCst);
        most
    });
    assert!(most <= Some(MAX_ATTEMPTS));
    assert_eq!(vars[4999].load(), 5);
}

#[test]
fn g04_priority_is_not_held_while_parked() {
    let _alone = alone();
    let (var, task) = (TVar::new(0), Task::default());
    let _parked = task.park(atomically(|tx| {
        var.modify(tx, |n| *n += 1);
        check(try_to_disturb(&var))
    }));
    assert!(try_to_disturb(&var));
    assert_eq!(task.wakes(), 1);
}

#[test]
fn g04_a_writer_gets_through_back_to_back_irrevocable_transactions() {
    let _alone = alone();
    let (done, runs) = (TVar::new(false), Count::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            let hog =
                || irrevocably(|tx| check(*done.read(tx)).inspect_err(|_| thread::yield_now()));
            while hog().wait().is_err() {}
        });
        (0..50).for_each(|_| {
            let before = runs.get();
            let last = atomically(|tx| {
                done.write(tx, false);
                Ok(runs.bump())
            });
            let attempts = last.wait() - before;
            if attempts > MAX_ATTEMPTS {
                done.store(true);
                panic!("{attempts} attempts");
            }
        });
        done.store(true);
    });
}

#[test]
fn g05_irrevocably_runs_once_among_busy_writers() {
    let _alone = alone();
    let (var, runs) = (TVar::new(0), Count::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..2000).for_each(|_| atomically(|tx| Ok(var.modify(tx, |n| *n += 1))).wait())
        });
        for _ in 0..2 {
            scope.spawn(|| {
                for _ in 0..500 {
                    let once = irrevocably(|tx| {
                        var.modify(tx, |n| *n += 1);
                        Ok::<_, ()>(runs.bump())
                    });
                    once.wait().unwrap();
                }
            });
        }
    });
    assert_eq!((var.load(), runs.get()), (3000, 1000));
}

#[test]
fn g05_writers_of_what_it_has_read_park_and_readers_go_on() {
    let _alone = alone();
    let (var, writer, second) = (TVar::new(1), Task::default(), Task::default());
    let mut write = atomically(|tx| Ok(var.modify(tx, |n| *n *= 10)));
    let mut other = irrevocably(|tx| Ok::<_, ()>(*var.read(tx)));
    while_irrevocable(
        |tx| var.modify(tx, |n| *n += 1),
        || {
            assert_eq!(var.load(), 1);
            assert!(writer.poll(&mut write).is_pending() && second.poll(&mut other).is_pending());
            assert_eq!((writer.wakes(), second.wakes()), (0, 0));
        },
    );
    assert_eq!((writer.wakes(), second.wakes()), (1, 1));
    assert!(writer.poll(&mut write).is_ready());
    assert_eq!(second.poll(&mut other), Poll::Ready(Ok(20)));
}

#[test]
fn g05_a_store_that_has_to_wait_keeps_its_value() {
    let _alone = alone();
    let var = TVar::new(String::new());
    let gave_way = tvar_stm::stats().gave_way;
    thread::scope(|scope| {
        while_irrevocable(
            |tx| var.modify(tx, |text| text.push_str("first")),
            || {
                scope.spawn(|| var.store("second".into()));
                eventually(|| tvar_stm::stats().gave_way != gave_way);
            },
        );
    });
    assert_eq!(var.load(), "second");
}

#[test]
fn g05_an_error_undoes_writes_and_hooks() {
    let _alone = alone();
    let (var, io) = (TVar::new(0), RefCell::new(Vec::new()));
    let failed = irrevocably(|tx| {
        var.write(tx, 1);
        tx.after_commit(|| panic!("an undone hook ran"));
        io.borrow_mut().push("sent");
        Err::<(), _>("refused")
    });
    assert_eq!(failed.wait(), Err("refused"));
    assert_eq!((var.load(), io.take()), (0, vec!["sent"]));
    assert!(try_to_disturb(&var));
}

#[test]
fn a_restarted_attempt_neither_commits_nor_parks_nor_aborts() {
    let _alone = alone();
    for ending in [Ok(0), Err(Stop::Retry), Err(Stop::Abort(()))] {
        let (var, runs) = (TVar::new(0), Count::default());
        let result = try_atomically(|tx| {
            var.modify(tx, |n| *n += 1);
            match runs.bump() {
                1 => tx.or_else(|| Err(tx.restart().into()), || ending),
                runs => Ok(runs),
            }
        });
        assert_eq!((result.wait(), var.load()), (Ok(2), 1));
    }
    let endless = panic_message(|| atomically(|tx| Err::<(), _>(tx.restart())).wait());
    assert!(endless.contains("nothing can overtake"), "{endless}");
    assert!(try_to_disturb(&TVar::new(0)));
}
