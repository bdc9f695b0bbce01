use crate::support::{Count, OnDrop, alone, elsewhere, while_stalled};
use std::thread;
use tvar_stm::{TVar, abort, atomically, try_atomically};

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
                scope.spawn(|| atomically(|_| Ok((begin.wait(), end.wait()))).wait());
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
    atomically(|tx| {
        let newer = elsewhere(|| {
            clock.store(1);
            TVar::new(drops.on_drop())
        });
        let _borrowed = newer.read(tx);
        elsewhere(|| drop(newer));
        Ok(assert_eq!(drops.get(), 0))
    })
    .wait();
    assert_eq!(drops.get(), 1);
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
            scope.spawn(|| atomically(|_| Ok((barrier.wait(), barrier.wait()))).wait());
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
