//! What takes several transactions in the channels, with waits cancelled at any moment.

use crate::support::set;
use futures::future::join_all;
use futures::{FutureExt, SinkExt, StreamExt};
use tvar::sim::explore;
use tvar::{
    BroadcastError, Changes, Line, TBarrier, TChan, TSemaphore, TVar, atomically, channel, check,
    watch_channel,
};

const RUNS: usize = 60;

/// Gives `work` up when another task gets its turn, even if `work` has been woken by then.
async fn impatiently<T>(work: impl Future<Output = T>) -> Option<T> {
    let is_late = TVar::new(false);
    let alarm = is_late.clone();
    tokio::spawn(async move { set(&alarm, true).await });
    tokio::select! {
        biased;
        () = atomically(|tx| check(is_late.get(tx))) => None,
        done = work => Some(done),
    }
}

/// Starts `work` again until it is not given up, and the third time for good.
async fn persistently<T, F: Future<Output = T>>(work: impl Fn() -> F) -> T {
    for _ in 0..2 {
        if let Some(done) = impatiently(work()).await {
            return done;
        }
    }
    work().await
}

async fn all<T>(tasks: impl IntoIterator<Item = tokio::task::JoinHandle<T>>) -> Vec<T> {
    join_all(tasks).await.into_iter().map(Result::unwrap).collect()
}

#[test]
fn every_way_to_send_and_receive_delivers_each_value_once_and_in_order() {
    explore(RUNS, || async {
        let (sender, receiver) = channel(2);
        let (one, many, mut sink) = (sender.clone(), sender.clone(), sender.into_sink());
        tokio::spawn(async move {
            for value in 0..3 {
                persistently(|| one.send(value)).await.unwrap();
            }
        });
        tokio::spawn(async move {
            let mut batch = many.send_many(10..15);
            if impatiently(&mut batch).await.is_none() {
                many.send_many(batch.into_inner()).await.unwrap();
            }
        });
        tokio::spawn(
            async move { sink.send_all(&mut futures::stream::iter(20..23).map(Ok)).await },
        );

        let (one, many) = (receiver.clone(), receiver.clone());
        let received = all([
            tokio::spawn(async move {
                let mut values = Vec::new();
                while let Some(value) = persistently(|| one.recv()).await {
                    values.push(value);
                }
                values
            }),
            tokio::spawn(async move {
                let mut values = Vec::new();
                while impatiently(many.recv_many(&mut values, 2)).await.is_some_and(|n| n > 0) {}
                values
            }),
            tokio::spawn(receiver.into_stream().collect()),
        ])
        .await;
        for (values, sender) in received.iter().flat_map(|values| (0..3).map(move |s| (values, s)))
        {
            assert!(values.iter().filter(|&value| value / 10 == sender).is_sorted(), "{values:?}");
        }
        let mut values = received.concat();
        values.sort();
        assert_eq!(values, [0, 1, 2, 10, 11, 12, 13, 14, 20, 21, 22]);
    });
}

#[test]
fn dropping_the_last_receiver_frees_every_sender() {
    explore(RUNS, || async {
        let (sender, receiver) = channel(1);
        let senders = [1, 2, 3, 4].map(|value| {
            let sender = sender.clone();
            tokio::spawn(async move { sender.send(value).await.map_err(|error| error.0 == value) })
        });
        receiver.recv().await.unwrap();
        drop(receiver);
        let results = all(senders).await;
        assert!(results.iter().filter(|&&sent| sent == Err(true)).count() >= 2, "{results:?}");
    });
}

async fn share_permits(semaphore: TSemaphore) {
    let in_use = TVar::new(0);
    all([1, 1, 2, 3].map(|count| {
        let (semaphore, in_use) = (semaphore.clone(), in_use.clone());
        tokio::spawn(async move {
            drop(impatiently(semaphore.permit(count)).await);
            let _permit = persistently(|| semaphore.permit(count)).await;
            atomically(|tx| Ok(in_use.modify(tx, |n| *n += count))).await;
            assert!(in_use.load() <= 3);
            atomically(|tx| Ok(in_use.modify(tx, |n| *n -= count))).await;
        })
    }))
    .await;
    assert_eq!(atomically(|tx| Ok(semaphore.available(tx))).await, 3);
}

#[test]
fn permits_are_neither_overdrawn_nor_lost() {
    explore(RUNS, || share_permits(TSemaphore::new(3)));
    explore(RUNS, || share_permits(TSemaphore::fair(3)));
}

