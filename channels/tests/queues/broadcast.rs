use crate::harness::{Task, copies, now, undone};
use crate::support::{alone, check_against_model, commit, conflicts};
use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tvar_channels::{BroadcastError, Subscriber, TChan};
use tvar_stm::{Tx, atomically, irrevocably, stats};

const CAPACITY: usize = 4;
const UNBOUNDED: u8 = 0;
const BOUNDED: u8 = 1;
const LOSSY: u8 = 2;

struct Subject<const KIND: u8>(TChan<u32>);

impl<const KIND: u8> Default for Subject<KIND> {
    fn default() -> Self {
        Subject(match KIND {
            UNBOUNDED => TChan::new(),
            BOUNDED => TChan::bounded(CAPACITY),
            _ => TChan::lossy(CAPACITY),
        })
    }
}

/// A subscriber beside what it should receive.
#[derive(Clone)]
struct Inbox {
    subscriber: Rc<Subscriber<u32>>,
    unread: VecDeque<u32>,
    missed: u64,
}

fn check_model<const KIND: u8>() {
    let apply = |tx: &Tx, Subject(chan): &Subject<KIND>, model: &mut Vec<Inbox>, op: &(u8, u32)| {
        let (op, value) = *op;
        let (subscribers, chosen) = (model.len(), value as usize % model.len().max(1));
        match (op, model.get_mut(chosen)) {
            (0, _) if subscribers < 4 => {
                let subscriber = Rc::new(chan.subscribe(tx));
                model.push(Inbox { subscriber, unread: VecDeque::new(), missed: 0 });
            }
            (1, Some(inbox)) if value % 4 == 0 => {
                let fork = Inbox { subscriber: inbox.subscriber.fork(tx).into(), ..inbox.clone() };
                model.push(fork);
            }
            (2..=8, Some(inbox)) => {
                let expected = match std::mem::take(&mut inbox.missed) {
                    0 => inbox.unread.pop_front().map(Ok),
                    missed => Some(Err(BroadcastError::Lagged(missed))),
                };
                assert_eq!(inbox.subscriber.try_recv(tx), expected);
            }
            _ => {
                let is_full = |inbox: &Inbox| inbox.unread.len() == CAPACITY;
                let waits = KIND == BOUNDED && model.iter().any(is_full);
                assert_eq!(chan.publish(tx, value).is_err(), waits);
                for inbox in model.iter_mut().filter(|_| !waits) {
                    if KIND == LOSSY && is_full(inbox) {
                        inbox.unread.pop_front();
                        inbox.missed += 1;
                    }
                    inbox.unread.push_back(value);
                }
            }
        }
    };
    check_against_model((0..13u8, 0..1000u32), apply, |tx, Subject(chan), model| {
        assert_eq!(chan.subscriber_count(tx), model.len());
        assert!(model.iter().all(|inbox| inbox.subscriber.len(tx) == inbox.unread.len()));
    });
}

#[test]
fn behaves_like_a_vec_deque_for_each_subscriber() {
    let _alone = alone();
    check_model::<UNBOUNDED>();
    check_model::<BOUNDED>();
    check_model::<LOSSY>();
}

/// Gives the messages up to the end of the broadcast, with `None` for each that was missed.
fn listen(subscriber: Subscriber<u32>) -> Vec<Option<u32>> {
    let mut heard = Vec::new();
    loop {
        match atomically(|tx| subscriber.recv(tx)).wait() {
            Ok(message) => heard.push(Some(message)),
            Err(BroadcastError::Lagged(missed)) => heard.extend((0..missed).map(|_| None)),
            Err(BroadcastError::Closed) => return heard,
        }
    }
}

#[test]
fn every_subscriber_gets_each_message_in_order_or_is_told_that_it_missed_it() {
    let _alone = alone();
    for (chan, lossy) in
        [(TChan::new(), false), (TChan::bounded(3), false), (TChan::lossy(3), true)]
    {
        std::thread::scope(|threads| {
            for _ in 0..3 {
                let subscriber = commit(|tx| chan.subscribe(tx));
                threads.spawn(move || {
                    let heard = listen(subscriber);
                    assert_eq!(heard.len(), 2000);
                    assert!((0..).zip(heard).all(|(n, got)| got.map_or(lossy, |got| got == n)));
                });
            }
            for n in 0..2000 {
                let passer_by = (n % 50 == 0).then(|| commit(|tx| chan.subscribe(tx)));
                atomically(|tx| chan.publish(tx, n)).wait();
                drop(passer_by);
            }
            drop(chan);
        });
    }
}

