use crate::harness::Task;
use crate::support::{alone, commit};
use futures::FutureExt;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use tvar_channels::{Line, TQueue, TSemaphore};
use tvar_stm::{Retry, TVar, abort, check};

#[test]
fn callers_are_served_in_order_and_only_the_oldest_runs() {
    let _alone = alone();
    let (line, stock, ran) = (Line::new(), &TVar::new(0), &RefCell::new(Vec::new()));
    let order = |amount: u32| {
        Task::parked(line.atomically(move |tx| {
            ran.borrow_mut().push(amount);
            check(stock.get(tx) >= amount).map(|()| stock.modify(tx, |stock| *stock -= amount))
        }))
    };
    let [mut large, mut small, smallest] = [9, 2, 1].map(order);
    stock.store(3);
    assert!(large.is_woken() && !small.is_woken());
    assert!(large.poll().is_pending() && small.poll().is_pending());
    assert!(ran.borrow().iter().all(|&amount| amount == 9));

    stock.store(12);
    large.finish();
    assert!(!smallest.is_woken());
    small.finish();
    smallest.finish();
    assert!(line.is_empty() && stock.load() == 0);
}

#[test]
fn a_caller_that_is_dropped_aborts_or_panics_gives_up_its_place() {
    let _alone = alone();
    let (line, never) = (Line::new(), TVar::new(false));
    let _never_polled = line.atomically(|_| Ok(()));
    let first = Task::parked(line.atomically(|tx| check(never.get(tx))));
    let woken_and_dropped = Task::parked(line.atomically(|_| Ok(())));
    let dropped = Task::parked(line.atomically(|_| Ok(())));
    let aborts = Task::parked(line.try_atomically(|_| abort::<(), _>("no")));
    let mut panics = Task::parked(line.atomically(|_| -> Result<(), Retry> { panic!("planned") }));
    let last = Task::parked(line.atomically(|_| Ok(7)));
    assert_eq!(line.len(), 6);

    drop((dropped, first));
    assert!(!aborts.is_woken());
    drop(woken_and_dropped);
    assert_eq!(aborts.finish(), Err("no"));
    assert!(catch_unwind(AssertUnwindSafe(|| panics.poll())).is_err());
    assert_eq!(last.finish(), 7);
}

#[test]
fn a_place_can_be_given_up_inside_a_closure() {
    let _alone = alone();
    let (line, never) = (Line::new(), TVar::new(false));
    let first = Cell::new(Some(Task::parked(line.atomically(|tx| check(never.get(tx))))));
    let second = Task::parked(line.atomically(|_| Ok(())));
    commit(|_| drop(first.take()));
    second.finish();
}

#[test]
fn threads_in_a_line_never_conflict() {
    let _alone = alone();
    let (line, total) = (Line::new(), TVar::new(0));
    std::thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| {
                let runs = Cell::new(0);
                for _ in 0..300 {
                    let add = line.atomically(|tx| {
                        runs.set(runs.get() + 1);
                        Ok(total.modify(tx, |total| *total += 1))
                    });
                    add.wait();
                }
                assert_eq!(runs.get(), 300);
            });
        }
    });
    assert_eq!(line.try_atomically(|tx| abort::<(), _>(total.get(tx))).wait(), Err(1200));
}

#[test]
fn in_a_line_a_job_wakes_one_worker_even_if_it_takes_the_last_permit() {
    let _alone = alone();
    let (line, permits, jobs) = (Line::new(), TSemaphore::new(1), TQueue::new());
    let work = || line.atomically(|tx| Ok((permits.permit_tx(tx, 1)?, jobs.pop(tx)?)));
    let mut workers: Vec<_> = (0..200).map(|_| Task::parked(work().map(drop))).collect();
    commit(|tx| jobs.push(tx, ()).unwrap());
    assert_eq!(crate::harness::settle(&mut workers), 2, "the worker, and the next to be first");
    assert_eq!(workers.len(), 199);
}
