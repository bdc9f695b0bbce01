//! Guarantee 17: footprints, and what is left after a burst.

use crate::harness::{Task, now};
use crate::support::{allocated, alone, commit, on_another_thread};
use tvar_channels::{
    TChan, TDeque, TMVar, TPriorityQueue, TPromise, TQueue, channel, unbounded_channel,
};

/// Covers the spare rings, and what the engine keeps for reuse.
const SLACK: usize = 256 << 10;

/// The memory that `make`'s result keeps. A thread of its own takes the engine's pools with it.
fn footprint<T: Send>(make: impl FnOnce() -> T + Send) -> usize {
    let (before, mut made) = (allocated(), None);
    on_another_thread(|| made = Some(make()));
    allocated().saturating_sub(before)
}

fn footprint_of_each<T: Send>(make: impl Fn() -> T + Sync) -> usize {
    footprint(|| (0..400).map(|_| make()).collect::<Vec<_>>()) / 400
}

fn after_burst<T: Clone + Send + Sync + 'static>(
    queue: TQueue<T>,
    items: usize,
    item: T,
) -> TQueue<T> {
    let mut consumer = Task::waiting(|tx| queue.peek(tx).map(drop));
    now(|tx| (0..items).try_for_each(|_| queue.push(tx, item.clone())));
    assert!(consumer.poll().is_ready());
    commit(|tx| queue.clear(tx));
    drop(consumer);
    queue
}

#[test]
fn an_empty_queue_takes_under_2_kib_whatever_its_bound_items_and_past() {
    let _alone = alone();
    assert!(footprint_of_each(|| TQueue::<u64>::bounded(1 << 40)) < 1024);
    assert!(footprint_of_each(|| channel::<u64>(1 << 40)) < 1024);
    assert!(footprint_of_each(|| after_burst(TQueue::new(), 40, 0u64)) < 2048);
    assert!(footprint_of_each(|| after_burst(TQueue::new(), 40, [0u8; 60])) < 2048);
    assert!(footprint_of_each(|| after_burst(TQueue::new(), 40, [0u8; 4096])) < 2048);
}

#[test]
fn a_short_deque_is_small() {
    let _alone = alone();
    assert!(footprint_of_each(TDeque::<u64>::new) < 512);
    assert!(footprint_of_each(|| (0..3u64).collect::<TDeque<_>>()) < 1024);
}

#[test]
fn guarantee_17_memory_returns_after_a_burst_of_items() {
    const BURST: u32 = 20_000;
    let _alone = alone();
    assert!(footprint(|| after_burst(TQueue::new(), BURST as usize, 0u64)) < SLACK);
    let channel = || {
        let (sender, receiver) = unbounded_channel();
        sender.blocking_send_many(0..BURST).unwrap();
        while receiver.try_recv().is_ok() {}
        (sender, receiver)
    };
    assert!(footprint(channel) < SLACK);
    let deque_with_one_item_left = || {
        let deque: TDeque<_> = (0..BURST).collect();
        commit(|tx| (0..BURST).for_each(|n| deque.push_front(tx, n)));
        commit(|tx| (0..BURST / 2).for_each(|_| _ = deque.pop_front(tx)));
        commit(|tx| deque.truncate(tx, 1));
        deque
    };
    assert!(footprint(deque_with_one_item_left) < SLACK);
    let priority_queue = || {
        let queue = TPriorityQueue::new();
        (0..BURST / 2).for_each(|n| commit(|tx| queue.push(tx, n % 9, n)));
        while commit(|tx| queue.try_pop(tx)).is_some() {}
        queue
    };
    assert!(footprint(priority_queue) < SLACK);
    let broadcast = || {
        let chan = TChan::new();
        let subscriber = commit(|tx| chan.subscribe(tx));
        now(|tx| (0..BURST / 2).try_for_each(|n| chan.publish(tx, n)));
        while commit(|tx| subscriber.try_recv(tx)).is_some() {}
        (chan, subscriber)
    };
    assert!(footprint(broadcast) < SLACK / 2);
    let deserted_broadcast = || {
        let chan = TChan::new();
        let _subscriber = commit(|tx| chan.subscribe(tx));
        now(|tx| (0..BURST / 2).try_for_each(|n| chan.publish(tx, n)));
        chan
    };
    assert!(footprint(deserted_broadcast) < SLACK / 2);
}

#[test]
fn guarantee_17_memory_returns_after_a_burst_of_cancelled_waiters() {
    let _alone = alone();
    let crowded = || {
        let queue = TQueue::<u8>::new();
        drop((0..20_000).map(|_| Task::waiting(|tx| queue.pop(tx))).collect::<Vec<_>>());
        queue
    };
    assert!(footprint(crowded) < SLACK / 8);
}

#[test]
fn dropping_a_million_items_needs_no_deep_stack() {
    let _alone = alone();
    let before = allocated();
    let (queue, deque) = (TQueue::new(), (0..1_000_000).collect::<TDeque<u32>>());
    on_another_thread(|| {
        (0..1000).for_each(|_| now(|tx| (0..1000).try_for_each(|n| queue.push(tx, n))));
    });
    let small_stack = std::thread::Builder::new().stack_size(128 << 10);
    small_stack.spawn(|| drop((queue, deque))).unwrap().join().unwrap();
    assert!(allocated() < before + SLACK);
}

#[test]
fn an_empty_structure_keeps_no_room_for_large_items() {
    const LARGE: [u8; 1 << 14] = [0; _];
    let _alone = alone();
    let used_channel = || {
        let (sender, receiver) = channel(8);
        sender.blocking_send_many([LARGE; 3]).unwrap();
        while receiver.try_recv().is_ok() {}
        (sender, receiver)
    };
    let used_broadcast = || {
        let chan = TChan::new();
        let subscriber = commit(|tx| chan.subscribe(tx));
        now(|tx| (0..3).try_for_each(|_| chan.publish(tx, LARGE)));
        while commit(|tx| subscriber.try_recv(tx).is_some()) {}
        (chan, subscriber)
    };
    let used_slot = || {
        let slot = TMVar::new(LARGE);
        now(|tx| slot.take(tx));
        slot
    };
    assert!(footprint_of_each(TChan::<u8>::new) < 2048);
    assert!(footprint_of_each(used_channel) < 2048);
    assert!(footprint_of_each(used_broadcast) < 4096);
    assert!(footprint_of_each(used_slot) < 512);
    assert!(footprint_of_each(TPromise::<[u8; LARGE.len()]>::new) < 512);
}
