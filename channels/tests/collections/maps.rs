//! What `TMap` and `TOrdMap` have in common.

use std::time::{Duration, Instant};

/// For values that a synchronous call has left to the engine's own thread.
fn wait_until(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(30), "it never happened");
        std::thread::yield_now();
    }
}

macro_rules! map_tests {
    ($module:ident, $Map:ident) => {
        mod $module {
            use std::collections::BTreeMap;
            use std::task::Poll;
            use std::thread;

            use tvar_channels::$Map;
            use tvar_stm::{Retry, Tx, abort, atomically, irrevocably, try_atomically};

            use super::wait_until;
            use crate::support::*;

            type Model = BTreeMap<u32, u32>;

            fn squares(count: u32) -> $Map<u32, u32> {
                (0..count).map(|key| (key, key * key)).collect()
            }

            fn apply(tx: &Tx, map: &$Map<u32, u32>, model: &mut Model, step: &(u8, u32, u32)) {
                let &(operation, key, value) = step;
                let swap = |old: &mut u32| std::mem::replace(old, value);
                match operation {
                    0..14 => (key..key + value).for_each(|key| {
                        assert_eq!(map.replace(tx, key, value).copied(), model.insert(key, value))
                    }),
                    14..22 => (key..key + value).for_each(|key| {
                        assert_eq!(map.take(tx, &key).copied(), model.remove(&key))
                    }),
                    22..26 => {
                        assert_eq!(map.get(tx, &key), model.get(&key));
                        assert_eq!(map.get_key_value(tx, &key), model.get_key_value(&key));
                        assert_eq!(map.contains_key(tx, &key), model.contains_key(&key));
                    }
                    26..30 => assert_eq!(map.modify(tx, &key, swap), model.get_mut(&key).map(swap)),
                    30..34 => assert_eq!(
                        map.modify_or_default(tx, key, swap),
                        swap(model.entry(key).or_default())
                    ),
                    34..38 => assert_eq!(
                        map.get_or_insert_with(tx, key, || value),
                        model.entry(key).or_insert(value)
                    ),
                    38 => {
                        map.retain(tx, |key, value| (key + value) % 5 == 0);
                        model.retain(|key, value| (key + *value) % 5 == 0);
                    }
                    _ => {
                        map.clear(tx);
                        model.clear();
                    }
                }
            }

            fn compare(tx: &Tx, map: &$Map<u32, u32>, model: &Model) {
                let mut pairs: Vec<_> = map.iter(tx).collect();
                assert!(map.keys(tx).zip(map.values(tx)).eq(pairs.iter().copied()));
                pairs.sort();
                assert_eq!(pairs, Vec::from_iter(model));
                assert_eq!((map.len(tx), map.is_empty(tx)), (model.len(), model.is_empty()));
            }

            #[test]
            fn behaves_like_std_with_rollbacks() {
                let _alone = alone();
                check_against_model((0..40u8, 0..1500u32, 0..120u32), apply, compare);
            }

            #[test]
            fn collecting_keeps_the_last_value_of_each_key() {
                let _alone = alone();
                for count in [0, 1, 15, 16, 17, 255, 256, 257, 1500] {
                    let pairs = (0..count).chain(0..count / 2).zip(0..);
                    let map: $Map<u32, u32> = pairs.clone().collect();
                    let mut model: Model = pairs.collect();
                    commit(|tx| compare(tx, &map, &model));
                    for key in 0..count {
                        assert_eq!(commit(|tx| map.take(tx, &key).copied()), model.remove(&key));
                    }
                    commit(|tx| compare(tx, &map, &model));
                }
            }

            #[test]
            fn looks_up_by_borrowed_key() {
                let _alone = alone();
                let map = $Map::<Vec<u8>, u32>::new();
                commit(|tx| {
                    let key: &[u8] = b"key";
                    map.insert(tx, key.to_vec(), 1);
                    map.modify(tx, key, |value| *value += 1);
                    assert_eq!(map.get(tx, key), Some(&2));
                    assert_eq!(map.take(tx, key), Some(&2));
                    assert!(!map.contains_key(tx, key));
                });
            }

            #[test]
            fn concurrent_moves_lose_nothing_and_readers_see_whole_states() {
                const TOKENS: u32 = 700;
                let _alone = alone();
                // Each thread moves every token on to a new key, once.
                let map: $Map<u32, u32> = (0..TOKENS).map(|token| (token, token)).collect();
                thread::scope(|threads| {
                    let movers = [0, 1, 2].map(|lap| {
                        let map = &map;
                        threads.spawn(move || {
                            for key in lap * TOKENS..(lap + 1) * TOKENS {
                                atomically(|tx| {
                                    let token = *map.take(tx, &key).ok_or(Retry)?;
                                    Ok(assert_eq!(map.replace(tx, key + TOKENS, token), None))
                                })
                                .wait();
                            }
                        })
                    });
                    while !movers.iter().all(|mover| mover.is_finished()) {
                        let (len, mut tokens) =
                            commit(|tx| (map.len(tx), Vec::from_iter(map.values(tx).copied())));
                        tokens.sort();
                        assert_eq!((len, tokens), (TOKENS as usize, Vec::from_iter(0..TOKENS)));
                    }
                });
                let moved = (0..TOKENS).map(|token| (token + 3 * TOKENS, token)).collect();
                commit(|tx| compare(tx, &map, &moved));
            }

            #[test]
            fn concurrent_growth_and_shrinkage_keep_every_key() {
                let _alone = alone();
                let map = $Map::new();
                thread::scope(|threads| {
                    for lane in 0..3 {
                        let map = &map;
                        threads.spawn(move || {
                            let keys = (lane..6000).step_by(3);
                            for key in keys.clone() {
                                assert!(commit(|tx| map.replace(tx, key, key).is_none()));
                            }
                            for key in keys.filter(|key| key % 100 != 0) {
                                assert_eq!(commit(|tx| map.take(tx, &key).copied()), Some(key));
                            }
                        });
                    }
                });
                let kept = (0..6000).step_by(100).map(|key| (key, key)).collect();
                commit(|tx| compare(tx, &map, &kept));
            }

            #[test]
            fn iteration_sees_one_state_in_one_attempt() {
                let _alone = alone();
                let map = squares(1000);
                let before = (0..1000).map(|key| (key, key * key)).collect();
                commit(|tx| {
                    on_another_thread(|| {
                        commit(|tx| map.retain(tx, |key, _| key % 50 == 0));
                        commit(|tx| (0..3000).for_each(|key| map.insert(tx, key, 0)));
                    });
                    compare(tx, &map, &before);
                });
            }

            #[test]
            fn iteration_survives_changes_by_its_own_transaction() {
                let _alone = alone();
                let map = squares(2000);
                commit(|tx| {
                    let mut seen = Vec::new();
                    for &key in map.keys(tx).filter(|&&key| key < 2000) {
                        seen.push(key);
                        map.remove(tx, &key);
                        if key % 7 == 0 {
                            map.insert(tx, key + 2000, 0);
                        }
                    }
                    seen.sort();
                    assert_eq!(seen, Vec::from_iter(0..2000));
                });
            }

            #[test]
            fn iterating_an_empty_map_waits_for_any_key() {
                let _alone = alone();
                let map = $Map::new();
                let mut waiter = Parked::new(|tx| map.keys(tx).next().copied().ok_or(Retry));
                on_another_thread(|| commit(|tx| map.insert(tx, 5, ())));
                assert_eq!(waiter.poll_if_woken(), Some(Poll::Ready(5)));
            }

            #[test]
            fn a_default_may_itself_use_the_map() {
                let _alone = alone();
                let map = $Map::new();
                commit(|tx| {
                    let fill = || (0..900).filter(|&key| map.replace(tx, key, 1).is_none()).count();
                    assert_eq!(*map.get_or_insert_with(tx, 900, fill), 900);
                    let insert = || map.replace(tx, 901, 7).map_or(8, |_| 9);
                    assert_eq!(*map.get_or_insert_with(tx, 901, insert), 7);
                    assert_eq!((map.len(tx), map.keys(tx).count()), (902, 902));
                });
            }

            #[test]
            fn replacing_a_value_disturbs_only_its_readers() {
                let _alone = alone();
                let map = squares(3);
                let replace = |tx: &Tx| map.insert(tx, 1, 0);
                let others = |tx: &Tx| {
                    _ = (map.get(tx, &0), map.get(tx, &2), map.contains_key(tx, &1));
                    _ = (map.len(tx), map.keys(tx).count());
                };
                assert!(!conflicts(others, replace));
                assert!(conflicts(|tx| map.get(tx, &1).copied(), replace));
            }

            #[test]
            fn inserts_of_different_keys_seldom_conflict() {
                let _alone = alone();
                let map: $Map<u32, ()> = (0..20_000).map(|key| (key * 1000, ())).collect();
                let insert = |tx: &Tx, n: u32| map.insert(tx, n * 7_919_003 % 20_000_000, ());
                let clashes = (1..=250)
                    .filter(|&n| conflicts(|tx| insert(tx, n), |tx| insert(tx, n + 250)))
                    .count();
                assert!(clashes < 250 / 20, "{clashes} of 250 pairs conflicted");
                let insert_same = |tx: &Tx| map.insert(tx, 1, ());
                assert!(conflicts(insert_same, insert_same));
            }

            #[test]
            fn waits_for_an_absent_key_through_growth_shrinkage_and_clear() {
                let _alone = alone();
                let map = $Map::new();
                let mut waiter = Parked::new(|tx| map.get(tx, &1001).copied().ok_or(Retry));
                let mut then = |change: &dyn Fn(&Tx)| {
                    commit(change);
                    waiter.poll_if_woken()
                };
                let evens = || (0..2000).map(|n| n * 761 % 2000 * 2);
                let mut wakes = 0;
                for key in evens() {
                    wakes += then(&|tx| map.insert(tx, key, 0)).iter().count();
                }
                for key in evens() {
                    wakes += then(&|tx| map.remove(tx, &key)).iter().count();
                }
                assert!(wakes < 4000 / 10, "{wakes} of 4000 changes woke the waiter");
                then(&|tx| map.clear(tx));
                assert_eq!(then(&|tx| map.insert(tx, 1001, 7)), Some(Poll::Ready(7)));
            }

            #[test]
            fn drops_each_key_and_value_when_it_leaves() {
                let _alone = alone();
                let (keys, values) = (Census::default(), Census::default());
                let alive = || (keys.alive(), values.alive());
                let map = $Map::new();
                let fill = |tx: &Tx| {
                    (0..1000).for_each(|id| map.insert(tx, keys.value(id), values.value(id)));
                };
                try_atomically(|tx| abort::<(), _>(fill(tx))).wait().unwrap_err();
                assert_eq!(alive(), (0, 0));
                commit(fill);
                commit(fill);
                assert_eq!(alive(), (1000, 1000));
                for removed in 1..=500 {
                    commit(|tx| map.remove(tx, &keys.value(removed * 2 - 1)));
                    let left = 1000 - removed as usize;
                    assert_eq!(alive(), (left, left));
                }
                commit(|tx| map.clear(tx));
                assert_eq!(alive(), (0, 0));
                commit(fill);
                drop(map);
                assert_eq!(alive(), (0, 0));
            }

            #[test]
            fn a_running_attempt_keeps_alive_only_what_it_can_see() {
                let _alone = alone();
                let (old, new) = (Census::default(), Census::default());
                let map = $Map::new();
                commit(|tx| (0..100).for_each(|id| map.insert(tx, id, old.value(id))));
                commit(|tx| {
                    let seen = map.get(tx, &5);
                    on_another_thread(|| {
                        commit(|tx| map.retain(tx, |key, _| key % 2 == 0));
                        for id in 100..1000 {
                            commit(|tx| map.insert(tx, id, new.value(id)));
                        }
                        (0..1000).for_each(|id| commit(|tx| map.remove(tx, &id)));
                    });
                    assert_eq!((old.alive(), new.alive()), (100, 0));
                    assert_eq!((seen, map.iter(tx).count()), (Some(&old.value(5)), 100));
                });
                wait_until(|| old.alive() == 0);
            }

            #[test]
            fn a_priority_holder_sees_and_keeps_what_came_after_it_began() {
                let _alone = alone();
                let values = Census::default();
                let map = $Map::new();
                let holder = irrevocably(|tx| {
                    let insert = |tx: &Tx, id| map.insert(tx, id, values.value(id));
                    on_another_thread(|| (0..2000).for_each(|id| commit(|tx| insert(tx, id))));
                    let taken = Vec::from_iter((0..1000).filter_map(|id| map.take(tx, &id)));
                    assert_eq!((map.len(tx), map.iter(tx).count()), (1000, 1000));
                    on_another_thread(move || drop(map));
                    assert!((0..1000).all(|id| *taken[id as usize] == values.value(id)));
                    Ok::<(), ()>(())
                });
                holder.wait().unwrap();
                wait_until(|| values.alive() == 0);
            }

            #[test]
            fn memory_returns_after_removal() {
                let _alone = alone();
                let map = $Map::new();
                let empty = allocated();
                // The engine's spare blocks belong to the thread, and go when it exits.
                on_another_thread(|| {
                    (0..20_000).for_each(|key| commit(|tx| map.insert(tx, key, key)));
                    assert!(allocated() > empty + 1_000_000);
                    (10..20_000).for_each(|key| commit(|tx| map.remove(tx, &key)));
                });
                let left = allocated().saturating_sub(empty);
                assert!(left < 32 << 10, "{left} bytes are still in use");
            }

            #[test]
            fn a_large_map_drops_on_a_small_stack() {
                let _alone = alone();
                let values = Census::default();
                let map: $Map<_, _> = (0..50_000).map(|id| (id, values.value(id))).collect();
                let dropper = thread::Builder::new().stack_size(64 << 10).spawn(|| drop(map));
                dropper.unwrap().join().unwrap();
                assert_eq!(values.alive(), 0);
            }
        }
    };
}

map_tests!(hashed, TMap);
map_tests!(ordered, TOrdMap);