#[test]
fn a_message_is_kept_only_while_a_subscriber_has_yet_to_receive_it() {
    let _alone = alone();
    for chan in [TChan::new(), TChan::bounded(5), TChan::lossy(5)] {
        let token = Arc::new(());
        let publish = |count| (0..count).for_each(|_| now(|tx| chan.publish(tx, token.clone())));
        drop(undone(|tx| chan.subscribe(tx)));
        publish(20);
        assert_eq!(copies(&token), 0);

        let slow = commit(|tx| chan.subscribe(tx));
        publish(5);
        let fast = commit(|tx| slow.fork(tx));
        (0..3).for_each(|_| drop(now(|tx| fast.recv(tx))));
        assert_eq!(copies(&token), 5);
        drop(now(|tx| slow.recv(tx)));
        assert_eq!(copies(&token), 4);
        drop(slow);
        assert_eq!(copies(&token), 2);
        drop(fast);
        assert_eq!(copies(&token), 0);
    }
}

#[test]
fn dropping_the_slowest_subscriber_lets_a_waiting_publisher_go_on() {
    let _alone = alone();
    let chan = TChan::bounded(1);
    let [slow, fast] = [(); 2].map(|()| commit(|tx| chan.subscribe(tx)));
    now(|tx| chan.publish(tx, 1));
    let publisher = Task::waiting(|tx| chan.publish(tx, 2));
    assert_eq!((now(|tx| fast.recv(tx)), commit(|tx| chan.try_publish(tx, 3))), (Ok(1), Err(3)));
    assert!(!publisher.is_woken());
    drop(slow);
    publisher.finish();
    assert_eq!(now(|tx| fast.recv(tx)), Ok(2));
}

#[test]
fn dropping_a_subscriber_that_has_lagged_leaves_the_others_their_messages() {
    let _alone = alone();
    let chan = TChan::lossy(2);
    let [gone, stays] = [(); 2].map(|()| commit(|tx| chan.subscribe(tx)));
    (0..5).for_each(|n| now(|tx| chan.publish(tx, n)));
    drop((gone, chan));
    assert_eq!(listen(stays), [None, None, None, Some(3), Some(4)]);
}

#[test]
fn a_message_and_the_end_of_the_broadcast_wake_every_subscriber() {
    let _alone = alone();
    let chan = TChan::new();
    let subscribers: Vec<_> = (0..20).map(|_| commit(|tx| chan.subscribe(tx))).collect();
    let listeners = || subscribers.iter().map(|s| Task::waiting(|tx| s.recv(tx))).collect();
    let waiting: Vec<_> = listeners();
    now(|tx| chan.publish(tx, 1));
    assert!(waiting.into_iter().all(|task| task.finish() == Ok(1)));
    let waiting: Vec<_> = listeners();
    drop(chan);
    assert!(waiting.into_iter().all(|task| task.finish() == Err(BroadcastError::Closed)));
}

#[test]
fn subscribers_conflict_neither_with_each_other_nor_with_a_publisher() {
    let _alone = alone();
    for chan in [TChan::new(), TChan::bounded(100), TChan::lossy(100)] {
        let [a, b] = [(); 2].map(|()| commit(|tx| chan.subscribe(tx)));
        now(|tx| (0..90).try_for_each(|n| chan.publish(tx, n)));
        let publish = |tx: &Tx| chan.publish(tx, 0).unwrap();
        let (from_a, from_b) = (|tx: &Tx| a.recv(tx).unwrap(), |tx: &Tx| b.recv(tx).unwrap());
        for _ in 0..20 {
            assert!(!conflicts(from_a, from_b) && !conflicts(from_b, from_a));
            assert!(!conflicts(from_a, publish) && !conflicts(publish, from_b));
        }
    }
}

#[test]
fn only_the_last_subscriber_to_receive_a_message_wakes_the_publisher() {
    let _alone = alone();
    let chan = TChan::bounded(1);
    let subscribers: Vec<_> = (0..20).map(|_| commit(|tx| chan.subscribe(tx))).collect();
    now(|tx| chan.publish(tx, 1));
    let (publisher, mut done) = (Task::waiting(|tx| chan.publish(tx, 2)), Vec::new());
    for subscriber in &subscribers {
        assert!(!publisher.is_woken() && !done.iter().any(Task::is_woken));
        assert_eq!(subscriber.blocking_recv(), Ok(1));
        done.push(Task::parked(subscriber.recv_async()));
    }
    publisher.finish();
    assert!(done.into_iter().all(|task| task.finish() == Ok(2)));
}

