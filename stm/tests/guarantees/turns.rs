use crate::support::{Task, alone, panic_message};
use std::array;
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
