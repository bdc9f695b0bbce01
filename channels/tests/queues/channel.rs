use crate::harness::{Task, assert_delivers_in_order, now, undone};
use crate::support::{Census, alone, check_against_model, commit, conflicts, on_another_thread};
use futures::executor::block_on;
use futures::stream::FusedStream;
use futures::{FutureExt, SinkExt, StreamExt};
use std::cell::Cell;
use std::collections::VecDeque;
use tvar_channels::{
    Parcel, Receiver, SendError, Sender, TryRecvError, TrySendError, channel, unbounded_channel,
};
use tvar_stm::{Retry, Tx, atomically};

const CAPACITY: usize = 6;

struct Ends(Sender<u32>, Receiver<u32>);

impl Default for Ends {
    fn default() -> Self {
        let (sender, receiver) = channel(CAPACITY);
        Ends(sender, receiver)
    }
}

#[test]
fn behaves_like_a_vec_deque_with_a_closed_flag() {
    let _alone = alone();
    check_against_model(
        (0..100, 0..1000u32),
        |tx, Ends(sender, receiver), (items, closed): &mut (VecDeque<u32>, bool), &(op, value)| {
            if op == 0 {
                assert_eq!(sender.close_tx(tx), !std::mem::replace(closed, true));
            } else if op < 55 {
                let sent = match op % 2 {
                    0 => sender.send_tx(tx, value).map(|sent| sent.is_ok()),
                    _ => sender.send_parcel(tx, &Parcel::new(value)).map(|sent| sent.is_ok()),
                };
                let waits = !*closed && items.len() == CAPACITY;
                assert_eq!(sent.ok(), (!waits).then_some(!*closed));
                items.extend(matches!(sent, Ok(true)).then_some(value));
            } else {
                let peek = |parcel: Parcel<u32>| parcel.inspect(tx, |value| *value).unwrap();
                let received = receiver.recv_tx(tx).ok().map(|parcel| parcel.map(peek));
                assert_eq!(received, items.pop_front().map(Some).or(closed.then_some(None)));
            }
        },
        |tx, Ends(sender, receiver), (items, closed)| {
            assert_eq!((sender.len_tx(tx), receiver.is_closed_tx(tx)), (items.len(), *closed));
        },
    );
}

#[test]
fn nothing_is_lost_doubled_or_reordered() {
    let _alone = alone();
    for (sender, receiver) in [channel(1), channel(50), unbounded_channel()] {
        assert_delivers_in_order(
            |item| sender.blocking_send(item).unwrap(),
            || receiver.blocking_recv().unwrap(),
        );
    }
}

#[test]
fn tasks_that_keep_cancelling_lose_nothing() {
    let _alone = alone();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    let (sender, receiver) = channel(3);
    let consumers = [0, 1, 2].map(|producer| {
        let (sender, receiver) = (sender.clone(), receiver.clone());
        runtime.spawn(async move {
            for mut value in producer * 1000..(producer + 1) * 1000 {
                loop {
                    let mut send = sender.send(value);
                    tokio::select! {
                        sent = &mut send => break sent.unwrap(),
                        () = tokio::task::yield_now() => value = send.into_inner().unwrap(),
                    }
                }
            }
        });
        runtime.spawn(async move {
            let mut received = Vec::new();
            loop {
                tokio::select! {
                    value = receiver.recv() => match value {
                        Some(value) => received.push(value),
                        None => break received,
                    },
                    () = tokio::task::yield_now() => {}
                }
            }
        })
    });
    drop(sender);
    let mut received = consumers.map(|consumer| runtime.block_on(consumer).unwrap()).concat();
    received.sort_unstable();
    assert!(received.into_iter().eq(0..3000));
}

#[test]
fn values_need_not_be_clone_or_sync() {
    let _alone = alone();
    let (sender, receiver) = channel::<Box<dyn FnOnce() -> u8 + Send>>(1);
    let cell = Cell::new(7);
    on_another_thread(move || sender.blocking_send(Box::new(move || cell.get())).unwrap());
    assert_eq!(receiver.blocking_recv().unwrap()(), 7);
}

