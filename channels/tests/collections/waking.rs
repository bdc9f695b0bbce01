//! A step wakes its transaction only if it could now give something else, and always then.

use std::task::Poll;

use tvar_channels::{TCounter, TDeque, TMap, TOrdMap, TPriorityQueue};
use tvar_stm::{Retry, TVar, Tx, check};

use crate::support::*;

/// Whether a commit of `other` wakes a transaction that ran `step` and then waited for something else.
fn wakes<A, B>(step: impl Fn(&Tx) -> A, other: impl Fn(&Tx) -> B) -> bool {
    let never = TVar::new(false);
    let mut waiter = Parked::new(|tx| {
        step(tx);
        check(*never.read(tx))
    });
    commit(other);
    waiter.poll_if_woken().is_some()
}

#[test]
fn a_counter_wakes_only_those_who_got_its_value() {
    let _alone = alone();
    let counter = TCounter::new(0);
    let add = |tx: &Tx| counter.add(tx, 1);
    for _first_addition_and_later in 0..2 {
        assert!(!wakes(add, add));
    }
    assert!(!wakes(|tx| counter.set(tx, 100), add));
    assert!(wakes(|tx| (add(tx), counter.get(tx)), add));
    assert!(wakes(|tx| (add(tx), counter.get(tx)), |tx| counter.set(tx, 50)));
    assert!(!wakes(|tx| counter.get(tx), |tx| (counter.add(tx, 0), counter.set(tx, 50))));
}

#[test]
fn a_push_to_a_deque_wakes_its_transaction_only_if_that_has_looked() {
    let _alone = alone();
    let deque = TDeque::new();
    let (front, back) = (|tx: &Tx| deque.push_front(tx, 0), |tx: &Tx| deque.push_back(tx, 1));
    let clear = || commit(|tx| deque.clear(tx));
    assert!(!wakes(|tx| (front(tx), back(tx)), |tx| (front(tx), back(tx))));
    assert!(!wakes(|tx| deque.pop_front(tx), back));
    assert!(!wakes(|tx| deque.clear(tx), front));
    assert!(wakes(|tx| (back(tx), deque.len(tx)), back));
    assert!(wakes(|tx| (front(tx), deque.iter(tx).count()), front));
    clear();
    assert!(wakes(|tx| (back(tx), deque.pop_front(tx)), back));
    assert!(wakes(|tx| (back(tx), deque.get(tx, 1).copied()), |tx| deque.pop_back(tx)));
    assert!(wakes(|tx| (front(tx), deque.pop_back(tx)), front));
}

#[test]
fn a_priority_queue_wakes_only_for_a_new_first_item() {
    let _alone = alone();
    let queue: TPriorityQueue<_, _> = [(50, ()), (40, ())].into_iter().collect();
    let push = |priority| {
        let queue = &queue;
        move |tx: &Tx| queue.push(tx, priority, ())
    };
    assert!(!wakes(push(60), push(1)));
    assert!(!wakes(|tx| queue.pop(tx), push(2)));
    assert!(!wakes(|tx| (push(3)(tx), queue.try_peek(tx).is_some()), push(4)));
    assert!(wakes(|tx| (queue.pop(tx), queue.pop(tx)), push(45)));
    assert!(wakes(|tx| queue.pop(tx), push(70)));
    assert!(wakes(|tx| (push(80)(tx), queue.pop(tx)), push(90)));
    assert!(wakes(|tx| (push(5)(tx), queue.len(tx)), push(6)));
    assert!(wakes(|tx| queue.pop(tx), |tx| queue.pop(tx)));
    assert!(wakes(|tx| queue.is_empty(tx), |tx| queue.clear(tx)));
    assert!(!wakes(|tx| queue.try_pop(tx), |tx| queue.clear(tx)));
    assert!(wakes(|tx| queue.try_pop(tx), push(7)));
}

#[test]
fn whether_a_map_is_empty_depends_on_few_keys() {
    let _alone = alone();
    let map: TMap<u32, ()> = (0..500).map(|key| (key, ())).collect();
    let mut waiter = Parked::new(|tx| check(map.is_empty(tx)));
    let outcomes = Vec::from_iter((0..500).filter_map(|key| {
        commit(|tx| map.remove(tx, &key));
        waiter.poll_if_woken()
    }));
    assert!(outcomes.len() < 150, "{} of 500 removals woke the waiter", outcomes.len());
    assert_eq!(outcomes.last(), Some(&Poll::Ready(())));
}

