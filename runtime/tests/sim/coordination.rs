//! Reservations, lines and semaphores under the simulator, and the structures in the report.

use futures::FutureExt;
use std::cell::Cell;
use tvar::sim::explore;
use tvar::{
    Line, TBarrier, TChan, TMVar, TQueue, TSemaphore, TVar, Tx, atomically, channel, check, report,
    spawn, watch_channel,
};

#[test]
fn a_channel_delivers_each_value_once_however_attempts_are_rerun() {
    explore(60, || async {
        let (sender, receiver) = channel(2);
        let (batches, reserving) = (sender.clone(), sender.clone());
        spawn(async move { batches.send_many((0..5).map(Box::new)).await.unwrap() });
        spawn(async move { reserving.reserve().await.unwrap().send(Box::new(5)).unwrap() });
        spawn(async move { sender.send(Box::new(6)).await.unwrap() });
        let consumers = [1, 3].map(|limit| {
            let (receiver, mut values) = (receiver.clone(), Vec::new());
            spawn(async move {
                while receiver.recv_many(&mut values, limit).await > 0 {}
                values
            })
        });
        let mut all = Vec::new();
        for consumer in consumers {
            all.extend(consumer.await.unwrap());
        }
        all.sort();
        assert!(all.into_iter().eq((0..7).map(Box::new)));
    });
}

#[test]
fn requests_of_every_size_are_served() {
    for make in [TSemaphore::new, TSemaphore::fair] {
        explore(60, || async {
            let semaphore = make(3);
            let holders = [3, 1, 2, 1].map(|permits| {
                let semaphore = semaphore.clone();
                spawn(async move {
                    let _permit = semaphore.permit(permits).await;
                    tokio::task::yield_now().await;
                })
            });
            for holder in holders {
                holder.await.unwrap();
            }
            assert!(semaphore.try_permit(3).is_some());
        });
    }
}

/// Has `step` conflict with itself on another thread.
fn conflict<T>(step: impl Fn(&Tx) -> T + Sync) {
    let is_first_attempt = Cell::new(true);
    let overtaken = atomically(|tx| {
        step(tx);
        if is_first_attempt.take() {
            let rival = || atomically(|tx| Ok(drop(step(tx)))).wait();
            std::thread::scope(|threads| _ = threads.spawn(rival));
        }
        Ok(())
    });
    overtaken.wait();
}

#[test]
fn the_report_names_a_structure_by_the_line_that_made_it() {
    let first_line = line!();
    let queue = TQueue::new();
    let (sender, _receiver) = channel(999);
    let chan = TChan::lossy(2);
    let slot = TMVar::empty();
    let semaphore = TSemaphore::new(0);
    let barrier = TBarrier::new(9);
    let (watch, _watcher) = watch_channel(0);
    let line = Line::new();
    let lines = first_line + 1..line!();

    let subscriber = atomically(|tx| Ok(chan.subscribe(tx))).wait();
    conflict(|tx| (0..200).try_for_each(|n| queue.push(tx, n)));
    conflict(|tx| sender.send_tx(tx, 1));
    conflict(|tx| (chan.publish(tx, 1), subscriber.recv(tx)));
    conflict(|tx| slot.try_put(tx, 1));
    conflict(|tx| semaphore.release(tx, 1));
    conflict(|tx| barrier.arrive(tx));
    conflict(|tx| watch.send_tx(tx, 1));
    let never = TVar::named("never", false);
    let mut waiting = [(); 2].map(|()| line.atomically(|tx| check(never.get(tx))));
    assert!(waiting.iter_mut().all(|future| future.now_or_never().is_none()));

    let text = report().to_string();
    for line in lines {
        assert!(text.contains(&format!("made at {}:{line}:", file!())), "line {line} in {text}");
    }
}
