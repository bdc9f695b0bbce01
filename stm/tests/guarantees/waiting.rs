use crate::support::{Count, Task, alone, elsewhere};
use std::task::Poll;
use std::thread;
use tvar_stm::{TVar, atomically, check};

#[test]
fn g09_only_a_write_to_the_read_set_wakes() {
    let _alone = alone();
    let (var, task, runs) = (TVar::new(0), Task::default(), Count::default());
    let only_written = TVar::new(0);
    let mut waiter = task.park(atomically(|tx| {
        runs.bump();
        only_written.write(tx, 1);
        check(*var.read(tx) == 1)
    }));
    (0..2000).map(TVar::new).collect::<Vec<_>>().iter().for_each(|other| other.store(0));
    only_written.store(2);
    assert_eq!((task.wakes(), runs.get()), (0, 1));
    var.store(1);
    assert_eq!((task.wakes(), task.poll(&mut waiter), runs.get()), (1, Poll::Ready(()), 2));
}

#[test]
fn g09_a_commit_between_the_read_and_the_park_is_not_missed() {
    let _alone = alone();
    let (open, task) = (TVar::new(false), Task::default());
    let mut waiter =
        atomically(|tx| check(*open.read(tx)).inspect_err(|_| elsewhere(|| open.store(true))));
    assert_eq!(task.poll(&mut waiter), Poll::Ready(()));
}

#[test]
fn g09_a_retry_that_is_always_stale_yields_with_a_wake_up() {
    let _alone = alone();
    let (var, task) = (TVar::new(0), Task::default());
    let _waiter = task.park(atomically(|tx| {
        var.read(tx);
        elsewhere(|| var.store(1));
        check(false)
    }));
    assert_eq!(task.wakes(), 1);
}

#[test]
fn g09_only_the_latest_waker_is_kept() {
    let _alone = alone();
    let (open, first, second) = (TVar::new(false), Task::default(), Task::default());
    let mut waiter = first.park(atomically(|tx| check(*open.read(tx) && *open.read(tx))));
    (0..100).for_each(|_| assert!(second.poll(&mut waiter).is_pending()));
    assert_eq!((first.wakers_kept(), second.wakers_kept()), (0, 1));
    open.store(true);
    assert_eq!((first.wakes(), second.wakes()), (0, 1));
}

#[test]
fn g09_blocked_threads_take_turns_without_losing_a_wake_up() {
    let _alone = alone();
    let turn = TVar::new(0);
    thread::scope(|scope| {
        for player in 0..3 {
            let turn = &turn;
            scope.spawn(move || {
                for round in 0..500 {
                    atomically(|tx| {
                        check(*turn.replace(tx, 3 * round + player + 1) == 3 * round + player)
                    })
                    .wait();
                }
            });
        }
    });
    assert_eq!(turn.load(), 1500);
}

#[test]
fn g10_a_dropped_future_commits_nothing_and_leaves_no_waker() {
    let _alone = alone();
    let ([a, b, written], task) = ([0; 3].map(TVar::new), Task::default());
    let waiter = task.park(atomically(|tx| {
        written.write(tx, 1);
        check(a.read(tx) + b.read(tx) > 0)
    }));
    a.store(1);
    drop(waiter);
    assert_eq!((written.load(), task.wakers_kept()), (0, 0));
}

#[test]
fn g11_any_poll_looks_again() {
    let _alone = alone();
    let (items, task) = (TVar::new(0), Task::default());
    let take = || {
        atomically(|tx| {
            items.wait_in_turn(tx, 0, || items.get(tx) > 0)?;
            Ok(items.modify(tx, |n| *n -= 1))
        })
    };
    let (_neglected, mut polled) = (task.park(take()), task.park(take()));
    items.store(1);
    assert_eq!((task.wakes(), task.poll(&mut polled)), (1, Poll::Ready(())));
}

#[test]
#[cfg(feature = "coop")]
fn g12_a_busy_loop_yields_before_it_commits() {
    let _alone = alone();
    let count = TVar::new(0);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let finished = runtime.block_on(async {
        let mut finished = 0;
        let busy = async {
            while finished < 100_000 {
                atomically(|tx| Ok(count.modify(tx, |n| *n += 1))).await;
                finished += 1;
            }
        };
        tokio::select! { biased; () = busy => {}, () = std::future::ready(()) => {} }
        finished
    });
    assert!(finished <= 768, "it did not yield");
    assert_eq!(count.load(), finished, "the cancelled transaction committed");
}

#[test]
fn g12_wait_ignores_the_budget() {
    let _alone = alone();
    let count = TVar::new(0);
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        (0..1000).for_each(|_| atomically(|tx| Ok(count.modify(tx, |n| *n += 1))).wait());
    });
    assert_eq!(count.load(), 1000);
}

#[test]
fn g12_other_executors_work() {
    let _alone = alone();
    let open = TVar::new(false);
    let both = futures::future::join(
        atomically(|tx| check(*open.read(tx)).map(|()| "through")),
        atomically(|tx| Ok(open.write(tx, true))),
    );
    assert_eq!(futures::executor::block_on(both), ("through", ()));
}

#[test]
#[cfg(feature = "coop")]
fn g12_large_transactions_yield_sooner() {
    let _alone = alone();
    let (vars, finished) = ([0; 64].map(TVar::new), Count::default());
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let busy = async {
            while finished.get() < 100_000 {
                atomically(|tx| Ok(vars.iter().map(|var| var.read(tx)).sum::<u32>())).await;
                finished.bump();
            }
        };
        tokio::select! { biased; () = busy => {}, () = std::future::ready(()) => {} }
    });
    assert!(finished.get() <= 128);
}
