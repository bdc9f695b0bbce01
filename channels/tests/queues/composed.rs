//! Guarantee 9: a step that has succeeded wakes its transaction only if it would now give something
//! else, and always then.

use crate::harness::{Task, now, settle};
use crate::support::{alone, commit};
use futures::FutureExt;
use proptest::prelude::*;
use proptest::test_runner::{Config, TestRunner};
use std::cell::RefCell;
use tvar_channels::{
    Parcel, Receiver, Sender, Subscriber, TBarrier, TChan, TQueue, TSemaphore, channel,
    unbounded_channel,
};
use tvar_stm::{Retry, TVar, Tx, atomically};

/// A transaction that has made `step` and waits for something that never comes.
fn stuck_after<'a, T>(step: impl Fn(&Tx) -> T + 'a) -> Task<'a, ()> {
    let never = TVar::new(());
    Task::waiting(move |tx| {
        step(tx);
        never.read(tx);
        Err(Retry)
    })
}

/// The number of times that `other` commits until it wakes the task, up to 20.
fn commits_to_wake<T>(task: Task<()>, other: impl Fn(&Tx) -> T) -> Option<usize> {
    assert!(!task.is_woken());
    (1..=20).find(|_| {
        commit(|tx| drop(other(tx)));
        task.is_woken()
    })
}

#[test]
fn a_push_is_woken_only_by_the_loss_of_the_last_place() {
    let _alone = alone();
    for (queue, expected) in [(TQueue::new(), None), (TQueue::bounded(9), Some(9))] {
        let push = |tx: &Tx| queue.push(tx, 1);
        let tasks = [
            stuck_after(push),
            stuck_after(|tx| queue.push_front(tx, 1)),
            stuck_after(|tx| queue.is_full(tx)),
        ];
        (0..40).for_each(|_| _ = (now(push), now(|tx| queue.pop(tx))));
        assert!(!tasks.iter().any(Task::is_woken));
        assert_eq!(commits_to_wake(stuck_after(push), push), expected);
    }
    let (sender, _receiver) = channel(9);
    let send = |tx: &Tx| sender.send_tx(tx, 1);
    assert_eq!(commits_to_wake(stuck_after(send), send), Some(9));
    let chan = TChan::bounded(9);
    let (_subscriber, publish) = (commit(|tx| chan.subscribe(tx)), |tx: &Tx| chan.publish(tx, 1));
    assert_eq!(commits_to_wake(stuck_after(publish), publish), Some(9));
}

#[test]
fn a_send_is_woken_by_closing() {
    let _alone = alone();
    let (sender, receiver) = unbounded_channel();
    let task = stuck_after(|tx| sender.send_tx(tx, 1));
    assert_eq!(commits_to_wake(task, |tx| receiver.close_tx(tx)), Some(1));
}

#[test]
fn a_pop_is_not_woken_by_pushes_nor_is_empty_by_pops_that_leave_something() {
    let _alone = alone();
    let queue: TQueue<_> = [1].into_iter().collect();
    assert_eq!(commits_to_wake(stuck_after(|tx| queue.pop(tx)), |tx| queue.push(tx, 2)), None);
    now(|tx| (0..9).try_for_each(|_| queue.pop(tx).map(drop)));
    assert_eq!(commits_to_wake(stuck_after(|tx| queue.is_empty(tx)), |tx| queue.pop(tx)), Some(12));
    assert_eq!(commits_to_wake(stuck_after(|tx| queue.clear(tx)), |tx| queue.push(tx, 2)), None);
}

#[test]
fn an_acquire_is_woken_only_when_too_little_is_left_and_a_release_never() {
    let _alone = alone();
    let permits = TSemaphore::new(10);
    let (take, give) = (|tx: &Tx| permits.acquire(tx, 1), |tx: &Tx| permits.release(tx, 1));
    assert_eq!(commits_to_wake(stuck_after(|tx| permits.acquire(tx, 4)), take), Some(7));
    assert_eq!(commits_to_wake(stuck_after(|tx| permits.try_acquire(tx, 5)), give), Some(2));
    assert_eq!(commits_to_wake(stuck_after(take), give), None);
    assert_eq!(commits_to_wake(stuck_after(give), take), None);
}

#[test]
fn an_arrival_is_woken_only_when_it_would_become_the_leader() {
    let _alone = alone();
    let (barrier, arrivals) = (TBarrier::new(6), RefCell::new(Vec::new()));
    let arrive = |tx: &Tx| arrivals.borrow_mut().push(barrier.arrive(tx));
    assert_eq!(commits_to_wake(stuck_after(|tx| barrier.arrive(tx)), arrive), Some(5));
}

