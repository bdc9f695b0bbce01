use crate::support::{Count, alone, elsewhere, while_stalled};
use std::thread;
use tvar_stm::{TVar, atomically};

#[test]
fn g01_concurrent_transfers_keep_the_total_in_every_attempt() {
    let _alone = alone();
    let accounts = [100_i64; 6].map(TVar::new);
    thread::scope(|scope| {
        for seed in 0..4 {
            let accounts = &accounts;
            scope.spawn(move || {
                for round in 0..2000 {
                    atomically(|tx| {
                        assert_eq!(accounts.iter().map(|a| a.read(tx)).sum::<i64>(), 600);
                        accounts[(seed + round) % 6].modify(tx, |n| *n -= 7);
                        Ok(accounts[(seed * round) % 6].modify(tx, |n| *n += 7))
                    })
                    .wait();
                }
            });
        }
    });
    assert_eq!(accounts.iter().map(TVar::load).sum::<i64>(), 600);
}

#[test]
fn g01_a_doomed_attempt_still_sees_one_state() {
    let _alone = alone();
    let ([a, b, sum], runs) = ([0; 3].map(TVar::new), Count::default());
    atomically(|tx| {
        let seen = *a.read(tx);
        if runs.bump() == 1 {
            elsewhere(|| atomically(|tx| Ok([&a, &b].map(|var| var.write(tx, 1)))).wait());
        }
        assert_eq!(*b.read(tx), seen);
        Ok(sum.write(tx, 2 * seen))
    })
    .wait();
    assert_eq!((runs.get(), sum.load()), (2, 2));
}

#[test]
fn g01_write_skew_is_refused() {
    let _alone = alone();
    let (on_call, runs) = ([true; 2].map(TVar::new), Count::default());
    let leave = |tx: &_, me: usize| on_call[me].write(tx, !*on_call[1 - me].read(tx));
    atomically(|tx| {
        leave(tx, 0);
        if runs.bump() == 1 {
            elsewhere(|| atomically(|tx| Ok(leave(tx, 1))).wait());
        }
        Ok(())
    })
    .wait();
    assert_eq!(on_call.each_ref().map(TVar::load), [true, false]);
}

#[test]
fn g01_load_never_sees_half_a_commit() {
    const ROUNDS: u32 = 5000;
    let _alone = alone();
    let vars = [0; 16].map(TVar::new);
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in 1..=ROUNDS {
                atomically(|tx| Ok(vars.iter().for_each(|var| var.write(tx, round)))).wait();
            }
        });
        let mut first = 0;
        while first < ROUNDS {
            first = vars[0].load();
            assert!(vars[15].load() >= first);
        }
    });
}

#[test]
fn g02_a_reader_runs_once_and_holds_up_no_writer() {
    let _alone = alone();
    let ([early, late], runs) = ([0; 2].map(TVar::new), Count::default());
    while_stalled(
        |tx, stall| {
            runs.bump();
            assert_eq!(*early.read(tx), 0);
            stall();
            // Each of these would walk back 20,000 versions if the first were not remembered.
            (0..100_000).for_each(|_| assert_eq!(*late.read(tx), 0));
        },
        || (1..=20_000).for_each(|n| [&early, &late].iter().for_each(|var| var.store(n))),
    );
    assert_eq!((runs.get(), late.load()), (1, 20_000));
}

#[test]
fn g03_full_signatures_and_a_lapped_ring_abort_nothing() {
    let _alone = alone();
    let vars = |len| (0..len).map(|_| TVar::new(1)).collect::<Vec<_>>();
    let (ours, theirs, runs) = (vars(5000), vars(5000), Count::default());
    atomically(|tx| {
        assert_eq!(runs.bump(), 1);
        ours.iter().for_each(|var| var.modify(tx, |n| *n += 1));
        elsewhere(|| {
            atomically(|tx| Ok(theirs.iter().for_each(|var| var.write(tx, 7)))).wait();
            theirs.iter().for_each(|var| var.store(8));
        });
        Ok(())
    })
    .wait();
    assert!(ours.iter().all(|var| var.load() == 2));
}

#[test]
fn g03_one_real_conflict_is_found_after_many_laps() {
    let _alone = alone();
    let ([read, noise, copy], runs) = ([0; 3].map(TVar::new), Count::default());
    atomically(|tx| {
        copy.write(tx, *read.read(tx));
        if runs.bump() == 1 {
            elsewhere(|| {
                read.store(5);
                (0..1000).for_each(|n| noise.store(n));
            });
        }
        Ok(())
    })
    .wait();
    assert_eq!((runs.get(), copy.load()), (2, 5));
}

#[test]
fn g03_disjoint_writers_never_run_again() {
    let _alone = alone();
    let runs = Count::default();
    thread::scope(|scope| {
        for len in [1, 1, 3, 300] {
            let runs = &runs;
            scope.spawn(move || {
                let own: Vec<_> = (0..len).map(|_| TVar::new(0)).collect();
                for _ in 0..1000 {
                    atomically(|tx| {
                        runs.bump();
                        Ok(own.iter().for_each(|var| var.modify(tx, |n| *n += 1)))
                    })
                    .wait();
                }
            });
        }
    });
    assert_eq!(runs.get(), 4000);
}

#[test]
fn g03_blind_writes_untracked_reads_and_newer_variables_do_not_conflict() {
    let _alone = alone();
    let ([blind, hint], runs) = ([0; 2].map(TVar::new), Count::default());
    atomically(|tx| {
        assert_eq!(runs.bump(), 1);
        let newer = elsewhere(|| {
            [&blind, &hint].iter().for_each(|var| var.store(1));
            TVar::new(40)
        });
        Ok(blind.write(tx, hint.read_untracked(tx) + newer.read(tx) + 2))
    })
    .wait();
    assert_eq!(blind.load(), 42);
}