#[test]
fn a_line_serves_in_order_whoever_leaves_it() {
    explore(RUNS, || async {
        let (line, stock, served) = (Line::new(), TVar::new(0), TVar::new(Vec::new()));
        let mut customers = Vec::new();
        for (wanted, is_patient) in [(3, true), (0, false), (2, true), (0, false), (1, true)] {
            let (stock, served) = (stock.clone(), served.clone());
            let mut purchase = line.atomically(move |tx| {
                check(stock.get(tx) >= wanted)?;
                stock.modify(tx, |left| *left -= wanted);
                Ok(served.modify(tx, |served| served.extend(is_patient.then_some(wanted))))
            });
            assert_eq!((&mut purchase).now_or_never(), None);
            customers.push(tokio::spawn(async move {
                if is_patient { purchase.await } else { _ = impatiently(purchase).await }
            }));
        }
        for _ in 0..6 {
            atomically(|tx| Ok(stock.modify(tx, |left| *left += 1))).await;
        }
        all(customers).await;
        assert_eq!((served.load(), line.len()), (vec![3, 2, 1], 0));
    });
}

#[test]
fn a_reservation_that_is_used_or_dropped_lets_the_next_sender_in() {
    explore(RUNS, || async {
        let (sender, receiver) = channel(1);
        for (value, sender) in std::iter::repeat_n(sender, 4).enumerate() {
            tokio::spawn(async move {
                let room = persistently(|| sender.reserve()).await.unwrap();
                atomically(|_| Ok(())).await;
                if value % 2 == 0 {
                    room.send(value).unwrap();
                }
            });
        }
        let mut values: Vec<_> = receiver.into_stream().collect().await;
        values.sort();
        assert_eq!(values, [0, 2]);
    });
}

#[test]
fn every_watcher_sees_the_last_value_and_then_the_end() {
    explore(RUNS, || async {
        let (sender, receiver) = watch_channel(0);
        let stream = receiver.clone().into_stream();
        let watchers = [
            tokio::spawn(stream.collect()),
            tokio::spawn(async move {
                let mut values = Vec::new();
                while let Ok(value) = persistently(|| receiver.changed()).await {
                    values.push(value);
                }
                values
            }),
        ];
        for value in 1..=3 {
            atomically(|tx| Ok(sender.send_tx(tx, value))).await;
        }
        drop(sender);
        for values in all(watchers).await {
            assert!(values.is_sorted_by(|a, b| a < b) && values.ends_with(&[3]), "{values:?}");
        }
    });
}

#[test]
fn a_barrier_has_one_leader_a_round_though_parties_withdraw() {
    explore(RUNS, || async {
        let barrier = TBarrier::new(3);
        let parties = [(); 3].map(|()| {
            let barrier = barrier.clone();
            tokio::spawn(async move { [barrier.wait().await, barrier.wait().await] })
        });
        let leads = all(parties).await;
        assert_eq!([0, 1].map(|round| leads.iter().filter(|it| it[round]).count()), [1, 1]);

        assert_eq!(impatiently(barrier.wait()).await, None);
        assert_eq!(atomically(|tx| Ok(barrier.waiting(tx))).await, 0);
    });
}

#[test]
fn a_subscriber_that_leaves_holds_up_no_publisher() {
    explore(RUNS, || async {
        let chan = TChan::bounded(1);
        let subscribers = [1, 9, 9].map(|wanted| {
            let subscriber = atomically(|tx| Ok(chan.subscribe(tx))).wait();
            tokio::spawn(async move {
                let mut messages = Vec::new();
                while messages.len() < wanted {
                    match persistently(|| subscriber.recv_async()).await {
                        Ok(message) => messages.push(message),
                        Err(end) => return (messages, Some(end)),
                    }
                }
                (messages, None)
            })
        });
        for (message, chan) in std::iter::repeat_n(chan, 3).enumerate() {
            tokio::spawn(atomically(move |tx| chan.publish(tx, message)));
        }
        let [early, late, other] = &all(subscribers).await[..] else { unreachable!() };
        assert_eq!((late.0.len(), late.1), (3, Some(BroadcastError::Closed)));
        assert_eq!((&early.0[..], other), (&late.0[..1], late));
    });
}

#[test]
fn changes_end_with_the_latest_value() {
    explore(RUNS, || async {
        let (level, mut last) = (TVar::new(0), -1);
        let mut changes = Changes::new(&level);
        tokio::spawn(async move {
            for value in 1..=3 {
                set(&level, value).await;
            }
        });
        while last < 3 {
            let value = changes.next().await.unwrap();
            assert!(last < value);
            last = value;
        }
    });
}
