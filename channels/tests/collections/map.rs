//! What is particular to `TMap`.

use std::hash::{Hash, Hasher};
use std::task::Poll;

use tvar_channels::{Cursor, TMap};
use tvar_stm::{Retry, Tx};

use crate::support::*;

/// Only the first part is hashed.
#[derive(PartialEq, Eq)]
struct Colliding(u32, u32);

impl Hash for Colliding {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

#[test]
fn keys_with_equal_hashes_stay_apart() {
    let _alone = alone();
    for hashes in [1, 100] {
        let map = TMap::new();
        let key = |n| Colliding(n % hashes, n);
        let count = 200 + 12 * hashes;
        for n in 0..count {
            assert!(commit(|tx| map.replace(tx, key(n), n).is_none()));
        }
        commit(|tx| map.retain(tx, |_, n| n % 3 != 0));
        for n in 0..count {
            assert_eq!(commit(|tx| map.take(tx, &key(n)).copied()), (n % 3 != 0).then_some(n));
        }
        assert_eq!(commit(|tx| (map.len(tx), map.iter(tx).count())), (0, 0));
    }
}

#[test]
fn each_map_places_keys_differently() {
    let _alone = alone();
    let order = || {
        let map = TMap::new();
        commit(|tx| {
            (0..100).for_each(|key| map.insert(tx, key, ()));
            Vec::from_iter(map.keys(tx).copied())
        })
    };
    assert_ne!(order(), order());
}

#[test]
fn other_keys_seldom_wake_a_waiter_even_in_a_nearly_empty_map() {
    let _alone = alone();
    let map = TMap::new();
    let mut waiter = Parked::new(|tx| map.get(tx, &0).copied().ok_or(Retry));
    let mut wakes = 0;
    for key in 1..=2000 {
        commit(|tx| map.insert(tx, key, key));
        commit(|tx| map.remove(tx, &key));
        wakes += waiter.poll_if_woken().iter().count();
    }
    assert!(wakes < 2000 / 20, "{wakes} of 2000 keys woke the waiter");
    commit(|tx| map.insert(tx, 0, 7));
    assert_eq!(waiter.poll_if_woken(), Some(Poll::Ready(7)));
}

#[test]
fn an_insert_is_not_lost_to_a_concurrent_collapse_or_clear() {
    let _alone = alone();
    for new in 1000..1020 {
        let map: TMap<u32, ()> = (0..1000).map(|key| (key, ())).collect();
        conflicts(
            |tx| (0..1000).for_each(|key| map.remove(tx, &key)),
            |tx| map.insert(tx, new, ()),
        );
        assert_eq!(commit(|tx| Vec::from_iter(map.keys(tx).copied())), [new]);
        assert!(conflicts(|tx| map.insert(tx, 0, ()), |tx| map.clear(tx)));
        assert_eq!(commit(|tx| (map.len(tx), Vec::from_iter(map.keys(tx).copied()))), (1, vec![0]));
    }
}

#[test]
fn an_empty_map_is_small() {
    let _alone = alone();
    let before = allocated();
    let maps: Vec<TMap<u64, u64>> = (0..1000).map(|_| TMap::new()).collect();
    let each = (allocated() - before) / maps.len();
    assert!(each < 2048, "an empty map takes {each} bytes");
}

#[test]
fn a_scan_gives_each_lasting_key_once_while_the_map_grows_and_shrinks() {
    const LASTING: u32 = 300;
    let _alone = alone();
    let map: TMap<u32, u32> = (0..LASTING).map(|key| (key, key)).collect();
    let (mut seen, mut cursor) = (Vec::new(), Some(Cursor::START));
    for round in 0.. {
        let Some(from) = cursor else { break };
        // Through a number, as a server would hand it to a client.
        let from = Cursor::from(u64::from(from));
        let page: Vec<_>;
        (page, cursor) = commit(|tx| {
            let (page, next) = map.scan(tx, from, 40);
            assert_eq!(map.scan_keys(tx, from, 40), (page.iter().map(|p| p.0).collect(), next));
            (page.iter().map(|(key, _)| **key).collect(), next)
        });
        assert!(page.len() < 60 && (page.len() >= 40 || cursor.is_none()), "{}", page.len());
        assert_ne!(cursor, Some(Cursor::START));
        seen.extend(page);
        commit(|tx| match round % 3 {
            0 => (LASTING..5000).for_each(|key| map.insert(tx, key, key)),
            _ => map.retain(tx, |&key, _| key < LASTING),
        });
    }
    seen.sort();
    assert!(seen.is_sorted_by(|a, b| a < b), "a key was given twice");
    assert_eq!(seen[..LASTING as usize], Vec::from_iter(0..LASTING));
}

#[test]
fn any_number_is_a_cursor_and_any_count_makes_progress() {
    let _alone = alone();
    let map: TMap<u32, ()> = (0..100).map(|key| (key, ())).collect();
    commit(|tx| {
        assert_eq!(map.scan(tx, Cursor::from(0), usize::MAX).0.len(), 100);
        assert_eq!(map.scan(tx, Cursor::from(u64::MAX), 10).1, None);
        let (mut keys, mut cursor) = (0, Some(Cursor::START));
        while let Some(from) = cursor {
            let (page, next) = map.scan(tx, from, 0);
            (keys, cursor) = (keys + page.len(), next);
        }
        assert_eq!(keys, 100);
    });
}

#[test]
fn a_page_of_a_scan_depends_only_on_its_part_of_the_map() {
    let _alone = alone();
    let map: TMap<u32, ()> = (0..2000).map(|key| (key, ())).collect();
    let keys = commit(|tx| Vec::from_iter(map.keys(tx).copied()));
    let first_page = |tx: &Tx| map.scan(tx, Cursor::START, 10).1;
    assert!(!conflicts(first_page, |tx| map.remove(tx, &keys[1999])));
    assert!(conflicts(first_page, |tx| map.remove(tx, &keys[0])));
}
