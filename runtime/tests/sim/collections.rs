//! The collections in the report, which the `sim` feature turns on, and in a simulation.

use crate::support::Log;
use std::cell::Cell;
use tvar::{TCounter, TDeque, TMap, TOrdMap, TPriorityQueue, TSet, TVar, Tx};
use tvar::{atomically, name_variables, report};

/// Has another thread overtake `step` with itself, and gives the variables blamed in this file.
fn blamed(step: impl Fn(&Tx) + Sync) -> Vec<String> {
    let counts = || {
        let ours = report().contended.into_iter().filter(|row| row.site.file() == file!());
        // The simulation below runs closures again, perhaps at the same time.
        let ours = ours.filter(|row| row.variable != "(restart)");
        Vec::from_iter(ours.map(|row| (row.variable, row.conflicts)))
    };
    let (before, is_first, scratch) = (counts(), Cell::new(true), TVar::new(()));
    atomically(|tx| {
        step(tx);
        if is_first.take() {
            let overtake = || atomically(|tx| Ok(step(tx))).wait();
            std::thread::scope(|threads| threads.spawn(overtake).join().unwrap());
        }
        Ok(scratch.write(tx, ()))
    })
    .wait();
    counts().into_iter().filter(|row| !before.contains(row)).map(|row| row.0).collect()
}

#[test]
fn conflicts_carry_a_collections_name_or_line_however_it_has_grown() {
    macro_rules! check {
        ($type:ident, |$it:ident, $tx:ident, $n:ident| $grow:expr, [$($step:expr),*]) => {{
            let named = (name_variables("mine", $type::default), "mine".to_owned());
            let unnamed = ($type::default(), format!("made at {}:{}:", file!(), line!()));
            for ($it, label) in [named, unnamed] {
                atomically(|$tx| Ok((0..5000).for_each(|$n: u32| _ = $grow))).wait();
                $(
                    let names = blamed(|$tx| _ = $step);
                    assert!(matches!(&names[..], [only] if only.starts_with(&label)), "{names:?}");
                )*
            }
        }};
    }
    let bump = |n: &mut u32| *n += 1;
    check!(TMap, |it, tx, n| it.insert(tx, n, n), [it.modify(tx, &4000, bump), it.take(tx, &7)]);
    check!(TOrdMap, |it, tx, n| it.insert(tx, n, n), [it.modify(tx, &9, bump), it.pop_last(tx)]);
    check!(TSet, |it, tx, n| it.insert(tx, n), [it.remove(tx, &7)]);
    check!(TPriorityQueue, |it, tx, n| it.push(tx, n, n), [it.pop(tx), it.push(tx, 9, 9)]);
    check!(
        TDeque,
        |it, tx, n| it.push_back(tx, n),
        [it.pop_back(tx), it.set(tx, 4000, 0).is_ok(), it.push_front(tx, 0)]
    );
    check!(TCounter, |it, tx, n| it.add(tx, n.into()), [(it.add(tx, 1), it.get(tx))]);
}

#[test]
fn the_order_of_a_map_follows_the_seed() {
    let order = |seed| {
        Log::of(seed, async |log| {
            let map: TMap<u32, ()> = (0..100).map(|key| (key, ())).collect();
            for key in 100..1200 {
                atomically(|tx| Ok(map.insert(tx, key, ()))).await;
            }
            log.add(atomically(|tx| Ok(format!("{:?}", Vec::from_iter(map.keys(tx))))).await);
        })
    };
    assert_eq!(order(1), order(1));
    assert_ne!(order(1), order(2));
}