#[test]
fn a_message_is_dropped_when_its_last_two_subscribers_receive_it_at_once() {
    let _alone = alone();
    let (chan, token) = (TChan::new(), Arc::new(()));
    let [a, b] = [(); 2].map(|()| commit(|tx| chan.subscribe(tx)));
    now(|tx| chan.publish(tx, token.clone()));
    conflicts(|tx| a.recv(tx), |tx| b.recv(tx));
    assert_eq!(copies(&token), 0);
}

/// For messages that a synchronous call may have left to another thread.
fn wait_until_dropped(token: &Arc<()>) {
    let began = Instant::now();
    while copies(token) != 0 {
        assert!(began.elapsed() < Duration::from_secs(30), "a message was never dropped");
        std::thread::yield_now();
    }
}

#[test]
fn a_fork_that_is_undone_or_overtaken_keeps_no_message_and_holds_up_no_publisher() {
    let _alone = alone();
    let (chan, token) = (TChan::bounded(1), Arc::new(()));
    let subscriber = commit(|tx| chan.subscribe(tx));
    now(|tx| chan.publish(tx, token.clone()));
    let _carried_out = undone(|tx| subscriber.fork(tx));
    let publisher = Task::waiting(|tx| chan.publish(tx, Arc::default()));
    assert!(conflicts(|tx| subscriber.fork(tx), |tx| subscriber.recv(tx)));
    wait_until_dropped(&token);
    publisher.finish();
}

#[test]
fn a_subscriber_that_another_thread_drops_before_its_step_commits_leaves_nothing_behind() {
    let _alone = alone();
    let (chan, has_run) = (TChan::<u8>::new(), Cell::new(false));
    commit(|tx| {
        let subscriber = chan.subscribe(tx);
        if !has_run.replace(true) {
            std::thread::spawn(|| drop(subscriber)).join().unwrap();
        }
    });
    let dropper = irrevocably(|tx| {
        let (subscriber, before) = (chan.subscribe(tx), stats().gave_way);
        let dropper = std::thread::spawn(|| drop(subscriber));
        while !dropper.is_finished() && stats().gave_way == before {
            std::thread::yield_now();
        }
        Ok::<_, ()>(dropper)
    });
    dropper.wait().unwrap().join().unwrap();
    assert_eq!(commit(|tx| chan.subscriber_count(tx)), 0);
}

/// Runs `meanwhile` while another thread's first attempt is stalled after `step`.
fn while_stalled<R>(step: impl Fn(&Tx) + Sync, meanwhile: impl FnOnce() -> R) -> R {
    let (barrier, is_first) = (Barrier::new(2), AtomicBool::new(true));
    let stall = || is_first.swap(false, Relaxed).then(|| (barrier.wait(), barrier.wait()));
    std::thread::scope(|threads| {
        threads.spawn(|| commit(|tx| (step(tx), stall())));
        barrier.wait();
        (meanwhile(), barrier.wait()).0
    })
}

#[test]
fn a_stalled_attempt_keeps_no_later_message() {
    let _alone = alone();
    let (chan, token) = (TChan::new(), Arc::new(()));
    let subscriber = commit(|tx| chan.subscribe(tx));
    let pass_some = || {
        now(|tx| (0..9).try_for_each(|_| chan.publish(tx, token.clone())));
        (0..9).for_each(|_| drop(subscriber.blocking_recv()));
        copies(&token)
    };
    assert_eq!(while_stalled(|_| (), pass_some), 0);
}

#[test]
fn a_stalled_fork_holds_up_no_publisher_and_suffers_no_panic_of_a_message() {
    struct Bomb(bool);
    impl Clone for Bomb {
        fn clone(&self) -> Self {
            Bomb(false)
        }
    }
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(!self.0, "planned");
        }
    }
    let _alone = alone();
    let chan = TChan::bounded(1);
    let subscriber = commit(|tx| chan.subscribe(tx));
    now(|tx| chan.publish(tx, Bomb(true)));
    let publisher = Task::waiting(|tx| chan.publish(tx, Bomb(false)));
    let receive = || subscriber.blocking_recv().is_ok() && publisher.is_woken();
    assert!(while_stalled(|tx| drop(subscriber.fork(tx)), receive));
}

