//! Messages that own memory, a broadcast, and permits.

use crate::case::{Case, Metrics, ns_per_op};
use crate::workloads::host::{Host, job};
use crate::workloads::queues::{Queue, mpmc, pingpong, spsc};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The queue workloads, for a channel that puts each number in a `Box`.
pub fn boxed_cases<Q: Queue>(peer: &'static str) -> Vec<Case> {
    vec![Case::new("boxed-spsc", peer, spsc::<Q>), Case::new("boxed-pingpong", peer, pingpong::<Q>)]
}

pub fn boxed_mpmc_case<Q: Queue<Rx: Clone>>(peer: &'static str) -> Case {
    Case::new("boxed-mpmc", peer, mpmc::<Q>)
}

pub fn fanout_cases<B: Broadcast>(peer: &'static str) -> Vec<Case> {
    vec![Case::new("fanout1", peer, fanout::<B, 1>), Case::new("fanout100", peer, fanout::<B, 100>)]
}

pub fn permits_case<P: Permits>(peer: &'static str) -> Case {
    Case::new("permits", peer, permits::<P>)
}

/// A broadcast that makes the publisher wait for the slowest subscriber.
pub trait Broadcast: Send + Sync + Sized + 'static {
    type Subscriber: Send + 'static;
    fn open(capacity: usize, subscribers: usize) -> (Self, Vec<Self::Subscriber>);
    fn publish(&self, message: Arc<u64>) -> impl Future<Output = ()> + Send;
    fn recv(subscriber: &mut Self::Subscriber) -> impl Future<Output = Arc<u64>> + Send;
}

/// One operation is one message reaching one subscriber.
fn fanout<B: Broadcast, const SUBSCRIBERS: usize>(ops: u64) -> Metrics {
    let messages = ops.div_ceil(SUBSCRIBERS as u64);
    let (channel, subscribers) = B::open(256, SUBSCRIBERS);
    let channel: &B = Box::leak(Box::new(channel));
    let publisher = job(async move {
        for n in 0..messages {
            channel.publish(Arc::new(n)).await;
        }
        0
    });
    let subscribers = subscribers.into_iter().map(|mut subscriber| {
        job(async move {
            for n in 0..messages {
                assert_eq!(*B::recv(&mut subscriber).await, n);
            }
            0
        })
    });
    ns_per_op(Host::Tasks.run(subscribers.chain([publisher])).0, messages * SUBSCRIBERS as u64)
}

pub trait Permits: Send + Sync + 'static {
    fn new(permits: usize) -> Self;
    fn acquire(&'static self) -> impl Future<Output = impl Send> + Send;
}

/// 64 tasks share 8 permits, and hold each across a yield.
fn permits<P: Permits>(ops: u64) -> Metrics {
    const TASKS: u64 = 64;
    const PERMITS: usize = 8;
    static HELD: AtomicUsize = AtomicUsize::new(0);
    let (permits, each) = (&*Box::leak(Box::new(P::new(PERMITS))), ops.div_ceil(TASKS));
    let (elapsed, _) = Host::Tasks.run((0..TASKS).map(|_| {
        job(async move {
            for _ in 0..each {
                let _permit = permits.acquire().await;
                assert!(HELD.fetch_add(1, Relaxed) < PERMITS);
                tokio::task::yield_now().await;
                HELD.fetch_sub(1, Relaxed);
            }
            0
        })
    }));
    ns_per_op(elapsed, TASKS * each)
}
