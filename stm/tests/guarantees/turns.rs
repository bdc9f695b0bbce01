use crate::support::{Count, Task, alone, elsewhere, panic_message};
use std::array;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Poll;
use tvar_stm::embedded::{Amount, Origin};
use tvar_stm::{Retry, TVar, Tx, atomically, check};

fn take(items: &TVar<u32>, tx: &Tx, count: u32) -> Result<(), Retry> {
    items.wait_in_turn(tx, count.into(), || items.get(tx) >= count)?;
    items.modify(tx, |n| *n -= count);
    items.end_turn(tx, count.into(), || items.get(tx) < count);
    Ok(())
}

fn taker(items: &TVar<u32>) -> impl Future<Output = ()> + Unpin {
    atomically(|tx| take(items, tx, 1))
}

fn wakes<const N: usize>(tasks: &[Task; N]) -> [usize; N] {
    tasks.each_ref().map(Task::wakes)
}

fn tasks<const N: usize>() -> [Task; N] {
    array::from_fn(|_| Task::default())
}

#[test]
fn g13_each_item_wakes_one_waiter_oldest_first() {
    let _alone = alone();
    let ([pushed, popped], tasks) = ([0; 2].map(TVar::new), tasks::<100>());
    let pop = |tx: &Tx| {
        let has_item = || popped.get(tx) < pushed.get(tx);
        pushed.wait_in_turn(tx, 0, has_item)?;
        popped.modify(tx, |n| *n += 1);
        Ok(pushed.end_turn(tx, 0, || !has_item()))
    };
    let mut takers = tasks.each_ref().map(|task| task.park(atomically(pop)));
    for oldest in 0..100 {
        pushed.store(oldest + 1);
        assert!(tasks[oldest].poll(&mut takers[oldest]).is_ready());
        assert_eq!(wakes(&tasks), array::from_fn(|index| usize::from(index <= oldest)));
    }
}

#[test]
fn g13_a_batch_passes_down_the_line_and_stops() {
    let _alone = alone();
    let (items, tasks) = (TVar::new(0), tasks::<4>());
    let wait_only = || atomically(|tx| items.wait_in_turn(tx, 1, || items.get(tx) > 0));
    let mut lookers = tasks.each_ref().map(|task| task.park(wait_only()));
    items.store(1);
    assert!(tasks[0].poll(&mut lookers[0]).is_ready());
    assert_eq!(wakes(&tasks), [1, 1, 0, 0], "one that commits without taking passes the turn on");
    items.store(0);
    assert!(
        tasks[1].poll(&mut lookers[1]).is_pending() && tasks[2].poll(&mut lookers[2]).is_pending()
    );
    assert_eq!(tasks[3].wakes(), 0, "one that finds nothing ends the passing");
}

#[test]
fn g13_a_woken_waiter_that_is_dropped_or_panics_passes_the_turn_on() {
    let _alone = alone();
    let (items, tasks) = (TVar::new(0), tasks::<3>());
    let dropped = tasks[0].park(taker(&items));
    let mut panics = tasks[1].park(atomically(|tx| take(&items, tx, 1).map(|()| panic!("taken"))));
    let _last = tasks[2].park(taker(&items));
    items.store(1);
    drop(dropped);
    assert_eq!(wakes(&tasks), [1, 1, 0]);
    assert_eq!(panic_message(|| tasks[1].poll(&mut panics)), "taken");
    assert_eq!(wakes(&tasks), [1, 1, 1]);
}

#[test]
fn g13_a_waiter_that_needs_more_passes_the_turn_on_and_is_not_forgotten() {
    let _alone = alone();
    let (items, open, tasks) = (TVar::new(0), TVar::new(false), tasks::<3>());
    let mut pair =
        tasks[0].park(atomically(|tx| take(&items, tx, 1).and_then(|()| take(&items, tx, 1))));
    let mut fussy =
        tasks[1].park(atomically(|tx| take(&items, tx, 1).and_then(|()| check(*open.read(tx)))));
    let _plain = tasks[2].park(taker(&items));
    items.store(1);
    assert!(tasks[0].poll(&mut pair).is_pending() && tasks[1].poll(&mut fussy).is_pending());
    assert_eq!(wakes(&tasks), [1, 1, 1]);
    items.store(2);
    assert_eq!(tasks[0].wakes(), 2);
    assert!(tasks[0].poll(&mut pair).is_ready());
}

#[test]
fn g13_an_undone_take_does_not_end_the_turn() {
    let _alone = alone();
    let (items, tasks) = (TVar::new(0), tasks::<2>());
    let mut undoes = tasks[0].park(atomically(|tx| {
        let taken = tx.nested(|| Err::<(), _>(take(&items, tx, 1)));
        taken.unwrap_err()
    }));
    let _next = tasks[1].park(taker(&items));
    items.store(1);
    assert!(tasks[0].poll(&mut undoes).is_ready());
    assert_eq!(wakes(&tasks), [1, 1]);
}

#[test]
fn g13_a_waiter_keeps_its_place_when_overtaken_or_polled_for_nothing() {
    let _alone = alone();
    let (items, tasks) = (TVar::new(0), tasks::<2>());
    let [mut first, _second] = tasks.each_ref().map(|task| task.park(taker(&items)));
    assert!(tasks[0].poll(&mut first).is_pending());
    items.store(1);
    assert_eq!(wakes(&tasks), [1, 0]);
    let (gate, shelf) = (TVar::new(()), TVar::new(0));
    let wait = || atomically(|tx| gate.wait_in_turn(tx, 0, || shelf.get(tx) > 0));
    let [mut first, _second] = tasks.each_ref().map(|task| task.park(wait()));
    for round in 1..=3 {
        atomically(|tx| Ok((gate.write(tx, ()), shelf.write(tx, 1)))).wait();
        shelf.store(0);
        assert!(tasks[0].poll(&mut first).is_pending());
        assert_eq!(wakes(&tasks), [1 + round, 0]);
    }
}

