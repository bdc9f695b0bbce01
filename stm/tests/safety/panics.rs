//! Runs one busy scene again and again, with a panic in each of its calls to user code in turn.

#![allow(unsafe_code)]

use crate::{alone, explode, panics, run};
use std::cell::Cell;
use std::pin::pin;
use std::task::{Context, RawWaker, RawWakerVTable, Waker};
use tvar_stm::{TVar, atomically, check, irrevocably};

thread_local! {
    /// How many calls to user code are left before the one that panics.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
    /// Values and wakers.
    static LIVE: Cell<i32> = const { Cell::new(0) };
}

fn burn() {
    let left = FUSE.get();
    FUSE.set(left.and_then(|left| left.checked_sub(1)));
    if left == Some(0) {
        explode();
    }
}

fn make() {
    burn();
    LIVE.set(LIVE.get() + 1);
}

fn unmake() {
    LIVE.set(LIVE.get() - 1);
    burn();
}

/// With enough `PADDING`, the engine boxes it.
struct Fused<const PADDING: usize>(Box<u32>, [u8; PADDING]);

impl<const PADDING: usize> Fused<PADDING> {
    fn new(number: u32) -> Self {
        make();
        Fused(Box::new(number), [0; PADDING])
    }
}

impl<const PADDING: usize> Clone for Fused<PADDING> {
    fn clone(&self) -> Self {
        Fused::new(*self.0)
    }
}

impl<const PADDING: usize> Drop for Fused<PADDING> {
    fn drop(&mut self) {
        unmake();
    }
}

/// A waker whose `clone`, `wake` and `drop` all burn the fuse.
fn fused_waker() -> Waker {
    static TABLE: RawWakerVTable =
        RawWakerVTable::new(clone, |_| unmake(), |_| burn(), |_| unmake());
    fn clone(data: *const ()) -> RawWaker {
        make();
        RawWaker::new(data, &TABLE)
    }
    // SAFETY: the functions ignore the data pointer, and are safe on any thread.
    unsafe { Waker::from_raw(clone(std::ptr::null())) }
}

fn scene(small: &TVar<Fused<0>>, large: &TVar<Fused<500>>) {
    let waker = fused_waker();
    let cx = &mut Context::from_waker(&waker);
    let bump = |tx: &_| {
        small.modify(tx, |value| (burn(), *value.0 += 1));
        large.write(tx, Fused::new(*large.read(tx).0 + 1));
        let captured = Fused::<0>::new(0);
        tx.after_commit(move || (burn(), drop(captured)).1);
    };
    let mut waiter = pin!(atomically(|tx| {
        let in_line = || small.wait_in_turn(tx, 0, || *small.read(tx).0 > 1);
        tx.or_else(in_line, || check(*large.read(tx).0 > 1))?;
        Ok(bump(tx))
    }));
    assert!(waiter.as_mut().poll(cx).is_pending());
    let mut cancelled = pin!(atomically(|tx| (bump(tx), check(false)).1));
    assert!(cancelled.as_mut().poll(cx).is_pending());

    run(|tx| {
        _ = tx.nested(|| (bump(tx), check(false)).1);
        TVar::new(Fused::<0>::new(0)).write(tx, Fused::new(1));
        bump(tx);
    });
    assert!(waiter.as_mut().poll(cx).is_pending());
    assert!(irrevocably(|tx| Err::<(), _>(bump(tx))).wait().is_err());
    assert!(irrevocably(|tx| Ok::<_, ()>(bump(tx))).wait().is_ok());
    assert!(waiter.as_mut().poll(cx).is_ready());
    assert!(cancelled.as_mut().poll(cx).is_pending());
    small.store(small.load());
}

#[test]
fn a_panic_in_any_call_to_user_code_commits_nothing_by_halves_and_leaks_nothing() {
    let _alone = alone();
    for calls in 0.. {
        let (small, large) = (TVar::new(Fused::new(0)), TVar::new(Fused::new(0)));
        FUSE.set(Some(calls));
        let panicked = panics(|| scene(&small, &large));
        let fuse_was_too_long = FUSE.take().is_some();
        assert_eq!(panicked, !fuse_was_too_long, "the panic of call {calls} reaches the caller");

        let counts = run(|tx| (*small.read(tx).0, *large.read(tx).0));
        assert_eq!(counts.0, counts.1, "after a panic in call {calls}");
        // This would block if priority had been left taken.
        small.store(Fused::new(0));
        drop((small, large));
        assert_eq!(LIVE.get(), 0, "after a panic in call {calls}");
        if fuse_was_too_long {
            assert!(calls > 50 && counts.0 == 3, "the scene has {calls} calls");
            break;
        }
    }
}

#[test]
fn a_future_whose_hook_panicked_does_not_commit_again() {
    let _alone = alone();
    let count = TVar::new(0);
    let mut future = pin!(atomically(|tx| {
        count.modify(tx, |count| *count += 1);
        Ok(tx.after_commit(|| explode()))
    }));
    for _ in 0..2 {
        assert!(panics(|| future.as_mut().poll(&mut Context::from_waker(Waker::noop()))));
    }
    assert_eq!(count.load(), 1);
}
