//! Values that go when their count runs out. The probes make any early free or leak a failure.

use super::harness::{Canary, Cue, Task, both, model, model_with_scans, run, settle};
use crate::embedded::{Counted, Origin};
use crate::memory::{AnyItem, Count};
use crate::ring::{RING, Stamp};
use crate::{TVar, Tx, irrevocably};
use std::ptr::NonNull;
use std::sync::Arc;

/// One value, and a flag for each of its readers that has let go of it.
struct Shared {
    value: Counted<(Canary, Arc<()>)>,
    /// Shows whether the value is alive, which its probe does not once it has been moved out.
    token: Arc<()>,
    has_released: [TVar<bool>; 2],
    gate: TVar<()>,
}

impl Shared {
    fn empty() -> Self {
        let value = Counted::new(&Origin::here());
        Shared {
            value,
            token: Arc::default(),
            has_released: Default::default(),
            gate: TVar::new(()),
        }
    }

    fn with_count(count: u64) -> Self {
        let shared = Self::empty();
        shared.write(count);
        shared
    }

    fn write(&self, count: u64) {
        run(|tx| self.value.write(tx, (Canary::new(7), self.token.clone()), count));
    }

    fn number(&self, tx: &Tx) -> Option<u32> {
        self.value.read(tx).map(|share| share.value().0.number())
    }

    fn release(&self, reader: usize) {
        run(|tx| {
            self.has_released[reader].write(tx, true);
            let share = self.value.read(tx).expect("it has a share");
            assert_eq!(share.value().0.number(), 7);
            share.release(&self.gate);
        });
    }
}

/// Waits until both readers have let go.
fn waiter(shared: &Shared) -> Task<'_> {
    let all_have = |tx: &Tx| shared.has_released.iter().all(|flag| flag.get(tx));
    Task::new(move |tx| shared.gate.wait_in_turn(tx, 0, || all_have(tx)))
}

#[test]
fn the_last_release_wakes_a_waiter_that_is_parking() {
    model(2, || {
        let shared = Shared::with_count(1);
        shared.has_released[1].store(true);
        let mut task = waiter(&shared);
        both(|| shared.release(0), || task.poll());
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_release_that_commits_first_and_counts_last_wakes_a_waiter_that_parked_in_between() {
    model(1, || {
        let shared = Shared::with_count(2);
        let mut task = waiter(&shared);
        both(|| shared.release(0), || (task.poll(), shared.release(1)));
        assert_eq!(settle(&mut [&mut task]), 1);
    });
}

#[test]
fn a_value_outlasts_any_attempt_that_gets_it_and_is_there_for_a_snapshot_with_a_share() {
    model_with_scans(1, || {
        let (shared, has_ended) = (Shared::with_count(1), Cue::new());
        let look = |tx: &Tx| {
            let share = shared.value.read(tx);
            has_ended.wait();
            match share {
                Some(_) => assert_eq!(Arc::strong_count(&shared.token), 2),
                None => assert!(shared.has_released[0].get(tx)),
            }
        };
        // The store lets the attempt have a snapshot that the release has not seen.
        both(|| (shared.release(0), has_ended.give()), || (TVar::new(0).store(1), run(look)));
    });
}

#[test]
fn a_count_ends_no_earlier_than_the_last_commit_that_lowered_it() {
    model(2, || {
        let mut born: Stamp = 0;
        let item = AnyItem { address: NonNull::from(&mut born).cast(), destructor: |_| () };
        // SAFETY: it starts with its birth, as an item does, and is never reclaimed.
        let (count, other) = (unsafe { Count::new(item, 2) }, TVar::new(0));
        let release = || {
            other.store(1);
            count.lower().then(|| count.end()).is_some()
        };
        assert!(matches!(both(release, release), (true, false) | (false, true)));
        assert!(count.item(Some(RING.completed() - 1)).is_some());
    });
}

#[test]
fn a_value_stays_for_a_share_that_is_retained_just_before_the_last_release() {
    model(2, || {
        let (shared, is_copied) = (Shared::with_count(1), TVar::new(false));
        let copy = |tx: &Tx| {
            if !shared.has_released[0].get(tx) {
                is_copied.write(tx, true);
                shared.value.read(tx).expect("it has a share").retain();
            }
        };
        both(|| run(copy), || shared.release(0));
        if is_copied.load() {
            shared.release(1);
        }
    });
}

#[test]
fn a_count_outlasts_the_write_that_replaces_it_while_a_release_is_under_way() {
    model_with_scans(1, || {
        let shared = Shared::with_count(1);
        let reuse = || {
            if shared.has_released[0].load() {
                shared.write(1);
                shared.release(1);
            }
        };
        both(|| shared.release(0), reuse);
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
            shared.write(1);
            has_written.give();
            shared.release(0);
        };
        _ = both(|| holder.wait(), write_and_release);
    });
}
