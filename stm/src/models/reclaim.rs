//! Readers against reclamation. The probes make any early free, race or leak a failure.

use super::harness::{Canary, Cue, both, model, model_with_scans, run};
use crate::TVar;
use crate::diagnostics::Stripe;
use crate::memory::{Heap, free_idle_slots};
use crate::sync::Mutex;

/// Reads the variable, and uses the value again after a point where other threads may run.
fn read_slowly(var: &TVar<Canary>) -> u32 {
    run(|tx| {
        let canary = var.read(tx);
        assert_eq!(var.read(tx).number(), canary.number());
        canary.number()
    })
}

#[test]
fn an_announced_snapshot_keeps_plain_versions() {
    model_with_scans(2, || {
        let var = TVar::new(0);
        both(|| run(|tx| assert_eq!(var.get(tx), var.get(tx))), || (var.store(1), var.store(2)));
    });
}

#[test]
fn a_replaced_value_is_dropped_by_whoever_ends_last() {
    model_with_scans(2, || {
        let (var, is_dropped) = Canary::in_var(0);
        both(|| read_slowly(&var), || var.store(Canary::new(1)));
        assert!(is_dropped(), "no later transaction is needed");
    });
}

#[test]
fn a_commit_of_one_write_misses_no_reader() {
    model_with_scans(1, || {
        let (var, is_dropped) = Canary::in_var(0);
        both(|| run(|tx| var.read(tx).number()), || run(|tx| var.write(tx, Canary::new(1))));
        assert!(is_dropped());
    });
}

#[test]
fn a_commit_of_several_writes_misses_no_reader() {
    model_with_scans(1, || {
        let ((var, is_dropped), other) = (Canary::in_var(0), TVar::new(0));
        let write = || run(|tx| (var.write(tx, Canary::new(1)), other.write(tx, 1)));
        both(|| run(|tx| var.read(tx).number()), write);
        assert!(is_dropped());
    });
}

#[test]
fn a_reader_walks_through_the_header_of_a_value_that_is_gone() {
    model_with_scans(1, || {
        let var = TVar::new(Canary::new(0));
        both(|| read_slowly(&var), || (var.store(Canary::new(1)), var.store(Canary::new(2))));
    });
}

#[test]
fn a_reader_that_has_to_add_a_table_of_slots_is_seen_too() {
    model_with_scans(1, || {
        // These attempts fill the first table, and are too old to see what the others use.
        let fillers = [(); 4].map(|()| Heap::new(Stripe::for_new_thread()));
        let var = TVar::new(Canary::new(0));
        var.store(Canary::new(1));
        fillers.iter().for_each(|filler| _ = filler.announcer().enter());
        var.store(Canary::new(2));
        both(|| run(|tx| var.read(tx).number()), || var.store(Canary::new(3)));
        fillers.iter().for_each(|filler| _ = filler.announcer().leave());
        for filler in &fillers {
            filler.open_mail(|value| filler.reclaim(value));
        }
    });
}

#[test]
fn a_reader_whose_idle_slot_is_freed_is_seen_in_its_next() {
    model_with_scans(2, || {
        let (var, is_dropped) = Canary::in_var(0);
        let read = || run(|tx| var.read(tx).number());
        let has_slot = Cue::new();
        let evict_and_replace = || (free_idle_slots(|_| true), var.store(Canary::new(1)));
        both(|| (run(|_| ()), has_slot.give(), read()), || (has_slot.wait(), evict_and_replace()));
        assert!(is_dropped());
    });
}

#[test]
fn a_deferred_drop_is_not_lost_between_two_attempts_of_a_reader() {
    model_with_scans(2, || {
        let (var, is_dropped) = Canary::in_var(0);
        let read = || run(|tx| var.read(tx).number());
        let ((first, second), _) = both(|| (read(), read()), || var.store(Canary::new(1)));
        assert!(first <= second && is_dropped());
    });
}

#[test]
fn a_deferred_drop_passes_from_reader_to_reader() {
    model(2, || {
        let (var, is_dropped) = Canary::in_var(0);
        let read = || run(|tx| var.read(tx).number());
        both(read, || both(read, || var.store(Canary::new(1))));
        assert!(is_dropped());
    });
}

#[test]
fn a_dropped_variable_outlives_the_attempt_that_read_it() {
    model_with_scans(3, || {
        let (var, is_dropped) = Canary::in_var(7);
        let handle = Mutex::new(Some(var.clone()));
        let read = || {
            run(|tx| {
                let var = handle.lock().take().expect("a reader runs once");
                let canary = var.read(tx);
                drop(var);
                // Lets the other thread in.
                drop(handle.lock());
                canary.number()
            })
        };
        assert_eq!(both(read, || (drop(handle.lock()), drop(var))).0, 7);
        assert!(is_dropped());
    });
}

fn write_and_drop_against_drop<T: Send + Sync + 'static>(make: fn(u32) -> T) {
    let var = TVar::new(make(0));
    let handle = Mutex::new(Some(var.clone()));
    let write = || {
        run(|tx| {
            let var = handle.lock().take().expect("nothing conflicts");
            var.replace(tx, make(1));
        })
    };
    both(write, || drop(var));
}

#[test]
fn a_dropped_variable_outlives_the_attempt_that_writes_it() {
    model_with_scans(3, || write_and_drop_against_drop(|number| number));
}

#[test]
fn a_dropped_variable_loses_no_destructor_to_the_attempt_that_writes_it() {
    model_with_scans(3, || write_and_drop_against_drop(Canary::new));
}

#[test]
fn a_variable_reached_through_a_replaced_value_outlives_the_reader() {
    model_with_scans(2, || {
        let (inner, is_dropped) = Canary::in_var(7);
        let outer = TVar::new(Some(inner));
        let read = || run(|tx| outer.read(tx).as_ref().map(|inner| inner.read(tx).number()));
        let (seen, _) = both(read, || outer.store(None));
        assert!(matches!(seen, None | Some(7)) && is_dropped());
    });
}

/// Hands a variable to an attempt that may be older than it, and then does `next` with it.
fn hand_to_older_attempt(next: fn(TVar<Canary>)) {
    let (clock, post) = (TVar::new(0), Mutex::new(None::<TVar<Canary>>));
    let read = || {
        run(|tx| {
            let var = post.lock().take()?;
            let canary = var.read(tx);
            drop(var);
            // Lets the other thread in.
            clock.get(tx);
            Some(canary.number())
        })
    };
    let make = || {
        clock.store(1);
        let var = TVar::new(Canary::new(7));
        *post.lock() = Some(var.clone());
        next(var);
    };
    both(read, make);
}

#[test]
fn a_dropped_variable_outlives_an_older_attempt_that_was_handed_it() {
    model_with_scans(2, || hand_to_older_attempt(drop));
}

#[test]
fn a_first_value_outlives_an_older_attempt_that_was_handed_its_variable() {
    model_with_scans(2, || hand_to_older_attempt(|var| var.store(Canary::new(8))));
}

#[test]
fn memory_left_by_an_exiting_thread_goes_with_the_reader() {
    model_with_scans(1, || {
        let var = TVar::new(0);
        both(|| var.load(), || (1..=4).for_each(|n| var.store(n)));
    });
}

#[test]
fn an_untracked_read_keeps_its_value_through_the_readers_commit() {
    model_with_scans(2, || {
        let ((var, is_dropped), copy) = (Canary::in_var(0), TVar::new(0));
        let copy_it = || run(|tx| copy.write(tx, var.read_untracked(tx).number()));
        both(copy_it, || var.store(Canary::new(1)));
        assert!(is_dropped());
    });
}