#[test]
fn a_job_wakes_one_of_many_workers_that_take_a_permit_first() {
    let _alone = alone();
    let (permits, jobs) = (TSemaphore::new(4), TQueue::new());
    let work = || atomically(|tx| Ok((permits.permit_tx(tx, 1)?, jobs.pop(tx)?)));
    let mut workers: Vec<_> = (0..1000).map(|_| Task::parked(work().map(drop))).collect();
    now(|tx| jobs.push(tx, 1));
    assert_eq!((settle(&mut workers), workers.len()), (1, 999));
}

#[test]
fn handles_that_a_waiting_closure_makes_and_drops_do_not_wake_it() {
    let _alone = alone();
    let ((sender, receiver), chan) = (channel(4), TChan::<u8>::bounded(2));
    let (permits, barrier) = (TSemaphore::new(1), TBarrier::new(2));
    sender.try_send(0).unwrap();
    let task = stuck_after(|tx| {
        let (parcel, (own_sender, _own_receiver)) = (Parcel::new(1), channel(1));
        sender.send_parcel(tx, &parcel.transfer(tx)).unwrap().unwrap();
        own_sender.send_tx(tx, parcel.is_empty(tx)).unwrap().unwrap();
        drop((receiver.recv_tx(tx), permits.permit_tx(tx, 1), barrier.arrive(tx)));
        chan.subscribe(tx).len(tx)
    });
    assert!(!task.is_woken());
}

struct World {
    queue: TQueue<u8>,
    ends: (Sender<u8>, Receiver<u8>),
    chan: TChan<u8>,
    subscribers: [Subscriber<u8>; 2],
    permits: TSemaphore,
}

const STEPS: u8 = 8;

impl World {
    fn new(capacity: usize, lossy: bool) -> Self {
        let chan = if lossy { TChan::lossy(capacity) } else { TChan::bounded(capacity) };
        let subscribers = [(); 2].map(|()| commit(|tx| chan.subscribe(tx)));
        let (queue, permits) = (TQueue::bounded(capacity), TSemaphore::new(capacity));
        World { queue, ends: channel(capacity), chan, subscribers, permits }
    }

    /// Makes a step on one structure, and gives what that tells the closure.
    fn step(&self, tx: &Tx, structure: u8, (step, n): (u8, u8)) -> String {
        let World { queue, ends: (sender, receiver), chan, subscribers, permits } = self;
        let subscriber = &subscribers[usize::from(n % 2)];
        let told: &dyn std::fmt::Debug = match (structure, step) {
            (0, 0 | 1) => &queue.push(tx, n),
            (0, 2 | 3) => &queue.pop(tx),
            (0, 4) => &queue.try_push_front(tx, n),
            (0, 5) => &queue.is_empty(tx),
            (0, 6) => &queue.is_full(tx),
            (0, _) if n % 2 == 0 => &queue.len(tx),
            (0, _) => &queue.clear(tx),
            (1, 0..=2) => &sender.send_tx(tx, n),
            (1, 3..=5) => &receiver.recv_tx(tx).map(|got| got.map(|got| got.inspect(tx, |n| *n))),
            (1, 6) => &receiver.peek_tx(tx, |n| *n),
            (1, _) if n == 0 => &sender.close_tx(tx),
            (1, _) => &sender.len_tx(tx),
            (2, 0..=2) => &chan.publish(tx, n),
            (2, 3..=5) => &subscriber.recv(tx),
            (2, 6) => &chan.is_full(tx),
            (2, _) => &subscriber.len(tx),
            (_, 0..=2) => &permits.acquire_or_closed(tx, usize::from(n % 4)),
            (_, 3..=5) => &permits.release(tx, usize::from(n % 3)),
            (_, 6) => &permits.try_acquire(tx, usize::from(n % 4)),
            (_, _) if n == 0 => &permits.close_tx(tx),
            (_, _) => &permits.available(tx),
        };
        format!("{told:?}")
    }
}

#[test]
fn a_transaction_is_woken_whenever_one_of_its_steps_would_give_something_else() {
    let _alone = alone();
    let steps = |count| prop::collection::vec((0..STEPS, 0..8u8), count);
    let cases = (0..4u8, 1..5usize, any::<bool>(), steps(1..4), steps(1..24));
    let config = Config { cases: 600, failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRunner::deterministic().new_rng());
    let outcome = runner.run(&cases, |(structure, capacity, lossy, own, others)| {
        let (world, told) = (World::new(capacity, lossy), RefCell::new(Vec::new()));
        let run = |tx: &Tx| own.iter().map(|&step| world.step(tx, structure, step)).collect();
        let mut task = stuck_after(|tx| told.replace(run(tx)));
        for &step in &others {
            commit(|tx| world.step(tx, structure, step));
            if task.is_woken() {
                prop_assert!(task.poll().is_pending());
            }
            prop_assert_eq!(&*told.borrow(), &crate::harness::undone(run), "after {:?}", step);
        }
        Ok(())
    });
    outcome.unwrap();
}
