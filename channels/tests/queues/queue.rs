use crate::harness::{Task, assert_delivers_in_order, copies, now, undone};
use crate::support::{alone, check_against_model, commit, conflicts};
use proptest::prelude::*;
use std::collections::VecDeque;
use std::fmt::Debug;
use std::sync::Arc;
use tvar_channels::TQueue;
use tvar_stm::{Tx, atomically, check};

#[derive(Clone, Debug)]
enum Op {
    Push(u32, u32),
    PushFront(u32, u32),
    Pop(u32),
    Drain,
    Clear,
}

/// `CAPACITY` 0 stands for no bound.
struct Subject<T, const CAPACITY: usize>(TQueue<T>);

impl<T: Send + Sync + 'static, const CAPACITY: usize> Default for Subject<T, CAPACITY> {
    fn default() -> Self {
        Subject(if CAPACITY == 0 { TQueue::new() } else { TQueue::bounded(CAPACITY) })
    }
}

fn check_model<T, const CAPACITY: usize>(item: fn(u32) -> T)
where
    T: Clone + Debug + PartialEq + Send + Sync + 'static,
{
    let count = || prop_oneof![6 => 1..5u32, 2 => 5..40u32, 1 => 40..140u32];
    let operation = prop_oneof![
        10 => (0..1_000_000u32, count()).prop_map(|(from, n)| Op::Push(from, n)),
        6 => (0..1_000_000u32, count()).prop_map(|(from, n)| Op::PushFront(from, n)),
        16 => count().prop_map(Op::Pop),
        1 => prop_oneof![Just(Op::Drain), Just(Op::Clear)],
    ];
    let is_full = |model: &VecDeque<T>| CAPACITY != 0 && model.len() == CAPACITY;
    let apply = |tx: &Tx,
                 Subject(queue): &Subject<T, CAPACITY>,
                 model: &mut VecDeque<T>,
                 op: &Op| {
        match *op {
            Op::Push(from, count) | Op::PushFront(from, count) => {
                for n in from..from + count {
                    let pushed = match (op, n % 2) {
                        (Op::Push(..), 0) => queue.push(tx, item(n)).is_ok(),
                        (Op::Push(..), _) => queue.try_push(tx, item(n)).is_ok(),
                        (_, 0) => queue.push_front(tx, item(n)).is_ok(),
                        _ => queue.try_push_front(tx, item(n)).is_ok(),
                    };
                    assert_eq!(pushed, !is_full(model));
                    match op {
                        _ if !pushed => break,
                        Op::Push(..) => model.push_back(item(n)),
                        _ => model.push_front(item(n)),
                    }
                }
            }
            Op::Pop(count) => {
                for n in 0..count.min(model.len() as u32 + 2) {
                    let popped = if n % 2 == 0 { queue.pop(tx).ok() } else { queue.try_pop(tx) };
                    assert_eq!(popped, model.pop_front());
                }
            }
            Op::Drain => assert_eq!(queue.drain(tx), Vec::from(std::mem::take(model))),
            Op::Clear => _ = (queue.clear(tx), model.clear()),
        }
    };
    check_against_model(operation, apply, |tx, Subject(queue), model| {
        assert_eq!((queue.peek(tx).ok(), queue.try_peek(tx)), (model.front(), model.front()));
        assert_eq!(queue.len(tx), model.len());
        assert!(queue.iter(tx).eq(model));
        assert_eq!((queue.is_empty(tx), queue.is_full(tx)), (model.is_empty(), is_full(model)));
    });
}

#[test]
fn behaves_like_a_vec_deque() {
    let _alone = alone();
    check_model::<_, 0>(|n| n);
    check_model::<_, 0>(|n| n.to_string());
    check_model::<_, 1>(|n| n);
    check_model::<_, 5>(|n| [n; 32]);
    check_model::<_, 50>(|n| n.to_string());
}

#[test]
fn nothing_is_lost_doubled_or_reordered() {
    let _alone = alone();
    for queue in [TQueue::new(), TQueue::bounded(1), TQueue::bounded(40), TQueue::bounded(300)] {
        assert_delivers_in_order(
            |item| atomically(|tx| queue.push(tx, Box::new(item))).wait(),
            || *atomically(|tx| queue.pop(tx)).wait(),
        );
    }
    let plain = TQueue::new();
    assert_delivers_in_order(
        |item| atomically(|tx| plain.push(tx, item)).wait(),
        || atomically(|tx| plain.pop(tx)).wait(),
    );
}

#[test]
fn items_pushed_at_the_front_by_other_threads_are_not_lost() {
    let _alone = alone();
    let queue = TQueue::bounded(70);
    let mut received: Vec<u32> = std::thread::scope(|threads| {
        threads.spawn(|| (0..3000).for_each(|n| atomically(|tx| queue.push(tx, n)).wait()));
        threads
            .spawn(|| (3000..6000).for_each(|n| atomically(|tx| queue.push_front(tx, n)).wait()));
        (0..6000).map(|_| atomically(|tx| queue.pop(tx)).wait()).collect()
    });
    assert!(received.iter().filter(|&&n| n < 3000).is_sorted());
    received.sort_unstable();
    assert!(received.into_iter().eq(0..6000));
}

