//! Channels of boxed values, broadcasts and semaphores: tvar's, and what a server would use instead.

use crate::case::Case;
use crate::workloads::messaging::{
    Broadcast, Permits, boxed_cases, boxed_mpmc_case, fanout_cases, permits_case,
};
use crate::workloads::queues::Queue;
use std::sync::Arc;
use tokio::sync::{Semaphore, mpsc};
use tvar::{Subscriber, TChan, TSemaphore, atomically};

pub fn cases() -> Vec<Case> {
    let groups = [
        boxed_cases::<Ours>("tvar"),
        boxed_cases::<Tokio>("tokio-mpsc"),
        boxed_cases::<AsyncChannel>("async-channel"),
        fanout_cases::<TChan<Arc<u64>>>("tvar"),
        fanout_cases::<async_broadcast::Sender<Arc<u64>>>("async-broadcast"),
        vec![
            boxed_mpmc_case::<Ours>("tvar"),
            boxed_mpmc_case::<AsyncChannel>("async-channel"),
            permits_case::<TSemaphore>("tvar"),
            permits_case::<Semaphore>("tokio-semaphore"),
        ],
    ];
    groups.into_iter().flatten().collect()
}

macro_rules! boxing_channel {
    ($name:ident, $module:ident::$open:ident) => {
        struct $name;

        impl Queue for $name {
            type Tx = $module::Sender<Box<u64>>;
            type Rx = $module::Receiver<Box<u64>>;

            fn open(capacity: usize) -> (Self::Tx, Self::Rx) {
                $module::$open(capacity)
            }

            async fn send(tx: &Self::Tx, value: u64) {
                tx.send(Box::new(value)).await.expect("open")
            }

            async fn recv(rx: &mut Self::Rx) -> u64 {
                *rx.recv().await.expect("open")
            }
        }
    };
}

boxing_channel!(Ours, tvar::channel);
boxing_channel!(Tokio, mpsc::channel);
boxing_channel!(AsyncChannel, async_channel::bounded);

impl Broadcast for TChan<Arc<u64>> {
    type Subscriber = Subscriber<Arc<u64>>;

    fn open(capacity: usize, subscribers: usize) -> (Self, Vec<Self::Subscriber>) {
        let channel = TChan::bounded(capacity);
        let all = atomically(|tx| Ok((0..subscribers).map(|_| channel.subscribe(tx)).collect()));
        let subscribers = all.wait();
        (channel, subscribers)
    }

    async fn publish(&self, message: Arc<u64>) {
        atomically(|tx| TChan::publish(self, tx, message.clone())).await
    }

    async fn recv(subscriber: &mut Self::Subscriber) -> Arc<u64> {
        subscriber.recv_async().await.expect("open")
    }
}

impl Broadcast for async_broadcast::Sender<Arc<u64>> {
    type Subscriber = async_broadcast::Receiver<Arc<u64>>;

    fn open(capacity: usize, subscribers: usize) -> (Self, Vec<Self::Subscriber>) {
        let (sender, subscriber) = async_broadcast::broadcast(capacity);
        (sender, vec![subscriber; subscribers])
    }

    async fn publish(&self, message: Arc<u64>) {
        self.broadcast_direct(message).await.expect("open");
    }

    async fn recv(subscriber: &mut Self::Subscriber) -> Arc<u64> {
        subscriber.recv_direct().await.expect("open")
    }
}

impl Permits for TSemaphore {
    fn new(permits: usize) -> Self {
        TSemaphore::new(permits)
    }

    async fn acquire(&'static self) -> impl Send {
        self.permit(1).await
    }
}

impl Permits for Semaphore {
    fn new(permits: usize) -> Self {
        Semaphore::new(permits)
    }

    async fn acquire(&'static self) -> impl Send {
        Semaphore::acquire(self).await.expect("open")
    }
}
