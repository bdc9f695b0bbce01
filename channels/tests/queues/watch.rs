use crate::harness::{Task, now, undone};
use crate::support::{alone, commit};
use futures::executor::block_on;
use futures::stream::FusedStream;
use futures::{FutureExt, StreamExt};
use tvar_channels::{ClosedError, Derived, watch_channel};
use tvar_stm::{TVar, check};

#[test]
fn each_receiver_sees_the_latest_value_once_and_then_the_closing() {
    let _alone = alone();
    let (sender, first) = watch_channel(0);
    assert_eq!((first.has_changed(), first.load()), (Ok(false), 0));
    let waiting = Task::parked(first.changed());
    sender.send(1);
    let (behind, late) = (first.clone(), sender.subscribe());
    assert_eq!(waiting.finish(), Ok(1));
    let changed = [&first, &first.clone(), &behind, &late].map(|each| each.has_changed().unwrap());
    assert_eq!(changed, [false, false, true, false]);

    let waiting = Task::parked(late.changed());
    drop(sender.clone());
    assert!(!waiting.is_woken());
    drop(sender);
    assert_eq!(waiting.finish(), Err(ClosedError));
    assert_eq!([(); 2].map(|()| block_on(behind.changed())), [Ok(1), Err(ClosedError)]);
    assert_eq!((behind.has_changed(), behind.load()), (Err(ClosedError), 1));
}

#[test]
fn seeing_and_subscribing_are_steps_of_a_transaction() {
    let _alone = alone();
    let (sender, receiver) = watch_channel(0);
    let late = commit(|tx| {
        sender.send_tx(tx, 1);
        sender.subscribe_tx(tx)
    });
    assert_eq!(undone(|tx| receiver.changed_tx(tx).unwrap().copied()), Ok(1));
    assert_eq!(
        [&receiver, &late, &late.clone()].map(|each| each.has_changed().unwrap()),
        [true, false, false]
    );
    assert_eq!(now(|tx| Ok(receiver.changed_tx(tx)?.copied())), Ok(1));
    assert_eq!(receiver.has_changed(), Ok(false));
    commit(|tx| receiver.mark_unseen(tx));
    assert_eq!(receiver.has_changed(), Ok(true));
}

#[test]
fn wait_for_ends_with_a_wanted_value_or_with_the_channel() {
    let _alone = alone();
    let (sender, receiver) = watch_channel(0);
    let [two, mut nine] = [2, 9].map(|least| Task::parked(receiver.wait_for(move |&n| n >= least)));
    sender.send(3);
    assert!(two.finish() == Ok(3) && nine.poll().is_pending());
    drop(sender);
    assert_eq!(nine.finish(), Err(ClosedError));
}

#[test]
fn a_sender_learns_that_the_last_receiver_has_gone() {
    let _alone = alone();
    let (sender, receiver) = watch_channel(0);
    let (other, waiting) = (receiver.clone(), Task::parked(sender.closed()));
    assert_eq!((sender.sender_count(), sender.receiver_count()), (1, 2));
    drop(receiver);
    assert!(!waiting.is_woken());
    drop(other);
    waiting.finish();
}

#[test]
fn a_stream_starts_with_the_present_value_and_ends_with_the_channel() {
    let _alone = alone();
    let (sender, receiver) = watch_channel(0);
    let mut stream = receiver.into_stream();
    assert_eq!([(); 2].map(|()| stream.next().now_or_never()), [Some(Some(0)), None]);
    (1..=3).for_each(|n| sender.send(n));
    drop(sender);
    assert_eq!(block_on(stream.by_ref().collect::<Vec<_>>()), [3]);
    assert!(stream.is_terminated());
}

#[test]
fn a_derived_stream_yields_only_results_that_differ() {
    let _alone = alone();
    let (left, right) = (TVar::new(1), TVar::new(2));
    let mut sums = Derived::new(|tx| {
        let sum = left.read(tx) + right.read(tx);
        check(sum > 0).map(|()| sum)
    });
    assert_eq!(block_on(sums.next()), Some(3));
    let mut next = Task::parked(sums.next());
    commit(|tx| (left.write(tx, 2), right.write(tx, 1)));
    assert!(next.poll().is_pending());
    left.store(-5);
    assert!(next.poll().is_pending());
    right.store(9);
    assert_eq!(next.finish(), Some(4));
}

#[test]
fn a_derived_result_with_a_nan_comes_once_for_each_write() {
    let _alone = alone();
    let (hits, requests) = (TVar::new(0.0_f64), TVar::new(0.0));
    let errors = TVar::new(0);
    let mut health = Derived::new(|tx| Ok((hits.read(tx) / requests.read(tx), errors.get(tx))));
    assert!(block_on(health.next()).unwrap().0.is_nan());
    errors.store(1);
    assert_eq!(health.next().now_or_never().flatten().unwrap().1, 1);
    assert_eq!(health.next().now_or_never(), None);
    let next = Task::parked(health.next());
    requests.store(2.0);
    assert_eq!(next.finish(), Some((0.0, 1)));
    assert_eq!(health.next().now_or_never(), None);
}

#[test]
fn a_clone_has_seen_what_was_committed_even_before_the_hooks_have_run() {
    let _alone = alone();
    let (sender, receiver) = watch_channel(0);
    let receiver = std::rc::Rc::new(receiver);
    sender.send(1);
    commit(|tx| {
        let shared = receiver.clone();
        tx.after_commit(move || assert_eq!((*shared).clone().has_changed(), Ok(false)));
        receiver.mark_seen(tx);
    });
}