#[test]
fn a_push_and_a_pop_do_not_conflict() {
    let _alone = alone();
    // The lengths and the number of rounds make both sides cross every kind of ring boundary.
    for (len, capacity) in [(2, 4), (4, 6), (31, 33), (36, 1000), (200, 202)] {
        let queue = TQueue::bounded(capacity);
        (0..len).for_each(|n| now(|tx| queue.push(tx, Box::new(n))));
        let push = |tx: &Tx| queue.push(tx, Box::new(0)).unwrap();
        let pop = |tx: &Tx| queue.pop(tx).unwrap();
        for round in 0..210 {
            assert!(!conflicts(pop, push), "a push disturbed pop {round} at length {len}");
        }
        for round in 0..210 {
            assert!(!conflicts(push, pop), "a pop disturbed push {round} at length {len}");
        }
        assert_eq!(commit(|tx| queue.len(tx)), len);
    }
}

#[test]
fn a_push_at_the_front_takes_the_last_place_from_a_running_push() {
    let _alone = alone();
    let queue = TQueue::bounded(2);
    now(|tx| queue.push(tx, 1));
    assert!(conflicts(|tx| queue.try_push(tx, 2), |tx| queue.push_front(tx, 0)));
    assert_eq!(commit(|tx| queue.drain(tx)), [0, 1]);
}

#[test]
fn a_push_is_not_lost_to_a_pop_that_empties_and_shrinks_the_queue() {
    let _alone = alone();
    let queue = TQueue::new();
    for pop_first in [true, false] {
        (0..10).for_each(|n| now(|tx| queue.push(tx, n)));
        (0..9).for_each(|_| _ = now(|tx| queue.pop(tx)));
        let (pop, push) = (|tx: &Tx| queue.pop(tx), |tx: &Tx| queue.push(tx, 10));
        _ = if pop_first { conflicts(pop, push) } else { conflicts(push, pop) };
        assert_eq!(commit(|tx| queue.drain(tx)), [10]);
    }
}

#[test]
fn exactly_capacity_items_fit_after_a_drain() {
    let _alone = alone();
    for capacity in [1, 4, 5, 33, 200] {
        let queue = TQueue::bounded(capacity);
        for _ in 0..3 {
            let fitted = (0..).take_while(|&n| commit(|tx| queue.try_push(tx, n).is_ok())).count();
            assert_eq!(fitted, capacity);
            assert!(commit(|tx| queue.drain(tx)).into_iter().eq(0..capacity));
        }
    }
}

#[test]
fn the_largest_capacity_works() {
    let _alone = alone();
    let queue = TQueue::bounded(usize::MAX);
    now(|tx| (0..9).try_for_each(|n| queue.push_front(tx, n).and(queue.push(tx, n))));
    assert_eq!((commit(|tx| queue.len(tx)), queue.capacity()), (18, Some(usize::MAX)));
}

#[test]
fn draining_an_empty_queue_wakes_nobody() {
    let _alone = alone();
    let queue = TQueue::<u8>::bounded(2);
    let consumer = Task::waiting(|tx| queue.pop(tx));
    let watcher = Task::waiting(|tx| check(queue.len(tx) > 0));
    commit(|tx| (queue.drain(tx), queue.clear(tx), queue.try_pop(tx)));
    assert!(!consumer.is_woken() && !watcher.is_woken());
}

#[test]
fn an_item_is_dropped_when_popped_undone_or_left_in_the_queue() {
    let _alone = alone();
    let (queue, token) = (TQueue::new(), Arc::new(()));
    (0..300).for_each(|_| now(|tx| queue.push(tx, token.clone())));
    undone(|tx| (0..300).try_for_each(|_| queue.push(tx, token.clone()))).unwrap();
    for left in (100..300).rev() {
        now(|tx| queue.pop(tx));
        assert_eq!(copies(&token), left);
    }
    drop(queue);
    assert_eq!(copies(&token), 0);
}

/// Long enough to keep its plain items in cells.
fn long_queue() -> TQueue<u32> {
    let queue = TQueue::new();
    commit(|tx| (0..300).for_each(|n| queue.push(tx, n).unwrap()));
    queue
}

#[test]
fn a_push_that_loses_a_race_in_a_long_queue_leaves_no_trace() {
    let _alone = alone();
    let (queue, attempts) = (long_queue(), std::cell::Cell::new(0));
    commit(|tx| {
        attempts.set(attempts.get() + 1);
        queue.push(tx, 1000 + attempts.get()).unwrap();
        if attempts.get() == 1 {
            std::thread::scope(|scope| _ = scope.spawn(|| commit(|tx| queue.push(tx, 7).unwrap())));
        }
    });
    assert_eq!(commit(|tx| queue.drain(tx))[299..], [299, 7, 1002]);
}

#[test]
fn an_old_snapshot_of_a_long_queue_keeps_an_item_that_has_been_replaced() {
    let _alone = alone();
    let queue = long_queue();
    commit(|tx| (0..260).for_each(|_| _ = queue.pop(tx)));
    let replace_first = || commit(|tx| (queue.pop(tx).unwrap(), queue.push_front(tx, 7).unwrap()));
    commit(|tx| {
        std::thread::scope(|scope| _ = scope.spawn(replace_first));
        assert_eq!(queue.peek(tx), Ok(&260));
    });
    assert_eq!(commit(|tx| queue.drain(tx))[..2], [7, 261]);
}

#[test]
fn a_collected_queue_holds_its_items_and_works_like_any_other() {
    let _alone = alone();
    for len in [0, 1, 4, 5, 32, 33, 200] {
        let queue: TQueue<_> = (0..len).map(Box::new).collect();
        now(|tx| (len..len + 40).try_for_each(|n| queue.push(tx, Box::new(n))));
        now(|tx| queue.push_front(tx, Box::new(-1)));
        assert!(commit(|tx| queue.drain(tx)).into_iter().eq((-1..len + 40).map(Box::new)));
    }
}
