use std::cell::RefCell;
use std::sync::Barrier;
use std::task::Poll;
use std::thread;

use proptest::prelude::*;
use tvar_channels::TCounter;
use tvar_stm::{Tx, abort, check, try_atomically};

use crate::support::*;

/// Has `threads` threads add 1, with all their attempts open at once, and checks that none reran.
fn add_at_once(counter: &TCounter, threads: usize) {
    let all_added = Barrier::new(threads);
    let add = || {
        let attempts = std::cell::Cell::new(0);
        commit(|tx| {
            counter.add(tx, 1);
            if attempts.replace(attempts.get() + 1) == 0 {
                all_added.wait();
            }
        });
        // No thread exits until all have committed, so all their shares are still there.
        all_added.wait();
        attempts.get()
    };
    thread::scope(|scope| {
        let adders: Vec<_> = (0..threads).map(|_| scope.spawn(add)).collect();
        adders.into_iter().for_each(|adder| assert_eq!(adder.join().unwrap(), 1));
    });
}

#[test]
fn behaves_like_a_wrapping_integer_with_rollbacks() {
    let _alone = alone();
    let apply =
        |tx: &Tx, counter: &TCounter, model: &mut i64, &(operation, n): &(u8, i64)| match operation
        {
            0 => {
                counter.set(tx, n);
                *model = n;
            }
            1 => assert_eq!(counter.get(tx), *model),
            _ => {
                counter.add(tx, n);
                *model = model.wrapping_add(n);
            }
        };
    check_against_model((0..6u8, any::<i64>()), apply, |tx, counter, model| {
        assert_eq!(counter.get(tx), *model);
    });
}

#[test]
fn overlapping_additions_never_conflict() {
    let _alone = alone();
    let counter = TCounter::new(0);
    add_at_once(&counter, 100);
    add_at_once(&counter, 100);
    assert_eq!(commit(|tx| counter.get(tx)), 200);
}

#[test]
fn a_reader_conflicts_with_the_first_addition_of_a_thread() {
    let _alone = alone();
    let counter = TCounter::new(0);
    assert!(conflicts(|tx| counter.get(tx), |tx| counter.add(tx, 1)));
    assert!(conflicts(|tx| counter.get(tx), |tx| counter.add(tx, 1)));
}

#[test]
fn an_addition_is_not_lost_to_a_concurrent_set() {
    let _alone = alone();
    let counter = TCounter::new(0);
    conflicts(|tx| counter.add(tx, 1), |tx| counter.set(tx, 10));
    assert_eq!(commit(|tx| counter.get(tx)), 11);
}

#[test]
fn a_waiter_is_woken_by_a_thread_that_it_has_never_seen() {
    let _alone = alone();
    let counter = TCounter::new(0);
    let mut waiter = Parked::new(|tx| check(counter.get(tx) == 1));
    on_another_thread(|| {
        try_atomically(|tx| abort::<(), _>(counter.add(tx, 5))).wait().unwrap_err();
        commit(|tx| counter.add(tx, 1));
    });
    assert_eq!(waiter.poll_if_woken(), Some(Poll::Ready(())));
}

#[test]
fn concurrent_transfers_keep_their_sum() {
    let _alone = alone();
    let (from, to) = (TCounter::new(6000), TCounter::new(0));
    let transfer = |tx: &Tx| {
        from.add(tx, -1);
        to.add(tx, 1);
    };
    thread::scope(|threads| {
        let movers = [(); 3].map(|()| threads.spawn(|| (0..2000).for_each(|_| commit(transfer))));
        while !movers.iter().all(|mover| mover.is_finished()) {
            assert_eq!(commit(|tx| from.get(tx) + to.get(tx)), 6000);
        }
    });
    assert_eq!(commit(|tx| (from.get(tx), to.get(tx))), (0, 6000));
}

#[test]
fn a_thread_can_add_while_it_exits() {
    struct AddOnDrop(TCounter);
    impl Drop for AddOnDrop {
        fn drop(&mut self) {
            commit(|tx| self.0.add(tx, 1));
        }
    }
    thread_local! {
        static EARLY: RefCell<Option<AddOnDrop>> = const { RefCell::new(None) };
        static LATE: RefCell<Option<AddOnDrop>> = const { RefCell::new(None) };
    }
    let _alone = alone();
    let counter = TCounter::new(0);
    on_another_thread(|| {
        // One of these outlives the counter's own thread-local, whichever way the order goes.
        EARLY.set(Some(AddOnDrop(counter.clone())));
        commit(|tx| counter.add(tx, 1));
        LATE.set(Some(AddOnDrop(counter.clone())));
    });
    assert_eq!(commit(|tx| counter.get(tx)), 3);
}

#[test]
fn memory_returns_after_a_burst_of_threads_and_on_drop() {
    let _alone = alone();
    let counters = [TCounter::new(0), TCounter::new(0)];
    counters.iter().for_each(|counter| add_at_once(counter, 300));
    let [kept, dropped] = counters;
    let freed_by = |action: Box<dyn FnOnce() + '_>| {
        let before = allocated();
        action();
        before.saturating_sub(allocated())
    };
    commit(|tx| TCounter::new(0).add(tx, 1));
    let by_adding = freed_by(Box::new(|| commit(|tx| kept.add(tx, 1))));
    let by_dropping = freed_by(Box::new(|| drop(dropped)));
    assert!(by_adding > 300 * 100 && by_dropping > 300 * 100, "{by_adding}, {by_dropping}");
    assert_eq!(commit(|tx| kept.get(tx)), 301);
}

#[test]
fn an_addition_that_overlaps_the_freeing_of_shares_is_neither_rerun_nor_lost() {
    let _alone = alone();
    let counter = TCounter::new(0);
    add_at_once(&counter, 200);
    let add = |tx: &Tx| counter.add(tx, 1);
    assert!(!conflicts(add, add));
    assert_eq!(commit(|tx| counter.get(tx)), 202);
    commit(add);
    assert_eq!(commit(|tx| counter.get(tx)), 203);
}

#[test]
fn a_first_addition_followed_by_get_conflicts_with_another_threads_first() {
    let _alone = alone();
    let counter = TCounter::new(0);
    let draw = |tx: &Tx| {
        counter.add(tx, 1);
        counter.get(tx)
    };
    assert!(conflicts(draw, draw), "both drew the same number");
}

#[test]
fn a_waiter_that_has_added_is_woken_by_another_threads_first_addition() {
    let _alone = alone();
    let counter = TCounter::new(0);
    let mut second = Parked::new(|tx| {
        counter.add(tx, 1);
        check(counter.get(tx) >= 2)
    });
    on_another_thread(|| commit(|tx| counter.add(tx, 1)));
    assert_eq!(second.poll_if_woken(), Some(Poll::Ready(())));
}

#[test]
fn load_is_a_transaction_of_its_own() {
    let _alone = alone();
    let counter = TCounter::new(2);
    on_another_thread(|| commit(|tx| counter.add(tx, 3)));
    assert_eq!(counter.load(), 5);
}

#[test]
#[should_panic = "use `get(tx)` instead"]
fn load_inside_a_transaction_panics() {
    let _alone = alone();
    commit(|_| TCounter::new(0).load());
}
