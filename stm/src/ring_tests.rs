//! Holds a commit in the middle of its write-back, to watch the others go round it.

use crate::ring::{RING, Signature};
use crate::{TVar, atomically};
use std::cell::RefCell;
use std::sync::mpsc;
use std::thread;

thread_local! {
    static BEFORE_WRITE: RefCell<Option<Box<dyn FnMut()>>> = const { RefCell::new(None) };
}

pub(crate) fn before_each_write() {
    BEFORE_WRITE.with_borrow_mut(|hook| hook.iter_mut().for_each(|hook| hook()));
}

fn signature(vars: &[&TVar<u32>]) -> Signature {
    let signature = Signature::default();
    vars.iter().for_each(|var| signature.insert(var.owner().var().key()));
    signature
}

/// Whether a commit has put a version in the variable, complete or not.
fn is_written(var: &TVar<u32>) -> bool {
    // SAFETY: a version is retired only after a later commit completes, and the test asks only
    // while none can, or after all have ended.
    unsafe { var.owner().var().newest().previous() }.is_some()
}

fn yield_until(done: impl Fn() -> bool) {
    let start = std::time::Instant::now();
    while !done() {
        assert!(start.elapsed().as_secs() < 60, "the other commit made no progress");
        thread::yield_now();
    }
}

#[test]
#[cfg_attr(feature = "tiny-ring", ignore = "three commits do not fit in the tiny ring")]
fn a_disjoint_commit_writes_back_beside_a_held_one_while_an_overlapping_one_waits() {
    let (first, shared) = (TVar::new(0), TVar::new(0));
    let candidates: Vec<_> = (0..64).map(|_| TVar::new(0)).collect();
    let held_signature = signature(&[&first, &shared]);
    let apart =
        candidates.iter().find(|var| !held_signature.may_contain(var.owner().var().key())).unwrap();
    let start = RING.completed();

    thread::scope(|scope| {
        let ((held, is_held), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
        scope.spawn(|| {
            let mut writes = 0;
            BEFORE_WRITE.set(Some(Box::new(move || {
                writes += 1;
                if writes == 2 {
                    held.send(()).unwrap();
                    _ = released.recv();
                }
            })));
            atomically(|tx| Ok([&first, &shared].map(|var| var.write(tx, 1)))).wait();
        });
        is_held.recv().unwrap();
        assert!(is_written(&first) && !is_written(&shared));

        let overlapping = scope.spawn(|| shared.store(2));
        yield_until(|| RING.head().stamp() == start + 2);
        let disjoint = scope.spawn(|| apart.store(3));
        yield_until(|| is_written(apart));

        (0..1000).for_each(|_| thread::yield_now());
        assert!(!is_written(&shared), "the overlapping commit claimed first, yet has to wait");
        assert!(!overlapping.is_finished() && !disjoint.is_finished(), "commits complete in order");
        assert_eq!([&first, &shared, apart].map(TVar::load), [0; 3], "no half commit is seen");
        drop(release);
    });
    assert_eq!([&first, &shared, apart].map(TVar::load), [1, 2, 3]);
}
