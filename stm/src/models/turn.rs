//! Waiting in turn, on a semaphore. At rest, no waiter may be parked beside a free permit.

use super::harness::{Task, both, increment, model, run, settle};
use crate::{Retry, TVar, Tx, check};

/// Acquiring does not write the gate, so only the passing of turns wakes the next in line.
#[derive(Default)]
struct Permits {
    released: TVar<u32>,
    acquired: TVar<u32>,
}

fn acquire(Permits { released, acquired }: &Permits) -> impl Fn(&Tx) -> Result<(), Retry> {
    |tx| {
        let any_free = || released.get(tx) > acquired.get(tx);
        released.wait_in_turn(tx, 0, any_free)?;
        increment(acquired, tx);
        released.end_turn(tx, 0, || !any_free());
        Ok(())
    }
}

fn release(permits: &Permits) {
    run(|tx| increment(&permits.released, tx));
}

fn two_in_line(permits: &Permits) -> [Task<'_>; 2] {
    [(); 2].map(|()| Task::parked(acquire(permits)))
}

#[test]
fn joining_a_line_misses_no_permit() {
    model(2, || {
        let permits = Permits::default();
        let mut task = Task::new(acquire(&permits));
        both(|| task.poll(), || release(&permits));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn one_permit_wakes_only_the_oldest_while_another_joins() {
    model(2, || {
        let permits = Permits::default();
        let ([oldest, next], mut newcomer) = (two_in_line(&permits), Task::new(acquire(&permits)));
        both(|| newcomer.poll(), || release(&permits));
        assert!(oldest.is_woken() && !next.is_woken() && !newcomer.is_woken());
    });
}

#[test]
fn a_waiter_cancelled_as_it_is_woken_passes_the_turn_on() {
    model(3, || {
        let permits = Permits::default();
        let [mut first, mut second] = two_in_line(&permits);
        both(|| first.cancel(), || release(&permits));
        assert!(first.left_no_waker());
        assert_eq!(settle(&mut [&mut second]), 1);
    });
}

#[test]
fn the_turn_passes_through_two_waiters_cancelled_at_once() {
    model(3, || {
        let permits = Permits::default();
        let [mut first, mut second] = two_in_line(&permits);
        let mut third = Task::parked(acquire(&permits));
        release(&permits);
        both(|| first.cancel(), || second.cancel());
        assert_eq!(settle(&mut [&mut third]), 1);
    });
}

#[test]
fn a_permit_released_as_the_turn_ends_wakes_the_next() {
    model(2, || {
        let permits = Permits::default();
        let [mut first, mut second] = two_in_line(&permits);
        release(&permits);
        both(|| first.poll(), || release(&permits));
        assert_eq!(settle(&mut [&mut first, &mut second]), 2);
    });
}

#[test]
fn a_waiter_polled_out_of_turn_loses_no_permit() {
    model(2, || {
        let permits = Permits::default();
        let [mut first, mut second] = two_in_line(&permits);
        both(|| first.poll(), || permits.released.store(2));
        assert_eq!(settle(&mut [&mut first, &mut second]), 2);
    });
}

#[test]
fn a_waiter_whose_permit_was_taken_keeps_its_place() {
    model(2, || {
        let permits = Permits::default();
        let [mut first, mut second] = two_in_line(&permits);
        release(&permits);
        let mut thief = Task::new(acquire(&permits));
        both(|| first.poll(), || thief.poll());
        assert_eq!(settle(&mut [&mut first, &mut second, &mut thief]), 1);
        release(&permits);
        assert_eq!(settle(&mut [&mut first, &mut second, &mut thief]), 2);
        assert!(first.is_done(), "the oldest waiter has one of the two permits");
    });
}

#[test]
fn a_waiter_that_waits_for_something_else_passes_the_turn_on() {
    model(2, || {
        let (permits, never) = (Permits::default(), TVar::new(false));
        let mut picky =
            Task::parked(|tx| acquire(&permits)(tx).and_then(|()| check(never.get(tx))));
        let mut second = Task::parked(acquire(&permits));
        both(|| picky.poll(), || release(&permits));
        assert_eq!(settle(&mut [&mut picky, &mut second]), 1);
    });
}

#[test]
fn a_waiter_woken_by_two_lines_passes_on_the_turn_that_it_does_not_use() {
    model(2, || {
        let (left, right) = (Permits::default(), Permits::default());
        let mut either =
            Task::parked(|tx| tx.or_else(|| acquire(&left)(tx), || acquire(&right)(tx)));
        let mut behind = Task::parked(acquire(&right));
        release(&left);
        both(|| either.poll(), || release(&right));
        assert_eq!(settle(&mut [&mut either, &mut behind]), 2);
    });
}

#[test]
fn a_lone_waiter_has_no_turn_to_pass_to_one_who_is_joining() {
    model(2, || {
        let permits = Permits::default();
        let (mut lone, mut newcomer) =
            (Task::parked(acquire(&permits)), Task::new(acquire(&permits)));
        both(|| newcomer.poll(), || (permits.released.store(2), lone.poll()));
        assert_eq!(settle(&mut [&mut lone, &mut newcomer]), 2);
    });
}
