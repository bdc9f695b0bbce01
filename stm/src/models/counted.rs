//! Values that go when their count runs out. The probes make any early free or leak a failure.

use super::harness::{Canary, Cue, Task, both, model, model_with_scans, run, settle};
use crate::embedded::{Counted, Origin};
use crate::{TVar, Tx, irrevocably};

/// One value, and a flag for each of its readers that has let go of it.
struct Shared {
    value: Counted<Canary>,
    has_released: [TVar<bool>; 2],
    gate: TVar<()>,
}

impl Shared {
    fn empty() -> Self {
        let value = Counted::new(&Origin::here());
        Shared { value, has_released: Default::default(), gate: TVar::new(()) }
    }

    fn with_count(count: u64) -> Self {
        let shared = Self::empty();
        run(|tx| shared.value.write(tx, Canary::new(7), count));
        shared
    }

    fn number(&self, tx: &Tx) -> Option<u32> {
        self.value.read(tx).map(|share| share.value().number())
    }

    fn release(&self, reader: usize) {
        run(|tx| {
            self.has_released[reader].write(tx, true);
            let share = self.value.read(tx).expect("it has a share");
            assert_eq!(share.value().number(), 7);
            share.release(&self.gate);
        });
    }
}

#[test]
fn the_later_of_two_releases_drops_the_value_and_wakes_a_waiter_that_is_parking() {
    model(2, || {
        let shared = Shared::with_count(2);
        let all_have = |tx: &Tx| shared.has_released.iter().all(|flag| flag.get(tx));
        let mut task = Task::new(|tx| shared.gate.wait_in_turn(tx, 0, || all_have(tx)));
        both(|| shared.release(0), || (shared.release(1), task.poll()));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_value_outlasts_any_attempt_that_gets_it_and_is_there_for_a_snapshot_with_a_share() {
    model_with_scans(1, || {
        let shared = Shared::with_count(1);
        let look = |tx: &Tx| assert!(shared.number(tx).is_some() || shared.has_released[0].get(tx));
        both(|| run(look), || shared.release(0));
    });
}

#[test]
fn an_eviction_and_the_last_release_drop_the_value_once() {
    model(1, || {
        let shared = Shared::with_count(1);
        let release = |tx: &Tx| {
            shared.has_released[0].write(tx, true);
            shared.value.read(tx).inspect(|share| share.release(&shared.gate));
        };
        both(|| run(release), || run(|tx| shared.value.evict(tx)));
    });
}

#[test]
fn a_value_outlasts_a_priority_holder_that_began_before_it() {
    model_with_scans(1, || {
        let (shared, has_begun, has_written) = (Shared::empty(), Cue::new(), Cue::new());
        let holder = irrevocably(|tx| {
            has_begun.give();
            has_written.wait();
            Ok::<_, ()>(shared.number(tx))
        });
        let write_and_release = || {
            has_begun.wait();
            // Moves the clock, so that the value is born after the holder's snapshot.
            TVar::new(0).store(1);
            run(|tx| shared.value.write(tx, Canary::new(7), 1));
            has_written.give();
            shared.release(0);
        };
        _ = both(|| holder.wait(), write_and_release);
    });
}
