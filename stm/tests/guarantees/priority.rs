//! Whom a priority holder holds up, and in which order they go on.

use crate::support::{Count, Task, alone, elsewhere, eventually, while_irrevocable};
use std::task::Poll;
use tvar_stm::{Retry, TVar, Tx, atomically, check, irrevocably};

fn hold() -> impl Future<Output = Result<(), ()>> + Unpin {
    irrevocably(|_| Ok(()))
}

#[test]
fn g05_writers_of_what_it_has_not_read_go_on() {
    let _alone = alone();
    let [read, written, unrelated] = [0; 3].map(TVar::new);
    while_irrevocable(
        |tx| written.write(tx, read.get(tx) + 1),
        || {
            unrelated.store(5);
            written.store(7);
            atomically(|tx| Ok(unrelated.modify(tx, |n| *n += read.get(tx) + 1))).wait();
        },
    );
    assert_eq!((written.load(), unrelated.load()), (1, 6));
}

#[test]
fn g05_it_sees_commits_made_while_it_runs_whole_and_then_keeps_them() {
    let _alone = alone();
    let [left, right] = [0; 2].map(TVar::new);
    let set = |n| atomically(|tx| Ok([&left, &right].map(|var| var.write(tx, n)))).wait();
    let holder = irrevocably(|tx| {
        elsewhere(|| set(1));
        let first = *left.read_untracked(tx);
        let write =
            |var: &TVar<u32>| Task::default().poll(&mut atomically(|tx| Ok(var.write(tx, 2))));
        assert!(elsewhere(|| write(&left)).is_pending());
        Ok::<_, ()>((first, left.get(tx), right.get(tx)))
    });
    assert_eq!(holder.wait(), Ok((1, 1, 1)));
    set(3);
}

#[test]
fn g04_a_writer_that_two_holders_have_turned_away_is_next() {
    let _alone = alone();
    let (var, writer, rival) = (TVar::new(0), Task::default(), Task::default());
    let mut write = atomically(|tx| Ok(var.write(tx, 1)));
    for _ in 0..2 {
        while_irrevocable(|tx| _ = var.read(tx), || assert!(writer.poll(&mut write).is_pending()));
    }
    let mut third = rival.park(irrevocably(|tx| Ok::<_, ()>(var.get(tx))));
    assert!(writer.poll(&mut write).is_ready());
    assert_eq!(rival.poll(&mut third), Poll::Ready(Ok(1)));
}

#[test]
fn g04_a_writer_that_is_turned_away_does_not_wait_for_the_next_holder() {
    let _alone = alone();
    let (var, writer) = (TVar::new(0), Task::default());
    let mut write = atomically(|tx| Ok(var.write(tx, 1)));
    while_irrevocable(|tx| _ = var.read(tx), || assert!(writer.poll(&mut write).is_pending()));
    while_irrevocable(|_| (), || assert!(writer.poll(&mut write).is_ready()));
}

#[test]
fn g04_thousands_that_want_priority_are_each_polled_a_few_times() {
    const TASKS: usize = 3000;
    let _alone = alone();
    let mut waiting = std::collections::VecDeque::new();
    while_irrevocable(
        |_| (),
        || {
            (0..TASKS)
                .map(|_| Task::default())
                .for_each(|task| waiting.push_back((task.park(hold()), task)))
        },
    );
    while let Some((mut future, task)) = waiting.pop_front() {
        assert_eq!(task.wakes(), 1, "the oldest is woken, once");
        assert!(task.poll(&mut future).is_ready());
    }
}

#[test]
fn g11_a_woken_request_for_priority_that_is_never_polled_delays_nobody_for_good() {
    let _alone = alone();
    let (task, mut neglected) = (Task::default(), Vec::new());
    while_irrevocable(|_| (), || neglected.extend((0..20).map(|_| task.park(hold()))));
    let later = Task::default();
    let mut behind = later.park(hold());
    eventually(|| later.wakes() == 1);
    assert!(later.poll(&mut behind).is_ready());
    assert!(neglected.iter_mut().all(|future| task.poll(future).is_ready()));
}

#[test]
fn g10_a_cancelled_wait_for_priority_passes_its_offer_on_and_leaves_no_waker() {
    let _alone = alone();
    let (var, first, second) = (TVar::new(0), Task::default(), Task::default());
    let mut parked = None;
    while_irrevocable(
        |tx| _ = var.read(tx),
        || {
            drop((first.park(hold()), first.park(atomically(|tx| Ok(var.write(tx, 1))))));
            assert_eq!(first.wakers_kept(), 0);
            parked = Some((first.park(hold()), second.park(hold())));
        },
    );
    let (offered, mut next) = parked.unwrap();
    drop(offered);
    assert_eq!(second.wakes(), 1);
    assert!(second.poll(&mut next).is_ready());
}

#[test]
fn g13_a_waiter_that_a_holder_turns_away_passes_its_turn_on() {
    let _alone = alone();
    let (open, log, runs) = (TVar::new(false), TVar::new(0), Count::default());
    let pass = |tx: &Tx| -> Result<(), Retry> { open.wait_in_turn(tx, 0, || open.get(tx)) };
    let (first, second) = (Task::default(), Task::default());
    let mut logging = first.park(atomically(|tx| pass(tx).map(|()| log.write(tx, runs.bump()))));
    let _behind = second.park(atomically(|tx| pass(tx).and(check(true))));
    open.store(true);
    while_irrevocable(
        |tx| _ = log.read(tx),
        || {
            assert!(first.poll(&mut logging).is_pending() && first.poll(&mut logging).is_pending());
            assert_eq!((second.wakes(), runs.get()), (1, 1));
        },
    );
}
