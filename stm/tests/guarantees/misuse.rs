use crate::support::{Count, OnDrop, Task, alone, panic_message};
use std::cell::RefCell;
use std::panic;
use std::sync::{Arc, Mutex};
use std::thread;
use tvar_stm::{TVar, after_attempt, atomically, check, retry};

/// Checks that `misuse` panics at a line of this file, with a message that has `fix` in it.
#[track_caller]
fn assert_refused<T>(fix: &str, misuse: impl FnOnce() -> T) {
    let file = Arc::new(Mutex::new(String::new()));
    let (seen, before) = (file.clone(), panic::take_hook());
    panic::set_hook(Box::new(move |info| {
        *seen.lock().unwrap() = info.location().unwrap().file().into()
    }));
    let message = panic::catch_unwind(panic::AssertUnwindSafe(|| panic_message(misuse)));
    panic::set_hook(before);
    let message = message.expect("it should have panicked");
    assert!(message.contains(fix), "{message}");
    assert_eq!(*file.lock().unwrap(), file!());
}

#[test]
fn g16_transactions_inside_a_closure_are_refused() {
    let _alone = alone();
    let var = TVar::new(0);
    assert_refused("read(tx)", || atomically(|_| Ok(var.load())).wait());
    assert_refused("write(tx, value)", || atomically(|_| Ok(var.store(1))).wait());
    assert_refused("outer `tx`", || atomically(|_| Ok(atomically(|_| Ok(())).wait())).wait());
    assert_eq!(var.load(), 0);
}

#[test]
fn g16_a_retry_that_has_read_nothing_is_refused() {
    let _alone = alone();
    let var = TVar::new(false);
    assert_refused("read the `TVar`s", || atomically(|_| retry::<(), _>()).wait());
    let only_own_write = async {
        atomically(|tx| {
            var.write(tx, false);
            check(*var.read(tx))
        })
        .await;
    };
    assert_refused("read the `TVar`s", || futures::executor::block_on(only_own_write));
}

#[test]
fn g16_a_variable_inside_its_own_modify_is_refused() {
    let _alone = alone();
    let var = TVar::new(0);
    assert_refused("`&mut`", || atomically(|tx| Ok(var.modify(tx, |n| *n += var.read(tx)))).wait());
    assert_refused("`&mut`", || atomically(|tx| Ok(var.modify(tx, |_| var.write(tx, 1)))).wait());
}

#[test]
fn g16_a_finished_future_does_not_commit_twice() {
    let _alone = alone();
    let (var, task) = (TVar::new(0), Task::default());
    let mut once = atomically(|tx| Ok(var.modify(tx, |n| *n += 1)));
    assert!(task.poll(&mut once).is_ready());
    assert_refused("make a new one", || once.wait());
    assert_eq!(var.load(), 1);
}

#[test]
fn g16_handles_and_parked_futures_may_be_dropped_inside_a_closure() {
    let _alone = alone();
    let (drops, open, task) = (Count::default(), TVar::new(false), Task::default());
    let parked = task.park(atomically(|tx| check(*open.read(tx))));
    let held = RefCell::new(Some((TVar::new(drops.on_drop()), TVar::new(0), parked)));
    atomically(|_| {
        let open = open.clone();
        after_attempt(move || open.store(true));
        Ok(drop(held.take()))
    })
    .wait();
    assert_eq!((drops.get(), task.wakers_kept(), open.load()), (1, 0, true));
}

#[test]
fn g16_handles_and_transactions_work_at_thread_exit() {
    thread_local!(static EARLY: RefCell<Option<TVar<OnDrop>>> = const { RefCell::new(None) });
    thread_local!(static LATE: RefCell<Option<TVar<OnDrop>>> = const { RefCell::new(None) });
    let _alone = alone();
    let count = TVar::new(0);
    let counts = || {
        let count = count.clone();
        Some(TVar::new(OnDrop::new(move || count.store(count.load() + 1))))
    };
    let (early, late) = (counts(), counts());
    // One is registered before the engine's own destructor, and one after it.
    let exiting = thread::spawn(|| {
        EARLY.set(early);
        TVar::new(0).store(1);
        LATE.set(late);
    });
    exiting.join().unwrap();
    assert_eq!(count.load(), 2);
}
