use crate::support::{Count, OnDrop, alone, elsewhere, eventually, polled, while_stalled};
use std::sync::{Arc, Mutex};
use std::thread;
use tvar_stm::{TVar, abort, after_attempt, atomically, irrevocably, try_atomically};

#[test]
fn g15_values_are_dropped_before_the_call_returns() {
    let _alone = alone();
    let drops = Count::default();
    let var = TVar::new(drops.on_drop());
    var.store(drops.on_drop());
    assert_eq!(drops.get(), 1);
    atomically(|tx| Ok((0..2).for_each(|_| var.write(tx, drops.on_drop())))).wait();
    assert_eq!(drops.get(), 3);
    let undone = try_atomically(|tx| abort::<(), _>(var.write(tx, drops.on_drop())));
    assert_eq!((undone.wait(), drops.get()), (Err(()), 4));
    drop(var);
    assert_eq!(drops.get(), 5);
}

#[test]
fn g15_a_stalled_attempt_keeps_only_what_it_can_see() {
    let _alone = alone();
    let (seen, unseen) = (Count::default(), Count::default());
    let (replaced, dropped) = (TVar::new(seen.on_drop()), TVar::new(seen.on_drop()));
    let rewritten = TVar::new(seen.on_drop());
    while_stalled(
        |_, stall| stall(),
        || {
            (0..1000).for_each(|_| replaced.store(unseen.on_drop()));
            assert_eq!(unseen.get(), 999);
            (0..1000).for_each(|_| drop(TVar::new(unseen.on_drop())));
            rewritten.store(unseen.on_drop());
            drop((dropped, rewritten));
            assert_eq!((seen.get(), unseen.get()), (0, 2000));
        },
    );
    assert_eq!(seen.get(), 3, "no later transaction is needed");
}

#[test]
fn g15_a_value_waits_for_the_last_attempt_that_can_see_it() {
    let _alone = alone();
    let drops = Count::default();
    let var = TVar::new(drops.on_drop());
    let outer = || {
        while_stalled(|_, stall| stall(), || var.store(OnDrop::nothing()));
        assert_eq!(drops.get(), 0);
    };
    while_stalled(|_, stall| stall(), outer);
    assert_eq!(drops.get(), 1);
}

#[test]
fn g15_a_dropped_variable_does_not_wait_for_a_later_attempt() {
    let _alone = alone();
    let drops = Count::default();
    let var = TVar::new(drops.on_drop());
    let (begin, end) = (std::sync::Barrier::new(2), std::sync::Barrier::new(2));
    let dropped_meanwhile = thread::scope(|scope| {
        while_stalled(
            |_, stall| stall(),
            || {
                drop(var);
                scope.spawn(|| polled(|_| (begin.wait(), end.wait())));
                begin.wait();
            },
        );
        let dropped = drops.get();
        end.wait();
        dropped
    });
    assert_eq!(dropped_meanwhile, 1);
}

#[test]
fn g15_an_attempt_keeps_a_newer_variable_that_it_has_read() {
    let _alone = alone();
    let (drops, clock) = (Count::default(), TVar::new(0));
    for round in 0..2 {
        let read = atomically(|tx| {
            let newer = elsewhere(|| {
                clock.store(1);
                TVar::new(drops.on_drop())
            });
            let _borrowed = newer.read(tx);
            elsewhere(|| drop(newer));
            Ok(assert_eq!(drops.get(), round))
        });
        read.wait();
        assert_eq!(drops.get(), round + 1);
    }
}

#[test]
fn g15_a_priority_holder_keeps_a_dropped_variable_whose_value_is_newer_than_its_snapshot() {
    let _alone = alone();
    let (drops, var) = (Count::default(), TVar::new(OnDrop::nothing()));
    let holder = irrevocably(|tx| {
        elsewhere(|| var.store(drops.on_drop()));
        let _borrowed = var.read(tx);
        elsewhere(|| drop(var));
        Ok::<_, ()>(drops.get())
    });
    assert_eq!((futures::executor::block_on(holder), drops.get()), (Ok(0), 1));
}

#[test]
fn g15_a_synchronous_call_under_a_lock_runs_no_other_variables_destructor() {
    /// Replaces the connection while a `load` of it is cloning.
    struct Config(TVar<OnDrop>);
    impl Clone for Config {
        fn clone(&self) -> Self {
            elsewhere(|| self.0.store(OnDrop::nothing()));
            Config(self.0.clone())
        }
    }
    let _alone = alone();
    let calls: [fn(&TVar<Config>); 4] = [
        |config| _ = config.load(),
        |config| {
            let poll_in_hook = |tx: &tvar_stm::Tx| {
                let config = config.clone();
                Ok(tx.after_commit(move || _ = polled(|tx| config.get(tx))))
            };
            atomically(poll_in_hook).wait();
        },
        |config| config.update(|_| ()),
        |config| _ = irrevocably(|tx| Err::<(), _>(config.get(tx))).wait(),
    ];
    for call in calls {
        let (closed, dropper) = (Arc::new(Mutex::new(false)), Arc::new(Mutex::new(None)));
        let (registry, name) = (closed.clone(), dropper.clone());
        let config = TVar::new(Config(TVar::new(OnDrop::new(move || {
            *name.lock().unwrap() = thread::current().name().map(String::from);
            eventually(|| registry.try_lock().map(|mut closed| *closed = true).is_ok());
        }))));
        let guard = closed.lock().unwrap();
        call(&config);
        drop(guard);
        eventually(|| *closed.lock().unwrap());
        assert_eq!(dropper.lock().unwrap().as_deref(), Some("tvar-dropper"));
    }
}

