//! What the search reaches, and what it must leave alone.

use crate::support::{Log, assert_says, failure, get, set};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Duration;
use tokio::task::{LocalSet, spawn_local, yield_now};
use tokio::time::{Instant, sleep, timeout};
use tvar::sim::explore;
use tvar::{Deadline, TQueue, TVar, atomically, check, irrevocably, try_atomically};

fn orders<F: Future<Output = ()>>(runs: u64, program: impl Fn(Log) -> F) -> usize {
    (0..runs).map(|seed| Log::of(seed, &program)).collect::<BTreeSet<_>>().len()
}

async fn steps(log: Log, name: char, count: usize) {
    for _ in 0..count {
        log.step(name).await;
    }
}

#[test]
fn every_order_of_tokio_tasks_is_reached() {
    let program = |log: Log| async move {
        for task in ['a', 'b'].map(|name| tokio::spawn(steps(log.clone(), name, 3))) {
            task.await.unwrap();
        }
    };
    assert_eq!(orders(1000, program), 20);
}

#[test]
fn every_order_of_tvar_tasks_and_main_is_reached() {
    let program = |log: Log| async move {
        let tasks = ['a', 'b'].map(|name| tvar::spawn(steps(log.clone(), name, 1)));
        steps(log, 'm', 2).await;
        for task in tasks {
            task.await.unwrap();
        }
    };
    assert_eq!(orders(500, program), 12);
}

#[test]
fn every_order_of_local_tasks_is_reached() {
    let program = |log: Log| async move {
        let tasks = async {
            for task in ['a', 'b'].map(|name| spawn_local(steps(log.clone(), name, 2))) {
                task.await.unwrap();
            }
        };
        LocalSet::new().run_until(tasks).await;
    };
    assert_eq!(orders(300, program), 6);
}

#[test]
fn every_order_of_joined_branches_is_reached() {
    let program = |log: Log| async move {
        tokio::join!(steps(log.clone(), 'a', 2), steps(log, 'b', 2));
    };
    assert_eq!(orders(300, program), 6);
    assert_eq!(orders(300, |log| tokio::spawn(program(log)).map(Result::unwrap)), 6);
    assert_eq!(orders(300, |log| tvar::spawn(program(log)).map(Result::unwrap)), 6);
}

#[test]
fn timers_of_one_instant_go_in_either_order() {
    let program = |log: Log| async move {
        let sleeper = |name| {
            let log = log.clone();
            tokio::spawn(
                async move { sleep(Duration::from_secs(60)).then(|()| log.step(name)).await },
            )
        };
        for task in ['a', 'b'].map(sleeper) {
            task.await.unwrap();
        }
    };
    assert_eq!(orders(30, program), 2);
}

/// Coin flips would need about 2^40 runs.
#[test]
fn a_task_is_stopped_at_one_step_far_into_its_work() {
    let found = failure(3000, || async {
        let progress = TVar::new(0);
        let watched = progress.clone();
        let watcher = tokio::spawn(async move { assert_ne!(get(&watched).await, 40) });
        for step in 1..=50 {
            set(&progress, step).await;
        }
        watcher.await.unwrap();
    });
    assert_says(&found, "task 1 panicked");
}

#[test]
fn a_side_effect_in_a_writing_closure_shows() {
    let found = failure(30, || async {
        let (orders, emails) = (TVar::new(0), Cell::new(0));
        atomically(|tx| {
            emails.set(emails.get() + 1);
            Ok(orders.modify(tx, |n| *n += 1))
        })
        .await;
        assert_eq!((orders.load(), emails.get()), (1, 1));
    });
    assert_says(&found, "left: (1, 2)");
    assert_says(&found, "conflict");
}

#[test]
fn what_is_promised_to_run_once_does() {
    explore(100, || async {
        let (var, runs, hooks) = (TVar::new(0), Cell::new(0), TVar::new(0));
        let count = || runs.set(runs.get() + 1);
        atomically(|tx| Ok((count(), var.get(tx)))).await;
        irrevocably(|tx| Ok::<_, ()>((count(), var.write(tx, 1)))).await.unwrap();
        let aborted = try_atomically(|tx| {
            count();
            var.write(tx, 9);
            tvar::abort::<(), _>("no")
        });
        assert_eq!(aborted.await, Err("no"));
        atomically(|tx| {
            let hooks = hooks.clone();
            tx.after_commit(move || hooks.store(hooks.load() + 1));
            Ok(var.modify(tx, |n| *n += 1))
        })
        .await;
        assert_eq!((runs.get(), var.load(), hooks.load()), (3, 2, 1));
    });
}

