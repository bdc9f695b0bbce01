//! Waiting for an amount, and waking whole lines. At rest, nobody may be parked who could go on.

use super::harness::{Task, both, model, run, settle};
use crate::embedded::{Amount, Origin};
use crate::{Retry, TVar, Tx, check};

fn amount(initial: usize) -> Amount {
    Amount::new(&Origin::here(), initial)
}

fn take(amount: &Amount, wanted: usize) -> impl Fn(&Tx) -> Result<(), Retry> {
    move |tx| amount.take(tx, wanted)
}

fn add(amount: &Amount, more: usize) {
    assert!(run(|tx| amount.add(tx, more)));
}

#[test]
fn two_additions_at_once_serve_a_waiter_that_needs_both() {
    model(2, || {
        let amount = amount(0);
        let mut task = Task::parked(take(&amount, 2));
        both(|| add(&amount, 1), || add(&amount, 1));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_waiter_cancelled_during_an_addition_passes_the_turn_to_a_larger_one() {
    model(2, || {
        let amount = amount(0);
        let [mut small, mut large] = [1, 2].map(|wanted| Task::parked(take(&amount, wanted)));
        both(|| small.cancel(), || add(&amount, 2));
        assert_eq!(settle(&mut [&mut large]), 1);
    });
}

#[test]
fn a_waiter_that_is_overtaken_leaves_the_rest_to_a_smaller_one() {
    model(2, || {
        let amount = amount(0);
        let [mut large, mut small] = [3, 1].map(|wanted| Task::parked(take(&amount, wanted)));
        add(&amount, 3);
        let (_, overtook) = both(|| large.poll(), || run(|tx| amount.take(tx, 1).is_ok()));
        assert_eq!(settle(&mut [&mut small]), usize::from(overtook));
    });
}

#[test]
fn a_waiter_that_has_enough_misses_no_fall() {
    model(2, || {
        let amount = amount(1);
        let mut task = Task::new(|tx| check(amount.take(tx, 1).is_err()));
        both(|| task.poll(), || run(|tx| amount.take(tx, 1).is_ok()));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn waking_all_misses_nobody_who_is_joining_the_line() {
    model(2, || {
        let (gate, open) = (TVar::new(()), TVar::new(false));
        let pass = |tx: &Tx| gate.wait_in_turn(tx, 0, || open.get(tx));
        let (_neglected, mut task) = (Task::parked(pass), Task::new(pass));
        both(|| task.poll(), || run(|tx| (open.write(tx, true), gate.wake_all(tx))));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}