#[test]
fn try_forms_tell_full_and_empty_from_closed() {
    let _alone = alone();
    let (sender, receiver) = channel(1);
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    assert_eq!((sender.try_send(1), sender.try_send(2)), (Ok(()), Err(TrySendError::Full(2))));
    assert_eq!((receiver.close(), receiver.close()), (true, false));
    assert_eq!(sender.try_send(3), Err(TrySendError::Closed(3)));
    assert_eq!(sender.blocking_send(4), Err(SendError(4)));
    assert_eq!(now(|tx| sender.send_tx(tx, 5)), Err(SendError(5)));
    assert_eq!((receiver.try_recv(), receiver.try_recv()), (Ok(1), Err(TryRecvError::Closed)));
}

#[test]
fn dropping_the_last_sender_wakes_every_receiver() {
    let _alone = alone();
    let (sender, receiver) = channel::<u8>(1);
    let waiting: Vec<_> = (0..20).map(|_| Task::parked(receiver.recv())).collect();
    drop(sender.clone());
    assert!(!waiting.iter().any(Task::is_woken));
    drop(sender);
    assert!(waiting.into_iter().all(|task| task.finish().is_none()));
}

#[test]
fn closing_hands_every_waiting_sender_its_value() {
    let _alone = alone();
    for by_drop in [true, false] {
        let (sender, receiver) = channel(1);
        sender.try_send(0).unwrap();
        let waiting: Vec<_> = (1..20).map(|n| (n, Task::parked(sender.send(n)))).collect();
        let watcher = Task::parked(sender.closed());
        let receiver = (!by_drop).then_some(receiver).inspect(|receiver| _ = receiver.close());
        assert!(waiting.into_iter().all(|(n, task)| task.finish() == Err(SendError(n))));
        watcher.finish();
        assert_eq!(receiver.and_then(|receiver| receiver.blocking_recv()), (!by_drop).then_some(0));
    }
}

#[test]
fn unread_values_are_dropped_with_the_last_receiver() {
    let _alone = alone();
    let (census, (sender, receiver)) = (Census::default(), unbounded_channel());
    sender.blocking_send_many((0..1000).map(|n| census.value(n))).unwrap();
    drop((receiver.blocking_recv(), receiver.clone()));
    assert_eq!(census.alive(), 999);
    drop(receiver);
    assert_eq!((census.alive(), sender.len(), sender.is_closed()), (0, 0, true));
}

#[test]
fn a_stalled_reader_does_not_keep_received_or_unread_values_alive() {
    let _alone = alone();
    let (census, (sender, receiver)) = (Census::default(), channel(4));
    sender.blocking_send_many((0..4).map(|n| census.value(n))).unwrap();
    let receiver = Cell::new(Some(receiver));
    commit(|tx| {
        let (receiver, census) = (receiver.take().unwrap(), &census);
        assert_eq!(sender.len_tx(tx), 4);
        on_another_thread(move || {
            drop(receiver.blocking_recv());
            drop(now(|tx| receiver.recv_tx(tx)));
            now(|tx| receiver.recv_tx(tx).map(drop));
            assert_eq!(census.alive(), 1);
            drop(receiver);
            assert_eq!(census.alive(), 0);
        });
    });
}

#[test]
fn a_cancelled_send_sends_nothing_and_gives_its_value_back() {
    let _alone = alone();
    let (census, (sender, receiver)) = (Census::default(), channel(1));
    sender.try_send(census.value(0)).unwrap();
    drop(Task::parked(sender.send(census.value(1))));
    assert_eq!(census.alive(), 1);

    let mut send = sender.send(census.value(2));
    assert!((&mut send).now_or_never().is_none());
    receiver.try_recv().unwrap();
    assert_eq!((send.into_inner(), receiver.is_empty()), (Some(census.value(2)), true));
}

