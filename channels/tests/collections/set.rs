use std::collections::BTreeSet;
use std::thread;

use tvar_channels::TSet;
use tvar_stm::Tx;

use crate::support::*;

#[test]
fn behaves_like_std_with_rollbacks() {
    let _alone = alone();
    let apply = |tx: &Tx, set: &TSet<u32>, model: &mut BTreeSet<u32>, step: &(u8, u32)| {
        let &(operation, from) = step;
        let values = from..from + 60;
        match operation {
            0..16 => {
                values.for_each(|value| assert_eq!(set.insert(tx, value), model.insert(value)))
            }
            16..24 => values.for_each(|v| assert_eq!(set.remove(tx, &v), model.remove(&v))),
            24..30 => {
                assert_eq!(set.contains(tx, &from), model.contains(&from));
                assert_eq!(set.get(tx, &from), model.get(&from));
            }
            30 => {
                set.retain(tx, |value| value % 4 == 0);
                model.retain(|value| value % 4 == 0);
            }
            _ => {
                set.clear(tx);
                model.clear();
            }
        }
    };
    check_against_model((0..32u8, 0..1500u32), apply, |tx, set, model| {
        let mut values: Vec<_> = set.iter(tx).collect();
        values.sort();
        assert_eq!(values, Vec::from_iter(model));
        assert_eq!((set.len(tx), set.is_empty(tx)), (model.len(), model.is_empty()));
    });
}

#[test]
fn each_value_is_claimed_by_exactly_one_thread() {
    let _alone = alone();
    let set = TSet::new();
    let claim = || Vec::from_iter((0..3000).filter(|&value| commit(|tx| set.insert(tx, value))));
    let mut claimed = thread::scope(|threads| {
        [(); 3].map(|()| threads.spawn(claim)).map(|thread| thread.join().unwrap()).concat()
    });
    claimed.sort();
    assert_eq!(claimed, Vec::from_iter(0..3000));
}

#[test]
fn drops_each_value_when_it_leaves() {
    let _alone = alone();
    let census = Census::default();
    let set: TSet<_> = (0..100).chain(0..50).map(|id| census.value(id)).collect();
    assert_eq!(census.alive(), 100);
    assert!(!commit(|tx| set.insert(tx, census.value(0))));
    assert!(commit(|tx| set.remove(tx, &census.value(1))));
    assert_eq!(census.alive(), 99);
    drop(set);
    assert_eq!(census.alive(), 0);
}
