use crate::harness::{assert_delivers_in_order, copies, now, undone};
use crate::support::{alone, check_against_model, commit, conflicts};
use proptest::prelude::*;
use std::collections::VecDeque;
use std::sync::Arc;
use tvar_channels::TDeque;
use tvar_stm::{Tx, atomically};

#[derive(Clone, Debug)]
enum Op {
    PushFront(u32, u32),
    PushBack(u32, u32),
    PopFront(u32),
    PopBack(u32),
    Set(usize, u32),
    Insert(usize, u32),
    Remove(usize),
    Retain(u32),
    Truncate(usize),
    Clear,
}

fn apply(tx: &Tx, deque: &TDeque<u32>, model: &mut VecDeque<u32>, op: &Op) {
    let len = model.len();
    let near = |index: usize| index % (len + 2);
    match *op {
        Op::PushFront(from, count) => {
            (from..from + count).for_each(|n| _ = (deque.push_front(tx, n), model.push_front(n)));
        }
        Op::PushBack(from, count) => {
            (from..from + count).for_each(|n| _ = (deque.push_back(tx, n), model.push_back(n)));
        }
        Op::PopFront(count) => {
            (0..count).for_each(|_| assert_eq!(deque.pop_front(tx).ok(), model.pop_front()));
        }
        Op::PopBack(count) => {
            (0..count).for_each(|_| assert_eq!(deque.pop_back(tx).ok(), model.pop_back()));
        }
        Op::Set(index, value) => {
            let expected = model.get_mut(near(index)).map(|item| *item = value).ok_or(value);
            assert_eq!(deque.set(tx, near(index), value), expected);
        }
        Op::Insert(index, value) => {
            let expected = (near(index) <= len).then(|| model.insert(near(index), value));
            assert_eq!(deque.insert(tx, near(index), value), expected.ok_or(value));
        }
        Op::Remove(index) => assert_eq!(deque.remove(tx, near(index)), model.remove(near(index))),
        Op::Retain(n) => _ = (deque.retain(tx, |x| x % n != 0), model.retain(|x| x % n != 0)),
        Op::Truncate(len) => _ = (deque.truncate(tx, near(len)), model.truncate(near(len))),
        Op::Clear => _ = (deque.clear(tx), model.clear()),
    }
}

fn compare(tx: &Tx, deque: &TDeque<u32>, model: &VecDeque<u32>) {
    let middle = model.len() / 2;
    assert!(deque.iter(tx).eq(model));
    assert!(
        deque.iter(tx).skip(middle).take(20).rev().eq(model.iter().skip(middle).take(20).rev())
    );
    assert_eq!((deque.front(tx), deque.back(tx)), (model.front(), model.back()));
    assert_eq!((deque.len(tx), deque.is_empty(tx)), (model.len(), model.is_empty()));
    for index in [middle, model.len(), usize::MAX] {
        assert_eq!(deque.get(tx, index), model.get(index));
    }
}

#[test]
fn behaves_like_a_vec_deque() {
    let _alone = alone();
    let count = || prop_oneof![8 => 1..5u32, 3 => 5..30u32, 1 => 100..160u32];
    let (value, index) = (|| 0..1_000_000u32, || 0..1000usize);
    let operation = prop_oneof![
        10 => (value(), count()).prop_map(|(from, n)| Op::PushFront(from, n)),
        10 => (value(), count()).prop_map(|(from, n)| Op::PushBack(from, n)),
        8 => count().prop_map(Op::PopFront),
        8 => count().prop_map(Op::PopBack),
        3 => (index(), value()).prop_map(|(index, value)| Op::Set(index, value)),
        3 => (index(), value()).prop_map(|(index, value)| Op::Insert(index, value)),
        3 => index().prop_map(Op::Remove),
        1 => (1..9u32).prop_map(Op::Retain),
        1 => prop_oneof![index().prop_map(Op::Truncate), Just(Op::Clear)],
    ];
    check_against_model(operation, apply, compare);
}