#[test]
fn a_batch_send_goes_as_room_allows_and_gives_back_the_rest() {
    let _alone = alone();
    let (sender, receiver) = channel(3);
    let mut send = sender.send_many(0..10);
    assert!((&mut send).now_or_never().is_none());
    let mut received = Vec::new();
    assert_eq!(receiver.blocking_recv_many(&mut received, 2), 2);
    assert!((&mut send).now_or_never().is_none());
    assert_eq!(send.into_inner(), [5, 6, 7, 8, 9]);

    let refused = Task::parked(sender.send_many([5, 6]));
    sender.close();
    assert_eq!(refused.finish(), Err(SendError(vec![5, 6])));
    let counts = [0, usize::MAX, 9].map(|limit| block_on(receiver.recv_many(&mut received, limit)));
    assert_eq!((counts, received), ([0, 3, 0], vec![0, 1, 2, 3, 4]));
}

#[test]
fn a_sink_feeds_a_stream_and_closing_it_ends_the_stream() {
    let _alone = alone();
    let (sender, receiver) = channel(2);
    let (mut sink, mut stream) = (sender.into_sink(), receiver.into_stream());
    let (sent, received): (_, Vec<_>) = block_on(futures::future::join(
        futures::stream::iter(0..100).map(Ok).forward(&mut sink),
        stream.by_ref().collect(),
    ));
    assert!(sent.is_ok() && received.into_iter().eq(0..100) && stream.is_terminated());
    assert_eq!(block_on(sink.send(100)), Err(SendError(100)));
}

#[test]
fn a_sink_gives_back_a_value_that_it_could_not_flush() {
    let _alone = alone();
    let (sender, receiver) = channel(1);
    let mut sink = sender.into_sink();
    block_on(sink.send(1)).unwrap();
    assert!(sink.send(2).now_or_never().is_none());
    assert_eq!((sink.take_unsent(), sink.take_unsent()), (Some(2), None));
    drop(receiver);
    assert_eq!(block_on(sink.send(3)), Err(SendError(3)));
}

#[test]
fn a_weak_sender_does_not_keep_the_channel_open() {
    let _alone = alone();
    let (sender, receiver) = channel::<u8>(1);
    let weak = sender.downgrade();
    let upgraded = weak.upgrade().unwrap();
    assert!(upgraded.same_channel(&sender));
    drop(sender);
    assert!(!receiver.is_closed());
    drop(upgraded);
    assert!(receiver.is_closed() && weak.upgrade().is_none());
}

#[test]
fn a_receive_that_waits_for_something_else_takes_nothing() {
    let _alone = alone();
    let (sender, receiver) = channel(1);
    sender.try_send(1).unwrap();
    drop(Task::parked(atomically(|tx| receiver.recv_tx(tx).and(Err::<(), _>(Retry)))));
    assert_eq!(receiver.try_recv(), Ok(1));
}

#[test]
fn closing_wakes_those_behind_a_waiter_that_is_never_polled() {
    let _alone = alone();
    let ((full, _unread), (_unused, empty)) = (channel(1), channel::<u8>(1));
    full.try_send(0).unwrap();
    let [_neglected, sending] = [1, 2].map(|n| Task::parked(full.send(n)));
    let [_neglected, receiving] = [(); 2].map(|()| Task::parked(empty.recv()));
    commit(|tx| (full.close_tx(tx), empty.close_tx(tx)));
    assert_eq!((sending.finish(), receiving.finish()), (Err(SendError(2)), None));
}

#[test]
fn a_send_that_loses_a_race_or_is_undone_leaves_no_value_behind() {
    let _alone = alone();
    let (census, (sender, receiver)) = (Census::default(), channel(9));
    undone(|tx| sender.send_tx(tx, census.value(0))).unwrap().unwrap();
    assert!(conflicts(
        |tx| sender.send_tx(tx, census.value(2)),
        |tx| sender.send_tx(tx, census.value(1)),
    ));
    assert_eq!(census.alive(), 2);
    assert_eq!([1, 2].map(|_| receiver.try_recv()), [1, 2].map(|n| Ok(census.value(n))));
}