macro_rules! map_tests {
    ($module:ident, $Map:ident) => {
        mod $module {
            use super::*;

            #[test]
            fn steps_that_return_nothing_wake_nothing() {
                let _alone = alone();
                let map = $Map::from_iter([(0, ()), (1, ())]);
                let insert = |tx: &Tx| map.insert(tx, 2, ());
                let remove = |tx: &Tx| map.remove(tx, &2);
                assert!(!wakes(insert, insert));
                assert!(!wakes(remove, remove));
                assert!(!wakes(|tx| map.clear(tx), insert));
                assert!(wakes(|tx| (map.insert(tx, 3, ()), map.len(tx)), remove));
            }

            #[test]
            fn steps_that_change_nothing_wake_nobody() {
                let _alone = alone();
                let map = $Map::<u32, ()>::new();
                let look = |tx: &Tx| (map.len(tx), map.iter(tx).count());
                assert!(!wakes(look, |tx| (map.clear(tx), map.remove(tx, &0))));
            }

            #[test]
            fn a_value_that_was_found_wakes_for_its_own_key_alone() {
                let _alone = alone();
                let map = $Map::from_iter([(0, 0)]);
                let look = |tx: &Tx| (map.get(tx, &0).copied(), map.modify(tx, &0, |n| *n));
                assert!(!wakes(look, |tx| (1..200).for_each(|key| map.insert(tx, key, 0))));
                assert!(!wakes(look, |tx| (1..200).for_each(|key| map.remove(tx, &key))));
                let undone = |tx: &Tx| tx.nested(|| Err::<(), _>(map.remove(tx, &0)));
                assert!(!wakes(look, |tx| (undone(tx), map.insert(tx, 1, 0))));
                let changes: [&dyn Fn(&Tx); 5] = [
                    &|tx| map.insert(tx, 0, 1),
                    &|tx| map.remove(tx, &0),
                    &|tx| _ = map.take(tx, &0),
                    &|tx| map.retain(tx, |&key, _| key != 0),
                    &|tx| map.clear(tx),
                ];
                for change in changes {
                    assert!(wakes(look, change));
                    commit(|tx| map.insert(tx, 0, 0));
                }
            }

            #[test]
            fn a_removal_wakes_a_reader_of_the_value_wherever_that_has_moved() {
                let _alone = alone();
                let map: $Map<u32, ()> = (0..3000).map(|key| (key, ())).collect();
                let gone = |tx: &Tx| check(map.get(tx, &1500).is_none());
                let mut waiter = Parked::new(gone);
                commit(|tx| (3000..9000).for_each(|key| map.insert(tx, key, ())));
                assert_ne!(waiter.poll_if_woken(), Some(Poll::Ready(())));
                commit(|tx| map.remove(tx, &1500));
                assert_eq!(waiter.poll_if_woken(), Some(Poll::Ready(())));
            }

            /// Its own changes hide the committed buckets or leaves, and may move them.
            #[test]
            fn a_key_wakes_a_transaction_that_has_reshaped_the_map() {
                let _alone = alone();
                for (inserted, removed) in [(60, 0), (1500, 0), (0, 390), (0, 1190)] {
                    for wanted in (1..1200).step_by(194) {
                        let len = removed + 10;
                        let map: $Map<u32, ()> = (0..len).map(|n| (2 * n, ())).collect();
                        let mut waiter = Parked::new(|tx| {
                            (0..inserted).for_each(|n| map.insert(tx, 2 * (len + n), ()));
                            (0..removed).for_each(|n| map.remove(tx, &(2 * (n * 7 % len))));
                            map.get(tx, &wanted).copied().ok_or(Retry)
                        });
                        commit(|tx| map.insert(tx, wanted, ()));
                        assert_eq!(waiter.poll_if_woken(), Some(Poll::Ready(())));
                    }
                }
            }
        }
    };
}

map_tests!(hashed, TMap);
map_tests!(ordered, TOrdMap);
