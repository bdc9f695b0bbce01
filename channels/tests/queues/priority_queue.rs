use crate::harness::{assert_delivers_in_order, copies, now};
use crate::support::{alone, check_against_model, commit};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use tvar_channels::TPriorityQueue;
use tvar_stm::atomically;

/// Each item's value is its order of arrival.
type Model = (BinaryHeap<(u8, Reverse<u32>)>, u32);

#[test]
fn behaves_like_a_binary_heap_with_ties_in_order_of_arrival() {
    let _alone = alone();
    check_against_model(
        (0..100, 0..5u8),
        |tx, queue: &TPriorityQueue<u8, u32>, (heap, arrivals): &mut Model, &(op, priority)| {
            if op == 0 {
                queue.clear(tx);
                heap.clear();
            } else if op < 65 {
                *arrivals += 1;
                queue.push(tx, priority, *arrivals);
                heap.push((priority, Reverse(*arrivals)));
            } else {
                let popped = if op % 2 == 0 { queue.pop(tx).ok() } else { queue.try_pop(tx) };
                assert_eq!(popped, heap.pop().map(|(priority, value)| (priority, value.0)));
            }
        },
        |tx, queue, (heap, _)| {
            assert_eq!(queue.peek(tx).ok(), heap.peek().map(|(priority, n)| (priority, &n.0)));
            assert_eq!((queue.len(tx), queue.is_empty(tx)), (heap.len(), heap.is_empty()));
        },
    );
}

#[test]
fn nothing_is_lost_doubled_or_reordered_within_a_priority() {
    let _alone = alone();
    let queue = TPriorityQueue::new();
    assert_delivers_in_order(
        |item| commit(|tx| queue.push(tx, item.0 / 2, item)),
        || atomically(|tx| queue.pop(tx)).wait().1,
    );
}

#[test]
fn an_item_is_dropped_when_popped_or_left() {
    let _alone = alone();
    let (queue, token) = (TPriorityQueue::new(), Arc::new(()));
    (0..100).for_each(|n| commit(|tx| queue.push(tx, n % 7, token.clone())));
    for left in (40..100).rev() {
        now(|tx| queue.pop(tx));
        assert_eq!(copies(&token), left);
    }
    drop(queue);
    assert_eq!(copies(&token), 0);
}

#[test]
fn collecting_and_iterating_keep_the_order_of_pops() {
    let _alone = alone();
    let queue: TPriorityQueue<_, _> = (0..2000).map(|n| (n * 7 % 10, n)).collect();
    let mut expected = Vec::from_iter((0..2000).map(|n| (n * 7 % 10, n)));
    expected.sort_by_key(|&(priority, _)| Reverse(priority));
    commit(|tx| {
        for (item, expected) in queue.iter(tx).zip(&expected) {
            assert_eq!(((*item.0, *item.1), queue.try_pop(tx)), (*expected, Some(*expected)));
        }
        assert_eq!((queue.len(tx), queue.iter(tx).count()), (0, 0));
    });
}