#[test]
fn forks_of_a_subscriber_that_two_threads_share_get_their_messages_and_keep_none() {
    let _alone = alone();
    for chan in [TChan::new(), TChan::bounded(3), TChan::lossy(3)] {
        let (shared, token) = (&commit(|tx| chan.subscribe(tx)), Arc::new(()));
        std::thread::scope(|threads| {
            for _ in 0..2 {
                threads.spawn(|| {
                    while !matches!(shared.blocking_recv(), Err(BroadcastError::Closed)) {
                        let fork = commit(|tx| shared.fork(tx));
                        commit(|tx| fork.try_recv(tx));
                    }
                });
            }
            (0..1000).for_each(|_| atomically(|tx| chan.publish(tx, token.clone())).wait());
            drop(chan);
        });
        wait_until_dropped(&token);
    }
}

#[test]
fn the_drop_of_a_subscriber_ends_although_messages_come_as_fast_as_it_drops_them() {
    struct Echo(TChan<Echo>, Arc<AtomicUsize>);
    impl Drop for Echo {
        fn drop(&mut self) {
            let Echo(chan, drops) = self;
            let is_runaway = drops.fetch_add(1, Relaxed) >= 5000;
            if !is_runaway && commit(|tx| chan.subscriber_count(tx)) > 0 {
                now(|tx| chan.publish(tx, Echo(chan.clone(), drops.clone())));
            }
        }
    }
    let _alone = alone();
    let (chan, drops) = (TChan::new(), Arc::new(AtomicUsize::new(0)));
    let subscriber = commit(|tx| chan.subscribe(tx));
    (0..1000).for_each(|_| now(|tx| chan.publish(tx, Echo(chan.clone(), drops.clone()))));
    drop(subscriber);
    assert!((1000..=2000).contains(&drops.load(Relaxed)));
}

#[test]
fn the_last_receive_of_a_burst_does_not_wait_for_an_irrevocable_user_of_the_channel() {
    let _alone = alone();
    let chan = TChan::bounded(2000);
    let subscriber = commit(|tx| chan.subscribe(tx));
    now(|tx| (0..1000).try_for_each(|n| chan.publish(tx, n)));
    let outcome = irrevocably(|tx| {
        chan.publish(tx, 0)?;
        let receive_all = || (0..1000).all(|n| subscriber.blocking_recv() == Ok(n));
        Ok::<_, tvar_stm::Retry>(std::thread::scope(|it| it.spawn(receive_all).join().unwrap()))
    });
    assert_eq!(outcome.wait(), Ok(true));
}

#[test]
fn a_receive_whose_message_is_evicted_meanwhile_runs_again() {
    let _alone = alone();
    let chan = TChan::lossy(1);
    let subscriber = commit(|tx| chan.subscribe(tx));
    now(|tx| chan.publish(tx, 1));
    assert!(conflicts(|tx| subscriber.recv(tx), |tx| chan.publish(tx, 2)));
    assert_eq!(subscriber.blocking_recv(), Ok(2));
}

#[test]
fn a_stream_reports_lag_and_ends_with_the_broadcast() {
    let _alone = alone();
    let chan = TChan::lossy(2);
    let stream = commit(|tx| chan.subscribe(tx)).into_stream();
    (0..3).for_each(|n| now(|tx| chan.publish(tx, n)));
    assert_eq!(chan.clone().publisher_count(), 2);
    drop(chan);
    let heard: Vec<_> = futures::executor::block_on_stream(stream).collect();
    assert_eq!(heard, [Err(BroadcastError::Lagged(1)), Ok(1), Ok(2)]);
}

#[test]
fn many_subscribers_come_and_go_in_any_order() {
    let _alone = alone();
    let chan = TChan::bounded(1);
    let mut subscribers: Vec<_> = (0..700).map(|_| commit(|tx| chan.subscribe(tx))).collect();
    now(|tx| chan.publish(tx, 1));
    while !subscribers.is_empty() {
        let expected = (subscribers.len(), true);
        assert_eq!(commit(|tx| (chan.subscriber_count(tx), chan.is_full(tx))), expected);
        subscribers.swap_remove(subscribers.len() / 3);
    }
    assert!(!commit(|tx| chan.is_full(tx)));
}