#[test]
fn g15_left_values_that_pile_up_behind_a_blocked_destructor_are_dropped() {
    let _alone = alone();
    let (drops, (release, released)) = (Count::default(), std::sync::mpsc::channel::<()>());
    let leave = |value| {
        let var = TVar::new(value);
        atomically(|_| Ok(elsewhere(|| var.store(OnDrop::nothing())))).wait();
    };
    let (released, started) = (Mutex::new(released), drops.on_drop());
    leave(OnDrop::new(move || _ = (drop(started), released.lock().unwrap().recv())));
    eventually(|| drops.get() == 1);
    (0..65).for_each(|_| leave(drops.on_drop()));
    eventually(|| drops.get() == 66);
    drop(release);
}

#[test]
fn g15_a_panic_in_a_left_value_stops_no_later_one_from_being_dropped() {
    let _alone = alone();
    let drops = Count::default();
    let vars = [OnDrop::new(|| panic!("planned")), drops.on_drop()].map(TVar::new);
    atomically(|_| Ok(elsewhere(|| vars.iter().for_each(|var| var.store(OnDrop::nothing())))))
        .wait();
    eventually(|| drops.get() == 1);
}

#[test]
fn g15_work_after_an_attempt_nests_on_a_small_stack() {
    fn nest(left: u32, done: Count) {
        after_attempt(move || if left == 0 { _ = done.bump() } else { nest(left - 1, done) });
    }
    let (_alone, done) = (alone(), Count::default());
    let (small, count) = (thread::Builder::new().stack_size(256 << 10), done.clone());
    small.spawn(|| nest(100_000, count)).unwrap().join().unwrap();
    assert_eq!(done.get(), 1);
}

#[test]
fn g15_a_write_to_a_variable_dropped_meanwhile_is_dropped_too() {
    let _alone = alone();
    let drops = Count::default();
    atomically(|tx| {
        let var = TVar::new(drops.on_drop());
        var.write(tx, drops.on_drop());
        Ok(elsewhere(|| drop(var)))
    })
    .wait();
    assert_eq!(drops.get(), 2);
}

#[test]
fn g15_destructors_may_run_transactions() {
    let _alone = alone();
    let count = TVar::new(0);
    let counts = || {
        let count = count.clone();
        OnDrop::new(move || atomically(|tx| Ok(count.modify(tx, |n| *n += 1))).wait())
    };
    let var = TVar::new(counts());
    atomically(|tx| {
        _ = tx.nested(|| Err::<(), _>(var.write(tx, counts())));
        drop(TVar::new(counts()));
        Ok(var.write(tx, counts()))
    })
    .wait();
    drop(var);
    assert_eq!(count.load(), 4);
}

#[test]
fn g15_long_chains_drop_on_a_small_stack() {
    struct Link(#[expect(dead_code)] Option<TVar<Link>>, #[expect(dead_code)] OnDrop);
    let _alone = alone();
    let drops = Count::default();
    let chain = (0..200_000).fold(None, |next, _| Some(TVar::new(Link(next, drops.on_drop()))));
    let through_destructors = (0..20_000).fold(TVar::new(OnDrop::nothing()), |next, _| {
        let count = drops.on_drop();
        TVar::new(OnDrop::new(move || next.store(count)))
    });
    let small = thread::Builder::new().stack_size(256 << 10);
    small.spawn(|| drop((chain, through_destructors))).unwrap().join().unwrap();
    assert_eq!(drops.get(), 220_000);
}

#[test]
fn g17_there_is_no_limit_on_threads() {
    const THREADS: usize = 400;
    let _alone = alone();
    let drops = Count::default();
    let (var, barrier) = (TVar::new(drops.on_drop()), std::sync::Barrier::new(THREADS + 1));
    let kept_meanwhile = thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| polled(|_| (barrier.wait(), barrier.wait())));
        }
        barrier.wait();
        var.store(OnDrop::nothing());
        let kept = drops.get() == 0;
        barrier.wait();
        kept
    });
    assert!(kept_meanwhile);
    assert_eq!(drops.get(), 1);
}
