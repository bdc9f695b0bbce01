//! The `serde` feature: the formats, and which moment a value is saved from.

use std::cell::{Cell, RefCell};
use std::process::Command;
use std::{env, io, thread};

use corosensei::{Coroutine, Yielder};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{from_str, to_string};
use tvar::{
    Snapshot, TCounter, TDeque, TMVar, TMap, TOrdMap, TPriorityQueue, TPromise, TQueue, TSet, TVar,
    atomically,
};

/// Neither `Clone` nor `Default`, since saving and loading need neither.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
struct Item(u8);

/// `json` is read as a `T` and written back as `expected`, also by way of a format that needs every
/// length in advance.
#[track_caller]
fn assert_rewritten<T: Serialize + DeserializeOwned>(json: &str, expected: &str) {
    let value: T = from_str(json).unwrap();
    assert_eq!(to_string(&value).unwrap(), expected);
    let compact = postcard::to_extend(&value, Vec::new()).unwrap();
    assert_eq!(to_string(&postcard::from_bytes::<T>(&compact).unwrap()).unwrap(), expected);
}

#[track_caller]
fn assert_kept<T: Serialize + DeserializeOwned>(json: &str) {
    assert_rewritten::<T>(json, json);
}

#[test]
fn the_formats_are_fixed() {
    assert_kept::<TVar<Vec<TVar<Item>>>>("[1,2]");
    assert_kept::<TCounter>("-7");
    assert_kept::<TMap<String, TDeque<Item>>>(r#"{"a":[3,1,2]}"#);
    assert_kept::<TQueue<Item>>("[null,[3,1,2]]");
    assert_kept::<TQueue<Item>>("[2,[]]");
    assert_kept::<TMVar<()>>("[]");
    assert_kept::<TMVar<()>>("[null]");
    assert_kept::<TPromise<Item>>("[]");
    assert_kept::<TPromise<Item>>("[4]");
    assert_rewritten::<TSet<Item>>("[5,5]", "[5]");
    assert_rewritten::<TMap<u8, Item>>(r#"{"1":1,"1":2}"#, r#"{"1":2}"#);
    assert_rewritten::<TOrdMap<u8, Item>>(r#"{"2":0,"1":1,"1":2}"#, r#"{"1":2,"2":0}"#);
}

#[test]
fn a_priority_queue_keeps_the_order_of_its_ties() {
    let queue = TPriorityQueue::new();
    atomically(|tx| Ok((0..200).for_each(|n| queue.push(tx, n % 3, n)))).wait();
    let saved = to_string(&queue).unwrap();
    let loaded: TPriorityQueue<i32, i32> = from_str(&saved).unwrap();
    let drain = |queue: &TPriorityQueue<i32, i32>| {
        atomically(|tx| Ok(Vec::from_iter(std::iter::from_fn(|| queue.try_pop(tx))))).wait()
    };
    let popped = drain(&queue);
    assert_eq!(to_string(&popped).unwrap(), saved);
    assert_eq!(drain(&loaded), popped);
}

#[test]
fn a_loaded_queue_keeps_its_bound_and_goes_on_working() {
    for len in [0, 1, 2, 7, 8, 9, 64, 1000] {
        let json = to_string(&(len + 1, Vec::from_iter(0..len))).unwrap();
        let queue: TQueue<usize> = from_str(&json).unwrap();
        let pushes = atomically(|tx| Ok([len, 0].map(|item| queue.try_push(tx, item).is_ok())));
        assert_eq!(pushes.wait(), [true, false]);
        assert_eq!(atomically(|tx| Ok(queue.drain(tx))).wait(), Vec::from_iter(0..=len));
    }
}

#[test]
fn impossible_states_are_errors() {
    let queue = |json| from_str::<TQueue<u8>>(json).unwrap_err().to_string();
    assert!(queue("[0,[]]").contains("expected a nonzero usize"));
    assert_eq!(queue("[1,[1,2]]"), "2 items in a queue with a capacity of 1");
    assert!(from_str::<TMVar<u8>>("[1,2]").unwrap_err().to_string().contains("no value or one"));
    assert_kept::<TQueue<u8>>(&format!("[{},[1]]", usize::MAX));
}

/// Has another thread move one unit from `from` to `to`, the first time that it is serialized.
struct Interruption {
    from: TVar<i64>,
    to: TMap<u8, i64>,
    runs: Cell<u32>,
}

impl Serialize for Interruption {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { from, to, runs } = self;
        let transfer = atomically(|tx| {
            from.modify(tx, |units| *units -= 1);
            Ok(to.modify_or_default(tx, 0, |units| *units += 1))
        });
        if runs.replace(runs.get() + 1) == 0 {
            thread::scope(|scope| drop(scope.spawn(|| transfer.wait())));
        }
        serializer.serialize_unit()
    }
}

#[derive(Serialize)]
struct Books {
    from: TVar<i64>,
    between: Interruption,
    to: TMap<u8, i64>,
}

const BEFORE: &str = r#"{"from":10,"between":null,"to":{}}"#;
const AFTER: &str = r#"{"from":9,"between":null,"to":{"0":1}}"#;

fn books() -> Books {
    let (from, to) = (TVar::new(10), TMap::new());
    let between = Interruption { from: from.clone(), to: to.clone(), runs: Cell::new(0) };
    Books { from, between, to }
}

#[test]
fn a_snapshot_is_of_one_moment_and_is_serialized_once() {
    let books = books();
    assert_eq!(to_string(&Snapshot(&books)).unwrap(), BEFORE);
    assert_eq!(books.between.runs.get(), 1);
    assert_eq!(to_string(&Snapshot(&books)).unwrap(), AFTER);
}

#[test]
fn inside_a_transaction_a_plain_struct_is_of_one_moment() {
    let books = books();
    assert_eq!(atomically(|_| Ok(to_string(&books).unwrap())).wait(), BEFORE);
}

#[test]
fn what_a_transaction_serializes_counts_as_read() {
    let (books, saved) = (books(), TVar::new(String::new()));
    atomically(|tx| Ok(saved.write(tx, to_string(&Snapshot(&books)).unwrap()))).wait();
    assert_eq!((saved.load().as_str(), books.between.runs.get()), (AFTER, 2));
}

#[test]
fn a_transaction_loads_and_saves_its_own_writes() {
    let saved = atomically(|tx| {
        let (count, queue): (TCounter, TQueue<u8>) = from_str("[1,[null,[1]]]").unwrap();
        count.add(tx, 1);
        queue.push(tx, 2)?;
        Ok(to_string(&(count, queue)).unwrap())
    });
    assert_eq!(saved.wait(), "[2,[null,[1,2]]]");
}

struct Suspending<'a>(&'a Yielder<(), ()>);

impl io::Write for Suspending<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.suspend(());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_serializer_that_outlives_its_transaction_ends_the_process() {
    const NAME: &str = "a_serializer_that_outlives_its_transaction_ends_the_process";
    if env::var_os(NAME).is_none() {
        let child = Command::new(env::current_exe().unwrap()).arg(NAME).env(NAME, "1").output();
        let child = child.unwrap();
        assert!(!child.status.success());
        return assert!(String::from_utf8_lossy(&child.stderr).contains("was suspended"));
    }
    let saving = RefCell::new(Coroutine::new(|yielder, ()| {
        serde_json::to_writer(Suspending(yielder), &TVar::new(vec![1])).unwrap();
    }));
    atomically(|_| Ok(saving.borrow_mut().resume(()))).wait();
}
