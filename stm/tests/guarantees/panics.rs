use crate::support::{Count, OnDrop, Task, alone, elsewhere, panic_message, while_stalled};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use tvar_stm::{Retry, TVar, atomically, check, irrevocably};

fn assert_engine_works() {
    let var = TVar::new(0);
    var.store(1);
    elsewhere(|| {
        assert!(Task::default().poll(&mut atomically(|tx| Ok(var.write(tx, 2)))).is_ready())
    });
    assert_eq!(var.load(), 2);
}

fn bomb(message: &'static str) -> OnDrop {
    OnDrop::new(move || panic!("{message}"))
}

#[test]
fn g14_a_panic_in_a_closure_commits_nothing() {
    let _alone = alone();
    let (plain, held) = (TVar::new(0), TVar::new(OnDrop::nothing()));
    let half_done = |tx: &_| -> Result<(), Retry> {
        plain.write(tx, 1);
        held.write(tx, bomb("a second panic must not abort"));
        panic!("halfway")
    };
    assert_eq!(panic_message(|| atomically(half_done).wait()), "halfway");
    assert_eq!(panic_message(|| irrevocably(half_done).wait()), "halfway");
    assert_eq!(plain.load(), 0);
    assert_engine_works();
}

#[test]
fn g14_a_panic_in_clone_commits_nothing() {
    struct Unclonable;
    impl Clone for Unclonable {
        fn clone(&self) -> Self {
            panic!("no clone")
        }
    }
    let _alone = alone();
    let (plain, var) = (TVar::new(0), TVar::new(Unclonable));
    let both = atomically(|tx| Ok((plain.write(tx, 1), var.modify(tx, |_| ()))));
    assert_eq!(panic_message(|| both.wait()), "no clone");
    assert_eq!((panic_message(|| var.load()).as_str(), plain.load()), ("no clone", 0));
    assert_engine_works();
}

#[test]
fn g14_panics_after_the_commit_skip_no_wake_up_drop_or_hook() {
    struct Panicky;
    impl Wake for Panicky {
        fn wake(self: Arc<Self>) {
            panic!("waker")
        }
    }
    let _alone = alone();
    let (open, task, done) = (TVar::new(false), Task::default(), Count::default());
    let values = [bomb("drop"), done.on_drop()].map(TVar::new);
    let mut first = atomically(|tx| check(*open.read(tx)));
    let waker = Waker::from(Arc::new(Panicky));
    assert!(Pin::new(&mut first).poll(&mut Context::from_waker(&waker)).is_pending());
    let _second = task.park(atomically(|tx| check(*open.read(tx))));

    let commit = atomically(|tx| {
        open.write(tx, true);
        values.iter().for_each(|var| var.write(tx, OnDrop::nothing()));
        tx.after_commit(|| panic!("hook"));
        let done = done.clone();
        Ok(tx.after_commit(move || _ = done.bump()))
    });
    assert_eq!(panic_message(|| commit.wait()), "waker");
    assert_eq!((open.load(), task.wakes(), done.get()), (true, 1, 2));
    assert_engine_works();
}

#[test]
fn g14_a_deferred_destructor_that_panics_spares_the_reader() {
    let _alone = alone();
    let drops = Count::default();
    let var = TVar::new((drops.on_drop(), bomb("left to the reader")));
    while_stalled(|_, stall| stall(), || drop(var));
    assert_eq!(drops.get(), 1);
}

#[test]
fn g14_wakers_run_outside_the_commit_and_its_locks() {
    struct Transacts(TVar<u32>);
    impl Wake for Transacts {
        fn wake(self: Arc<Self>) {
            drop(Task::default().park(atomically(|tx| check(*self.0.read(tx) == 9))));
            elsewhere(|| self.0.store(self.0.load() + 1));
        }
    }
    let _alone = alone();
    let var = TVar::new(0);
    let mut waiter = atomically(|tx| check(*var.read(tx) != 0));
    let waker = Waker::from(Arc::new(Transacts(var.clone())));
    assert!(Pin::new(&mut waiter).poll(&mut Context::from_waker(&waker)).is_pending());
    var.store(1);
    assert_eq!(var.load(), 2);
}