#[test]
fn a_collected_deque_of_any_size_works_at_both_ends() {
    let _alone = alone();
    for len in [0, 1, 7, 8, 9, 119, 120, 121, 1912, 1913, 2500] {
        let (deque, mut model): (TDeque<_>, VecDeque<_>) = ((0..len).collect(), (0..len).collect());
        for op in [Op::PushBack(7, 20), Op::PushFront(7, 20), Op::PopFront(len), Op::PopBack(41)] {
            commit(|tx| compare(tx, &deque, &model));
            model = commit(|tx| {
                let mut model = model.clone();
                apply(tx, &deque, &mut model, &op);
                model
            });
        }
        assert!(commit(|tx| deque.is_empty(tx)));
    }
}

#[test]
fn nothing_is_lost_doubled_or_reordered_in_either_direction() {
    let _alone = alone();
    let deque = TDeque::new();
    assert_delivers_in_order(
        |item| commit(|tx| deque.push_back(tx, item)),
        || atomically(|tx| deque.pop_front(tx)).wait(),
    );
    assert_delivers_in_order(
        |item| commit(|tx| deque.push_front(tx, item)),
        || atomically(|tx| deque.pop_back(tx)).wait(),
    );
}

#[test]
fn the_two_ends_do_not_conflict() {
    let _alone = alone();
    let deque: TDeque<u32> = (0..2).collect();
    let front =
        |tx: &Tx, push| if push { deque.push_front(tx, 0) } else { _ = deque.pop_front(tx) };
    let back = |tx: &Tx, push| if push { deque.push_back(tx, 0) } else { _ = deque.pop_back(tx) };
    // Grows, slides each way and shrinks, far enough to cross nodes of three levels.
    for pushes in [(true, true), (false, true), (true, false), (false, false)] {
        for step in 0..75 {
            assert!(!conflicts(|tx| front(tx, pushes.0), |tx| back(tx, pushes.1)), "step {step}");
            assert!(!conflicts(|tx| back(tx, pushes.1), |tx| front(tx, pushes.0)), "step {step}");
        }
    }
    assert_eq!(commit(|tx| deque.len(tx)), 2);
}

/// Whatever two transactions do to a short deque, wherever it lies in the tree, the result is that
/// of running the one that commits first before the other.
#[test]
fn racing_at_the_ends_of_a_short_deque_is_serializable() {
    let _alone = alone();
    let steps =
        [Op::PushFront(10, 1), Op::PushBack(20, 1), Op::PopFront(1), Op::PopBack(2), Op::Clear];
    let run = |tx: &Tx, deque: &TDeque<u32>, step: &Op| match *step {
        Op::PushFront(value, _) => deque.push_front(tx, value),
        Op::PushBack(value, _) => deque.push_back(tx, value),
        Op::PopFront(_) => _ = deque.try_pop_front(tx),
        Op::PopBack(_) => _ = (deque.try_pop_back(tx), deque.try_pop_back(tx)),
        _ => deque.clear(tx),
    };
    for (offset, len) in [0, 7, 8, 23].into_iter().flat_map(|at| (0..4).map(move |len| (at, len))) {
        for (slow, fast) in steps.iter().flat_map(|a| steps.iter().map(move |b| (a, b))) {
            let [raced, serial]: [TDeque<u32>; 2] = [(); 2].map(|()| (0..offset + len).collect());
            commit(|tx| (0..offset).for_each(|_| _ = (raced.pop_front(tx), serial.pop_front(tx))));
            conflicts(|tx| run(tx, &raced, slow), |tx| run(tx, &raced, fast));
            commit(|tx| [fast, slow].map(|step| run(tx, &serial, step)));
            commit(|tx| compare(tx, &raced, &serial.iter(tx).copied().collect()));
        }
    }
}

#[test]
fn an_item_is_dropped_when_popped_replaced_undone_cleared_or_left() {
    let _alone = alone();
    let token = Arc::new(());
    let deque: TDeque<_> = (0..300).map(|_| token.clone()).collect();
    undone(|tx| (0..50).for_each(|_| deque.push_front(tx, token.clone())));
    commit(|tx| deque.set(tx, 5, token.clone())).unwrap();
    for left in (10..300).rev() {
        now(|tx| if left % 3 == 0 { deque.pop_back(tx) } else { deque.pop_front(tx) });
        assert_eq!(copies(&token), left);
    }
    commit(|tx| (deque.clear(tx), deque.push_back(tx, token.clone())));
    assert_eq!(copies(&token), 1);
    drop(deque);
    assert_eq!(copies(&token), 0);
}
