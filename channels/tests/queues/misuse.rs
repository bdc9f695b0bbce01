//! Guarantee 16: misuse panics at the caller's line, and handles can be dropped anywhere.

use crate::harness::{now, undone};
use crate::support::{alone, commit, on_another_thread};
use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc;
use tvar_channels::{
    BroadcastError, Line, Parcel, TBarrier, TChan, TQueue, TSemaphore, channel, oneshot_channel,
    unbounded_channel, watch_channel,
};

#[track_caller]
fn assert_panics_here<T>(advice: &str, misuse: impl FnOnce() -> T) {
    let (report, reported) = mpsc::channel();
    let usual_hook = panic::take_hook();
    panic::set_hook(Box::new(move |info| _ = report.send(info.to_string())));
    _ = panic::catch_unwind(AssertUnwindSafe(misuse));
    panic::set_hook(usual_hook);
    let message = reported.try_recv().expect("nothing panicked");
    assert!(message.contains(file!()) && message.contains(advice), "{message}");
}

#[test]
fn guarantee_16_a_capacity_of_zero_panics_at_the_callers_line() {
    let _alone = alone();
    assert_panics_here("at least 1", || TQueue::<u8>::bounded(0));
    assert_panics_here("at least 1", || channel::<u8>(0));
    assert_panics_here("at least 1", || TChan::<u8>::bounded(0));
    assert_panics_here("at least 1", || TChan::<u8>::lossy(0));
    assert_panics_here("at least 1", || TBarrier::new(0));
}

#[test]
fn a_method_that_is_a_transaction_of_its_own_names_its_twin_inside_a_closure() {
    let _alone = alone();
    let ((sender, receiver), semaphore) = (channel(1), TSemaphore::new(1));
    assert_panics_here("`send_tx(", || commit(|_| sender.try_send(1)));
    assert_panics_here("`send_tx(", || commit(|_| sender.blocking_send(1)));
    assert_panics_here("`send_tx(", || commit(|_| sender.blocking_send_many([1])));
    assert_panics_here("`send_tx(", || commit(|_| sender.try_reserve()));
    assert_panics_here("`send_tx(", || commit(|_| oneshot_channel().0.send(1)));
    assert_panics_here("`close_tx(", || commit(|_| sender.close()));
    assert_panics_here("`is_closed_tx(", || commit(|_| sender.is_closed()));
    assert_panics_here("`recv_tx(", || commit(|_| receiver.try_recv()));
    assert_panics_here("`recv_tx(", || commit(|_| receiver.blocking_recv()));
    assert_panics_here("`len_tx(", || commit(|_| receiver.is_empty()));
    assert_panics_here("`permit_tx(", || commit(|_| semaphore.try_permit(1)));
    assert_panics_here("`permit_tx(", || commit(|_| semaphore.blocking_permit(1)));
    assert_panics_here("`close_tx(", || commit(|_| semaphore.close()));
    assert_panics_here("`arrive(", || commit(|_| TBarrier::new(1).blocking_wait()));
    assert_panics_here("`has_changed_tx(", || commit(|_| watch_channel(1).1.has_changed()));
    assert_panics_here("`recv(", || commit(|tx| TChan::<u8>::new().subscribe(tx).blocking_recv()));
    assert_panics_here("in the line", || commit(|_| Line::new().atomically(|_| Ok(())).wait()));
}

#[test]
fn misusing_a_parcel_panics_and_loses_nothing() {
    let _alone = alone();
    let ((sender, receiver), parcel) = (unbounded_channel(), Parcel::new(1));
    assert_panics_here("already sent", || {
        commit(|tx| [0, 1].map(|_| sender.send_parcel(tx, &parcel)))
    });
    now(|tx| sender.send_parcel(tx, &parcel)).unwrap();
    assert_panics_here("already sent", || commit(|tx| parcel.inspect(tx, |_| ())));
    assert_panics_here("after the commit", || {
        commit(|tx| receiver.recv_tx(tx).unwrap().unwrap().into_inner())
    });
    assert_eq!((receiver.try_recv(), receiver.len()), (Ok(1), 0));
}

#[test]
fn a_subscriber_from_an_undone_step_and_an_overflow_of_permits_panic() {
    let _alone = alone();
    let chan = TChan::<u8>::new();
    let subscriber = undone(|tx| chan.subscribe(tx));
    assert_panics_here("subscribe again", || commit(|tx| subscriber.recv(tx)));
    assert_panics_here("overflowed", || commit(|tx| TSemaphore::new(1).release(tx, usize::MAX)));
}

/// Has `dispose` drop one of every handle whose drop has an effect, and checks the effects.
fn assert_drops_take_effect(dispose: impl Fn(Box<dyn Any + Send>)) {
    let ((sender, abandoned), (refused, receiver)) = (channel::<u8>(1), channel(1));
    refused.try_send(1).unwrap();
    let (ended, deserted) = (TChan::<u8>::new(), TChan::<u8>::new());
    let (listener, deserter) = commit(|tx| (ended.subscribe(tx), deserted.subscribe(tx)));
    let (semaphore, barrier) = (TSemaphore::new(1), TBarrier::new(2));
    let (permit, arrival) = (semaphore.blocking_permit(1), commit(|tx| barrier.arrive(tx)));
    let (long, (in_parcel, watching)) = (TQueue::new(), channel::<u8>(1));
    now(|tx| (0..200).try_for_each(|n| long.push(tx, n)));

    let parcel = Parcel::new(in_parcel);
    dispose(Box::new((sender, receiver, ended, deserter, permit, arrival, long, parcel)));

    assert!(abandoned.is_closed() && refused.is_closed() && refused.is_empty());
    assert!(watching.is_closed());
    assert_eq!(now(|tx| listener.recv(tx)), Err(BroadcastError::Closed));
    commit(|tx| {
        assert_eq!(deserted.subscriber_count(tx), 0);
        assert_eq!((semaphore.available(tx), barrier.waiting(tx)), (1, 0));
    });
}

#[test]
fn guarantee_16_handles_can_be_dropped_inside_a_closure() {
    let _alone = alone();
    assert_drops_take_effect(|handles| {
        let handles = Cell::new(Some(handles));
        commit(|_| drop(handles.take()));
    });
    assert_drops_take_effect(|handles| {
        let handles = Cell::new(Some(handles));
        undone(|_| drop(handles.take()));
    });
}

#[test]
fn guarantee_16_handles_can_be_dropped_at_thread_exit() {
    thread_local!(static KEPT: Cell<Option<Box<dyn Any + Send>>> = const { Cell::new(None) });
    let _alone = alone();
    // The order of first use decides whether the engine's own state is destroyed before or after.
    assert_drops_take_effect(|handles| {
        on_another_thread(|| _ = (commit(|_| ()), KEPT.set(Some(handles))))
    });
    assert_drops_take_effect(|handles| {
        on_another_thread(|| _ = (KEPT.set(Some(handles)), commit(|_| ())))
    });
}
