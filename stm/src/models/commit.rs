//! Commit against commit, and against readers.

use super::harness::{Cue, beside, both, counted, increment, model, run};
use crate::{TVar, Tx};

/// Sets `ours` unless `theirs` is set. Of two such transactions, exactly one may succeed.
fn claim(ours: &TVar<u32>, theirs: &TVar<u32>, tx: &Tx) {
    if theirs.get(tx) == 0 {
        ours.write(tx, 1);
    }
}

#[test]
fn overlapping_increments_both_count() {
    model(2, || {
        let var = TVar::new(0);
        let add = || run(|tx| increment(&var, tx));
        let (first, second) = both(add, add);
        assert_eq!((first + second, var.load()), (1, 2));
    });
}

#[test]
fn overlapping_blind_writes_land_in_order() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let set = |a: &TVar<u32>, b: &TVar<u32>, n| counted(|tx| (a.write(tx, n), b.write(tx, n)));
        let ((_, first), (_, second)) = both(|| set(&x, &y, 1), || set(&y, &x, 2));
        assert_eq!((first, second), (1, 1), "a blind write conflicts with nothing");
        assert_eq!(x.load(), y.load());
    });
}

#[test]
fn a_write_follows_one_that_is_written_back_but_not_complete() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        both(|| (x.store(1), y.store(1)), || y.store(2));
        assert_ne!(y.load(), 0);
    });
}

fn disjoint_commits(collide: bool) {
    let x = TVar::new(0);
    let y = beside(&x, collide);
    let add = |var: &TVar<u32>| {
        assert_eq!(counted(|tx| increment(var, tx)), (0, 1), "a false abort");
        assert_eq!(var.load(), 1, "a commit that has returned is in every later snapshot");
    };
    both(|| add(&x), || add(&y));
}

#[test]
fn disjoint_commits_run_once() {
    model(2, || disjoint_commits(false));
}

#[test]
fn disjoint_commits_run_once_though_their_signatures_collide() {
    model(2, || disjoint_commits(true));
}

#[test]
fn write_skew_is_refused() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        both(|| run(|tx| claim(&x, &y, tx)), || run(|tx| claim(&y, &x, tx)));
        assert_eq!(x.load() + y.load(), 1);
    });
}

#[test]
fn write_skew_is_refused_when_the_ring_laps_the_conflict() {
    model(2, || {
        let x = TVar::new(0);
        let (y, noise) = (beside(&x, false), beside(&x, true));
        let lap = || (run(|tx| claim(&y, &x, tx)), noise.store(1), noise.store(2));
        both(lap, || run(|tx| claim(&x, &y, tx)));
        assert_eq!(x.load() + y.load(), 1);
    });
}

#[test]
fn a_lap_alone_aborts_nothing() {
    model(2, || {
        let x = TVar::new(0);
        let noise = beside(&x, true);
        let (result, _) =
            both(|| counted(|tx| increment(&x, tx)), || (1..=3).for_each(|n| noise.store(n)));
        assert_eq!((result, x.load(), noise.load()), ((0, 1), 1, 3));
        // The increment may have reserved the head. This would spin for ever if it still were.
        x.store(2);
    });
}

#[test]
fn three_commits_share_a_ring_of_two() {
    model(1, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let add = |var| run(|tx| increment(var, tx));
        both(|| add(&x), || both(|| add(&y), || add(&x)));
        assert_eq!((x.load(), y.load()), (2, 1));
    });
}

#[test]
fn a_third_commit_waits_for_the_entry_of_the_first() {
    model(1, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        // With its preemptions used up, loom prefers the older threads, so the newest goes first.
        let cue = Cue::new();
        let (first, third) = (|| (cue.give(), x.store(1)), || (cue.wait(), x.store(2)));
        both(|| (cue.wait(), y.store(1)), || both(third, first));
        assert!(x.load() != 0 && y.load() == 1);
    });
}

#[test]
fn a_commit_completed_by_another_thread_is_seen_whole() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let sum = || run(|tx| x.get(tx) + y.get(tx));
        // The second store may complete `y`'s commit on its behalf.
        let (seen, _) = both(|| (x.store(1), x.store(2), sum()).2, || y.store(10));
        assert!(seen == 2 || seen == 12);
        assert_eq!(sum(), 12);
    });
}

#[test]
fn load_never_sees_half_a_commit() {
    model(2, || {
        let (x, y) = (TVar::new(0), TVar::new(0));
        let (seen, _) =
            both(|| (x.load(), y.load()), || run(|tx| (x.write(tx, 1), y.write(tx, 1))));
        assert_ne!(seen, (1, 0));
    });
}

#[test]
fn a_reader_runs_once_and_sees_one_state() {
    model(2, || {
        let (x, y) = (TVar::new(0), TVar::new(0));
        let set = |n| run(|tx| (x.write(tx, n), y.write(tx, n)));
        let read = || counted(|tx| assert_eq!(x.get(tx), y.get(tx)));
        let ((_, attempts), _) = both(read, || (set(1), set(2)));
        assert_eq!(attempts, 1);
    });
}

#[test]
fn a_reader_sees_one_state_while_commits_complete_out_of_order() {
    model(2, || {
        let x = TVar::new(0);
        let y = beside(&x, false);
        let read = || run(|tx| assert_eq!(y.get(tx), y.get(tx)));
        both(|| x.store(1), || both(|| y.store(1), read));
    });
}
