//! What is particular to `TOrdMap`.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::thread;

use proptest::prelude::*;
use tvar_channels::TOrdMap;
use tvar_stm::{Retry, Tx, atomically};

use crate::support::*;

#[derive(Debug)]
enum Operation {
    Insert {
        from: u32,
        count: u32,
        stride: u32,
    },
    Pop {
        first: bool,
        count: u32,
    },
    /// Bit `n % 8` of `ends` says which end yields the nth item.
    Range {
        bounds: (Bound<u32>, Bound<u32>),
        ends: u8,
    },
}

fn operation() -> impl Strategy<Value = Operation> {
    let bound = |kind: usize, key| [Included(key), Excluded(key), Unbounded][kind];
    prop_oneof![
        (0..1000u32, 0..150u32, 1..4u32).prop_map(|(from, count, stride)| Operation::Insert {
            from,
            count,
            stride
        }),
        (any::<bool>(), 0..60u32).prop_map(|(first, count)| Operation::Pop { first, count }),
        (0..1000u32, 1..200u32, 0..3usize, 0..3usize, prop_oneof![Just(0), Just(255), any::<u8>()])
            .prop_map(move |(start, width, low, high, ends)| Operation::Range {
                bounds: (bound(low, start), bound(high, start + width)),
                ends
            }),
    ]
}

fn apply(tx: &Tx, map: &TOrdMap<u32, u32>, model: &mut BTreeMap<u32, u32>, step: &Operation) {
    match *step {
        Operation::Insert { from, count, stride } => {
            for key in (0..count).map(|n| from + n * stride) {
                assert_eq!(map.replace(tx, key, count).copied(), model.insert(key, count));
            }
        }
        Operation::Pop { first, count } => (0..count).for_each(|_| {
            let (got, expected) = match first {
                true => (map.pop_first(tx), model.pop_first()),
                false => (map.pop_last(tx), model.pop_last()),
            };
            assert_eq!(got.map(|(key, value)| (*key, *value)), expected);
        }),
        Operation::Range { bounds, ends } => {
            let (mut got, mut expected) = (map.range(tx, bounds), model.range(bounds));
            for n in 0..expected.clone().count() + 8 {
                match ends >> (n % 8) & 1 {
                    0 => assert_eq!(got.next(), expected.next()),
                    _ => assert_eq!(got.next_back(), expected.next_back()),
                }
            }
        }
    }
}

#[test]
fn ranges_and_ends_behave_like_std_with_rollbacks() {
    let _alone = alone();
    check_against_model(operation(), apply, |tx, map, model| {
        assert!(map.iter(tx).eq(model));
        assert_eq!(map.len(tx), model.len());
        assert_eq!(map.first_key_value(tx), model.first_key_value());
        assert_eq!(map.last_key_value(tx), model.last_key_value());
    });
}

#[test]
fn a_range_conflicts_with_inserts_inside_it_but_not_far_away() {
    let _alone = alone();
    let map: TOrdMap<u32, ()> = (0..5000).map(|key| (key * 10, ())).collect();
    let count = |tx: &Tx| map.range(tx, 1001..1400).count();
    assert!(!conflicts(count, |tx| map.insert(tx, 60_000, ())));
    for key in (1001..1400).step_by(10) {
        assert!(conflicts(count, |tx| map.insert(tx, key, ())), "missed {key}");
    }
}

#[test]
fn a_consumer_pops_what_a_producer_appends_in_order() {
    let _alone = alone();
    let map = TOrdMap::new();
    thread::scope(|threads| {
        threads.spawn(|| (0..3000).for_each(|key| commit(|tx| map.insert(tx, key, ()))));
        for key in 0..3000 {
            assert_eq!(atomically(|tx| Ok(*map.pop_first(tx).ok_or(Retry)?.0)).wait(), key);
        }
    });
}

#[test]
fn ranges_take_borrowed_bounds() {
    let _alone = alone();
    let map: TOrdMap<_, _> = ["ant", "bee", "cat"].map(String::from).into_iter().zip(0..).collect();
    let bounds = (Included("b"), Excluded("c"));
    commit(|tx| assert!(map.range::<str, _>(tx, bounds).map(|(_, n)| *n).eq([1])));
}

#[test]
#[should_panic = "swap the bounds"]
fn a_backward_range_panics() {
    let _alone = alone();
    let map = TOrdMap::<u32, ()>::new();
    commit(|tx| map.range(tx, (Included(2), Included(1))).count());
}

/// Deep enough for inner nodes to split, join and borrow, on either side.
#[test]
fn a_deep_tree_keeps_its_order_while_it_grows_and_shrinks() {
    const KEYS: u32 = 16_001;
    let _alone = alone();
    for stride in [1, KEYS - 1, 7919] {
        let (map, mut model) = (TOrdMap::new(), BTreeMap::new());
        let keys = Vec::from_iter((0..KEYS).map(|n| n * stride % KEYS));
        commit(|tx| (0..KEYS).for_each(|n| map.insert(tx, n * 761 % KEYS, ())));
        model.extend((0..KEYS).map(|key| (key, ())));
        for keys in keys.chunks(2000) {
            commit(|tx| keys.iter().for_each(|key| assert!(map.take(tx, key).is_some())));
            keys.iter().for_each(|key| _ = model.remove(key));
            commit(|tx| assert!(map.keys(tx).rev().eq(model.keys().rev())));
        }
    }
}