#[test]
fn a_reservation_takes_room_until_it_is_used_or_dropped() {
    let _alone = alone();
    let (sender, receiver) = channel(2);
    let [used, dropped] = [(); 2].map(|()| sender.try_reserve().unwrap());
    assert_eq!(sender.try_reserve().err(), Some(TrySendError::Full(())));
    assert_eq!((sender.try_send(0), sender.len()), (Err(TrySendError::Full(0)), 0));

    let (sending, reserving) = (Task::parked(sender.send(1)), Task::parked(sender.reserve()));
    drop(dropped);
    sending.finish().unwrap();
    used.send(2).unwrap();
    assert_eq!(sender.try_send(0), Err(TrySendError::Full(0)));
    assert_eq!((receiver.try_recv(), receiver.try_recv()), (Ok(1), Ok(2)));

    let late = reserving.finish().unwrap();
    receiver.close();
    assert_eq!(late.send(3), Err(SendError(3)));
    assert_eq!(block_on(sender.reserve()).err(), Some(SendError(())));
}

#[test]
fn reserved_room_survives_the_queue_growing_and_shrinking() {
    let _alone = alone();
    let (sender, receiver) = channel(300);
    let place = sender.try_reserve().unwrap();
    for _ in 0..3 {
        assert_eq!((0..).take_while(|&n| sender.try_send(n).is_ok()).count(), 299);
        assert!(std::iter::from_fn(|| receiver.try_recv().ok()).eq(0..299));
    }
    drop(sender);
    place.send(7).unwrap();
    assert_eq!((receiver.try_recv(), receiver.try_recv()), (Ok(7), Err(TryRecvError::Closed)));
}

#[test]
fn peeking_waits_for_a_value_and_leaves_it() {
    let _alone = alone();
    let (sender, receiver) = channel(2);
    let peeking = Task::waiting(|tx| receiver.peek_tx(tx, String::len));
    sender.try_send("four".to_string()).unwrap();
    drop(sender);
    assert_eq!(peeking.finish(), Some(4));
    assert_eq!(receiver.try_recv().unwrap(), "four");
    assert_eq!(now(|tx| receiver.peek_tx(tx, String::len)), None);
}

#[test]
fn a_peek_that_is_overtaken_runs_again_and_sees_the_next_value() {
    let _alone = alone();
    let (sender, receiver) = channel(2);
    sender.try_send(1).unwrap();
    let is_first_attempt = Cell::new(true);
    let seen = atomically(|tx| {
        if is_first_attempt.take() {
            on_another_thread(|| _ = (receiver.try_recv(), sender.try_send(2)));
        }
        receiver.peek_tx(tx, |value| *value)
    });
    assert_eq!(seen.wait(), Some(2));
}

#[test]
fn handles_are_counted() {
    let _alone = alone();
    let (sender, receiver) = channel::<u8>(1);
    let (weak, others) = (sender.downgrade(), (sender.clone(), sender.clone(), receiver.clone()));
    let counts =
        || (receiver.sender_count(), receiver.weak_sender_count(), receiver.receiver_count());
    assert_eq!((counts(), weak.sender_count()), ((3, 1, 2), 3));
    drop((sender, others));
    assert_eq!((counts(), weak.sender_count()), ((0, 1, 1), 0));
}

#[test]
fn sends_that_are_undone_between_others_leave_the_order_intact() {
    let _alone = alone();
    let (sender, receiver) = unbounded_channel();
    let send_after_undone_ones = |tx: &Tx, n: u32| {
        (0..n % 3).for_each(|_| _ = tx.nested(|| Err::<(), _>(sender.send_tx(tx, 999))));
        sender.send_tx(tx, n)
    };
    for round in [0..1, 1..3, 3..200] {
        round.clone().for_each(|n| now(|tx| send_after_undone_ones(tx, n)).unwrap());
        for n in round {
            assert_eq!(now(|tx| receiver.peek_tx(tx, |n| *n)), Some(n));
            assert_eq!(receiver.try_recv(), Ok(n));
        }
    }
}
