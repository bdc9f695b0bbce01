//! The bare ring. In whole transactions the fences of reclamation would hide a weak ordering here,
//! because loom orders any two `SeqCst` fences more strongly than the language does.

use super::harness::{both, model};
use super::instruments::Probe;
use crate::ring::{Claim, RING, Signature, Stamp};

/// Two commits complete in either order, and a third follows. The first waits for `awaited`.
fn writes_are_seen_up_to(awaited: Stamp) {
    let writes = [(); 3].map(|()| Probe::new());
    let claim = || RING.claim(RING.head(), 0, &Signature::default()).expect("there is no rival");
    let commit = |claim: Claim| {
        writes[claim.stamp() as usize - 1].write();
        RING.complete(claim, 0);
    };
    let read = || {
        RING.wait_until_completed(awaited);
        writes[..awaited as usize].iter().for_each(Probe::read);
    };
    let (first, second) = (claim(), claim());
    both(|| (commit(first), read()), || (commit(second), commit(claim())));
    writes.iter().for_each(Probe::kill);
}

#[test]
fn a_thread_that_completes_a_commit_for_another_sees_its_writes() {
    model(3, || writes_are_seen_up_to(2));
}

#[test]
fn a_thread_that_loses_the_race_to_complete_a_commit_sees_the_later_ones() {
    model(3, || writes_are_seen_up_to(3));
}
