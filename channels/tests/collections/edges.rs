//! Panics in the user's code, long chains, large items and bad hashes.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use tvar_channels::{TDeque, TMap, TOrdMap, TPriorityQueue, TSet};
use tvar_stm::Tx;

use crate::support::*;

thread_local! {
    /// How many more clones and comparisons succeed.
    static FUSE: Cell<u32> = const { Cell::new(u32::MAX) };
}

#[derive(Debug, Default, PartialEq, Eq, Hash)]
struct Fragile(u32);

fn burn() {
    let left = FUSE.get().checked_sub(1);
    FUSE.set(left.unwrap_or_else(|| std::panic::resume_unwind(Box::new("burnt down"))));
}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        burn();
        Fragile(self.0)
    }
}

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        burn();
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// Has `step` panic at each of its calls of the user's code in turn, in a transaction that catches
/// the panic and commits.
#[track_caller]
fn assert_panics_change_nothing<R>(step: impl Fn(&Tx) -> R, contents: impl Fn(&Tx) -> Vec<u32>) {
    let before = commit(&contents);
    for fuse in 0.. {
        let has_panicked = commit(|tx| {
            FUSE.set(fuse);
            let outcome = catch_unwind(AssertUnwindSafe(|| step(tx)));
            FUSE.set(u32::MAX);
            outcome.is_err()
        });
        if !has_panicked {
            return assert!(fuse > 0, "the step called no user code");
        }
        assert_eq!(commit(&contents), before, "after a panic in call {fuse}");
    }
}

#[test]
fn a_step_of_a_deque_that_panics_has_changed_nothing() {
    let _alone = alone();
    let deque: TDeque<_> = (0..30).map(Fragile).collect();
    let contents = |tx: &Tx| deque.iter(tx).map(|item| item.0).collect();
    assert_panics_change_nothing(|tx| deque.pop_front(tx), contents);
    assert_panics_change_nothing(|tx| deque.try_pop_back(tx), contents);
    for index in [5, 22] {
        assert_panics_change_nothing(|tx| deque.insert(tx, index, Fragile(99)), contents);
        assert_panics_change_nothing(|tx| deque.remove(tx, index), contents);
    }
    assert_panics_change_nothing(|tx| deque.retain(tx, |item| item.0 % 3 == 0), contents);
}

#[test]
fn a_step_of_a_priority_queue_that_panics_has_changed_nothing() {
    let _alone = alone();
    let queue: TPriorityQueue<_, _> = (0..100).map(|n| (Fragile(n), Fragile(n))).collect();
    let contents =
        |tx: &Tx| queue.iter(tx).map(|item| item.1.0).chain([queue.len(tx) as u32]).collect();
    assert_panics_change_nothing(|tx| queue.pop(tx), contents);
    assert_panics_change_nothing(|tx| queue.try_pop(tx), contents);
    assert_panics_change_nothing(|tx| queue.push(tx, Fragile(500), Fragile(0)), contents);
}

#[test]
fn a_step_of_a_map_that_panics_has_changed_nothing() {
    macro_rules! check {
        ($map:ident) => {{
            let map: $map<_, _> = (0..100).map(|n| (Fragile(n), Fragile(n))).collect();
            let contents =
                |tx: &Tx| map.values(tx).map(|n| n.0).chain([map.len(tx) as u32]).collect();
            let bump = |value: &mut Fragile| value.0 += 1;
            assert_panics_change_nothing(|tx| map.modify(tx, &Fragile(1), bump), contents);
            assert_panics_change_nothing(
                |tx| map.modify_or_default(tx, Fragile(2), bump),
                contents,
            );
            assert_panics_change_nothing(
                |tx| map.modify_or_default(tx, Fragile(200), bump),
                contents,
            );
            let keep = |_: &Fragile, value: &Fragile| value.clone().0 % 2 == 0;
            assert_panics_change_nothing(|tx| map.retain(tx, keep), contents);
        }};
    }
    let _alone = alone();
    check!(TMap);
    check!(TOrdMap);
}

/// Panics when it is dropped, if it is one of the faulty few.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Faulty(u32, Counted);

impl Drop for Faulty {
    fn drop(&mut self) {
        if self.0 % 100 == 7 {
            std::panic::resume_unwind(Box::new("a faulty destructor"));
        }
    }
}

#[test]
fn a_panicking_drop_strands_no_other_value() {
    macro_rules! check {
        ($structure:ty, |$it:ident, $tx:ident, $new:ident| $add:expr) => {
            for clear in [false, true] {
                let (census, $it) = (Census::default(), <$structure>::new());
                for id in 0..1000 {
                    let $new = || Faulty(id, census.value(id));
                    commit(|$tx| _ = $add);
                }
                let end = || if clear { commit(|tx| $it.clear(tx)) } else { drop($it) };
                assert!(catch_unwind(AssertUnwindSafe(end)).is_err());
                assert_eq!(census.alive(), 0, "{}", stringify!($structure));
            }
        };
    }
    let _alone = alone();
    check!(TMap<Faulty, Faulty>, |map, tx, new| map.insert(tx, new(), new()));
    check!(TOrdMap<Faulty, Faulty>, |map, tx, new| map.insert(tx, new(), new()));
    check!(TSet<Faulty>, |set, tx, new| set.insert(tx, new()));
    check!(TDeque<Faulty>, |deque, tx, new| deque.push_back(tx, new()));
    check!(TPriorityQueue<u8, Faulty>, |queue, tx, new| queue.push(tx, 0, new()));
}

