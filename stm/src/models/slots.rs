//! The table of announcements on its own, where no commit's fence hides a weak ordering.

use super::harness::{both, model_with_scans};
use super::instruments::Probe;
use crate::memory::{Announcer, free_idle_slots};
use crate::ring::{RING, Stamp};
use crate::sync::fence_after_rmw;

#[test]
fn a_scan_finds_a_new_table_whole() {
    model_with_scans(2, || {
        let [scanner, newcomer, fillers @ ..] = &[(); 6].map(|()| Announcer::new());
        fillers.iter().for_each(|filler| _ = filler.enter());
        let (oldest, _) = both(|| scanner.oldest(), || newcomer.enter());
        assert_eq!(oldest, RING.completed());
        fillers.iter().chain([newcomer]).for_each(|announcer| _ = announcer.leave());
    });
}

#[test]
fn a_slot_is_freed_only_after_its_owners_last_attempt() {
    model_with_scans(3, || {
        let (reader, scanner, value) = (Announcer::new(), Announcer::new(), Probe::new());
        let now = (reader.enter(), reader.leave()).0;
        let read = || {
            if reader.enter() == now {
                value.read();
            }
            reader.leave();
        };
        let replace = || {
            // As if a third thread had committed while this one looked at the slot.
            free_idle_slots(|_| (RING.tick(now), fence_after_rmw()).0);
            if RING.completed() > now && scanner.oldest() > now {
                value.write();
            }
        };
        both(replace, read);
        assert_eq!(scanner.oldest(), Stamp::MAX);
        value.kill();
    });
}