#[test]
fn tasks_that_poll_starve_nobody() {
    explore(8, || async {
        let baton = TVar::new(0);
        let runners = [0, 1, 2].map(|place| {
            let baton = baton.clone();
            tokio::spawn(async move {
                for lap in 0..30 {
                    while get(&baton).await != 3 * lap + place {}
                    set(&baton, 3 * lap + place + 1).await;
                }
            })
        });
        let finish = baton.clone();
        let spectator = tokio::spawn(async move {
            while finish.load() < 90 {
                yield_now().await;
            }
        });
        for task in runners.into_iter().chain([spectator]) {
            task.await.unwrap();
        }
    });
}

#[test]
fn time_stands_still_while_a_task_can_run() {
    explore(50, || async {
        let (began, jobs) = (Instant::now(), TQueue::new());
        let producer = jobs.clone();
        tokio::spawn(async move {
            sleep(Duration::from_secs(365 * 24 * 60 * 60)).await;
            atomically(|tx| producer.push(tx, 7)).await;
        });
        let limit = Deadline::after(Duration::from_secs(5));
        atomically(|tx| tx.or_else(|| jobs.pop(tx).map(|_| panic!()), || limit.reached(tx))).await;
        assert_eq!(began.elapsed(), Duration::from_secs(5));
        assert_eq!(atomically(|tx| jobs.pop(tx)).await, 7);
        assert_eq!(timeout(Duration::from_millis(1), atomically(|_| Ok(()))).await, Ok(()));
    });
}

#[test]
fn years_of_timers_are_no_deadlock() {
    explore(3, || async {
        let years = TVar::new(0);
        let calendar = years.clone();
        tokio::spawn(async move {
            for year in 1..=5 {
                sleep(Duration::from_secs(365 * 24 * 60 * 60)).await;
                calendar.store(year);
            }
        })
        .await
        .unwrap();
        assert_eq!(years.load(), 5);
    });
}

#[test]
fn a_biased_select_keeps_its_order() {
    let program = || async {
        let (open, (sender, mut receiver)) = (TVar::new(true), tokio::sync::mpsc::channel(1));
        sender.send(()).await.unwrap();
        set(&open, true).await;
        tokio::select! {
            biased;
            () = atomically(|tx| check(!open.get(tx))) => panic!("it is open"),
            () = atomically(|tx| check(open.get(tx))) => {}
            () = atomically(|_| Ok(())) => panic!("a later transaction went first"),
            _ = receiver.recv() => panic!("a later channel went first"),
        }
    };
    explore(50, program);
    explore(50, || tokio::spawn(program()).map(Result::unwrap));
}

#[test]
fn a_poll_that_nobody_would_repeat_is_not_held() {
    explore(20, || async {
        let var = TVar::new(1);
        assert_eq!([get(&var).now_or_never(), get(&var).now_or_never()], [Some(1); 2]);
    });
}

#[test]
fn many_tasks_and_many_futures_in_one_all_finish() {
    explore(4, || async {
        let total = TVar::new(0);
        let add = |total: TVar<i32>| atomically(move |tx| Ok(total.modify(tx, |n| *n += 1)));
        let tasks: Vec<_> = (0..200).map(|_| tokio::spawn(add(total.clone()))).collect();
        (0..50).map(|_| add(total.clone())).collect::<FuturesUnordered<_>>().count().await;
        futures::future::try_join_all(tasks).await.unwrap();
        assert_eq!(total.load(), 250);
    });
}

#[test]
fn a_blocking_task_is_waited_for() {
    explore(10, || async {
        let done = TVar::new(false);
        let flag = done.clone();
        tokio::task::spawn_blocking(move || flag.store(true));
        atomically(|tx| check(done.get(tx))).await;
    });
}