#[test]
fn a_chain_of_collections_drops_without_deep_recursion() {
    #[expect(dead_code)]
    enum Link {
        End(Counted),
        Map(TMap<u8, Link>),
        Keys(TSet<Key>),
        Ordered(TOrdMap<u8, Link>),
        Deque(TDeque<Link>),
        Queue(TPriorityQueue<u8, Link>),
    }
    struct Key(#[expect(dead_code)] Box<Link>);
    impl PartialEq for Key {
        fn eq(&self, _: &Self) -> bool {
            true
        }
    }
    impl Eq for Key {}
    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    let _alone = alone();
    let links: [fn(Link) -> Link; 5] = [
        |next| Link::Map(TMap::from_iter([(0, next)])),
        |next| Link::Keys(TSet::from_iter([Key(Box::new(next))])),
        |next| Link::Ordered(TOrdMap::from_iter([(0, next)])),
        |next| Link::Deque(TDeque::from_iter([next])),
        |next| Link::Queue(TPriorityQueue::from_iter([(0, next)])),
    ];
    for link in links {
        let census = Census::default();
        let chain = (0..5000).fold(Link::End(census.value(0)), |next, _| link(next));
        let small_stack = thread::Builder::new().stack_size(256 << 10);
        small_stack.spawn(|| drop(chain)).unwrap().join().unwrap();
        assert_eq!(census.alive(), 0);
    }
}

#[test]
fn an_emptied_collection_keeps_no_room_for_large_items() {
    const LARGE: [u8; 1 << 14] = [0; _];
    #[track_caller]
    fn check<A, R>(add: impl Fn(&Tx, u8) -> A, remove: impl Fn(&Tx, u8) -> R) {
        let before = allocated();
        (0..7).for_each(|n| _ = commit(|tx| add(tx, n)));
        (0..7).for_each(|n| _ = commit(|tx| remove(tx, n)));
        let kept = allocated().saturating_sub(before);
        assert!(kept < LARGE.len(), "{kept} bytes are kept");
    }
    let _alone = alone();
    let (deque, queue) = (TDeque::new(), TPriorityQueue::new());
    let (map, ordered, set) = (TMap::new(), TOrdMap::new(), TSet::new());
    check(|tx, _| deque.push_back(tx, LARGE), |tx, _| deque.try_pop_front(tx));
    check(|tx, _| deque.push_front(tx, LARGE), |tx, _| deque.truncate(tx, deque.len(tx) - 1));
    check(|tx, n| queue.push(tx, n, LARGE), |tx, _| queue.try_pop(tx));
    check(|tx, n| map.insert(tx, n, LARGE), |tx, n| map.remove(tx, &n));
    check(|tx, n| ordered.insert(tx, n, LARGE), |tx, n| ordered.remove(tx, &n));
    check(|tx, n| set.insert(tx, (n, LARGE)), |tx, n| set.remove(tx, &(n, LARGE)));
}

#[test]
fn over_aligned_items_are_aligned() {
    #[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
    #[repr(align(128))]
    struct Aligned(u8);
    let _alone = alone();
    let (map, ordered) = (TMap::new(), TOrdMap::new());
    commit(|tx| {
        (0..50).for_each(|n| map.insert(tx, Aligned(n), Aligned(n)));
        (0..50).for_each(|n| ordered.insert(tx, Aligned(n), Aligned(n)));
        for (key, value) in map.iter(tx).chain(ordered.iter(tx)) {
            assert!([key, value].iter().all(|&at| std::ptr::from_ref(at).addr() % 128 == 0));
        }
    });
}

#[test]
fn colliding_keys_take_linear_memory_which_returns() {
    #[derive(PartialEq, Eq)]
    struct Clashing(u32);
    impl Hash for Clashing {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    const KEYS: u32 = 1500;
    let _alone = alone();
    let (map, before) = (TMap::new(), allocated());
    on_another_thread(|| {
        let peak = commit(|tx| {
            (0..KEYS).for_each(|n| map.insert(tx, Clashing(n), ()));
            allocated() - before
        });
        assert!(peak < 2500 * KEYS as usize, "{peak} bytes");
        assert_eq!(commit(|tx| map.keys(tx).count()), KEYS as usize);
        (0..KEYS).for_each(|n| commit(|tx| map.take(tx, &Clashing(n)).copied()).unwrap());
    });
    assert!(allocated() < before + (16 << 10));
    let collected: TSet<_> = (0..100).map(Clashing).collect();
    assert!(commit(|tx| (0..100).all(|n| collected.contains(tx, &Clashing(n)))));
}