#[test]
fn g13_a_neglected_waiter_delays_the_line_only_until_the_next_item() {
    let _alone = alone();
    let (items, tasks) = (TVar::new(0), tasks::<3>());
    let [_neglected, mut second, _third] = tasks.each_ref().map(|task| task.park(taker(&items)));
    items.store(1);
    items.store(2);
    assert_eq!(wakes(&tasks), [1, 1, 0]);
    assert!(tasks[1].poll(&mut second).is_ready());
    assert_eq!(wakes(&tasks), [1, 1, 1]);
}

#[test]
fn g13_lines_do_not_hold_each_other_up() {
    let _alone = alone();
    let (items, tasks) = (TVar::new(0), tasks::<4>());
    let items = &items;
    let _takers = [(0, 5), (1, 5), (2, 1), (3, 1)]
        .map(|(task, count)| tasks[task].park(atomically(move |tx| take(items, tx, count))));
    items.store(1);
    assert_eq!(wakes(&tasks), [1, 0, 1, 0]);
}

/// One permit, whose only waiter has lost it to newcomers until it starves.
fn with_starving_waiter(
    scene: impl FnOnce(&dyn Fn() -> Poll<()>, &mut dyn FnMut() -> Poll<()>, &TVar<bool>),
) {
    let _alone = alone();
    let (is_free, task) = (TVar::new(false), Task::default());
    let take = || {
        atomically(|tx| {
            is_free.wait_in_turn(tx, 0, || is_free.get(tx))?;
            Ok(is_free.write(tx, false))
        })
    };
    let mut waiter = task.park(take());
    for _ in 0..3 {
        is_free.store(true);
        assert!(task.poll(&mut take()).is_ready(), "a newcomer may get in first");
        assert!(task.poll(&mut waiter).is_pending());
    }
    is_free.store(true);
    let newcomer = std::cell::RefCell::new(take());
    scene(&|| task.poll(&mut *newcomer.borrow_mut()), &mut || task.poll(&mut waiter), &is_free);
}

#[test]
fn g13_newcomers_yield_to_a_waiter_that_has_lost_three_times() {
    with_starving_waiter(|newcomer, waiter, is_free| {
        assert!((0..100).all(|_| newcomer().is_pending()) && is_free.load());
        assert!(waiter().is_ready() && newcomer().is_pending());
        is_free.store(true);
        assert!(newcomer().is_ready());
    });
}

#[test]
fn g11_newcomers_stop_yielding_to_a_waiter_that_is_never_polled() {
    with_starving_waiter(|newcomer, _, _| {
        assert_eq!((0..1000).position(|_| newcomer().is_ready()), Some(128));
    });
}

#[test]
fn g03_the_reads_of_a_line_end_with_their_attempt() {
    let _alone = alone();
    let (gate, other, runs) = (TVar::new(0), TVar::new(0), Count::default());
    let _parked =
        Task::default().park(atomically(|tx| gate.wait_in_turn(tx, 0, || gate.get(tx) > 9)));
    let write = atomically(|tx| {
        elsewhere(|| gate.store(1));
        Ok(other.write(tx, runs.bump()))
    });
    write.wait();
    assert_eq!(runs.get(), 1);
}

#[test]
fn g09_a_variable_inherits_nothing_from_the_waiters_of_one_that_was_freed() {
    let _alone = alone();
    for _ in 0..10 {
        let amount = Amount::new(&Origin::here(), 0);
        drop(Task::default().park(atomically(|tx| amount.take(tx, 5))));
    }
    let clock = TVar::new(0);
    (0..1000).for_each(|n| clock.store(n));
    for gate in [(); 10].map(TVar::new) {
        let task = Task::default();
        let _parked = task.park(atomically(|tx| gate.wait_in_turn(tx, u64::MAX, || false)));
        gate.store(());
        assert_eq!(task.wakes(), 1);
    }
}

#[test]
fn g09_a_read_stays_unwatched_if_a_panic_after_it_is_caught() {
    let _alone = alone();
    let (total, open, task) = (TVar::new(0), TVar::new(false), Task::default());
    let _parked = task.park(atomically(|tx| {
        let step = || tx.unwatched(|| resume_unwind(Box::new(total.get(tx))));
        assert!(catch_unwind(AssertUnwindSafe(step)).is_err());
        check(open.get(tx))
    }));
    total.store(1);
    assert_eq!(task.wakes(), 0);
}

#[test]
fn g09_an_unwatched_read_is_validated_but_wakes_nothing() {
    let _alone = alone();
    let (total, open, task) = (TVar::new(0), TVar::new(false), Task::default());
    let runs = Count::default();
    let mut add = task.park(atomically(|tx| {
        tx.unwatched(|| total.modify(tx, |n| *n += 1));
        check(open.get(tx))?;
        Ok((runs.bump() == 1).then(|| elsewhere(|| total.store(20))))
    }));
    total.store(10);
    assert_eq!(task.wakes(), 0);
    open.store(true);
    assert!(task.poll(&mut add).is_ready());
    assert_eq!(total.load(), 21);
}
