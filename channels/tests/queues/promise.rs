use crate::harness::{Task, copies};
use crate::support::{alone, check_against_model, commit};
use std::cell::OnceCell;
use std::sync::Arc;
use tvar_channels::TPromise;
use tvar_stm::atomically;

#[test]
fn behaves_like_a_once_cell() {
    let _alone = alone();
    check_against_model(
        0..1000,
        |tx, promise: &TPromise<i32>, model: &mut OnceCell<i32>, &value| {
            assert_eq!(promise.set(tx, value), model.set(value));
        },
        |tx, promise, model| {
            assert_eq!((promise.get(tx).ok(), promise.try_get(tx)), (model.get(), model.get()));
            assert_eq!(promise.is_set(tx), model.get().is_some());
        },
    );
}

#[test]
fn setting_wakes_every_reader() {
    let _alone = alone();
    let promise = TPromise::new();
    let readers: Vec<_> = (0..50).map(|_| Task::waiting(|tx| promise.get(tx).copied())).collect();
    commit(|tx| promise.set(tx, 7)).unwrap();
    assert!(readers.into_iter().all(|reader| reader.finish() == 7));
}

#[test]
fn one_of_many_racing_setters_wins_and_all_read_its_value() {
    let _alone = alone();
    let promises: Vec<_> = (0..500).map(|_| TPromise::new()).collect();
    let race = |me: usize| -> usize {
        let won = |promise: &&TPromise<usize>| {
            let won = commit(|tx| promise.set(tx, me)).is_ok();
            assert_eq!(atomically(|tx| promise.get(tx).copied()).wait() == me, won);
            won
        };
        promises.iter().filter(won).count()
    };
    let wins = std::thread::scope(|threads| {
        [0, 1, 2].map(|me| threads.spawn(move || race(me))).map(|racer| racer.join().unwrap())
    });
    assert_eq!(wins.iter().sum::<usize>(), promises.len());
}

#[test]
fn the_value_is_dropped_with_the_last_handle() {
    let _alone = alone();
    let (promise, token) = (TPromise::new(), Arc::new(()));
    for _ in 0..2 {
        _ = commit(|tx| promise.set(tx, token.clone()));
    }
    drop(promise.clone());
    assert_eq!(copies(&token), 1);
    drop(promise);
    assert_eq!(copies(&token), 0);
}
