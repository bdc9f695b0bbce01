//! Writing a value that owns memory: alone, and beside work that has nothing to do with it.

use super::host::{Host, job, run_blocking};
use crate::case::{Case, Metrics, metrics, ns_per_op};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};
use tokio::sync::Mutex;
use tvar::{TVar, atomically};

const TEXT: &str = "thirty-two bytes of a user's own";
const IDLE_THREADS: usize = 500;

trait SharedText: Default + Send + Sync + 'static {
    /// Stores a copy of `text`, and gives the length of the one before.
    fn swap(&self, text: &str) -> impl Future<Output = usize> + Send;
}

impl SharedText for TVar<String> {
    async fn swap(&self, text: &str) -> usize {
        atomically(|tx| Ok(self.replace(tx, text.into()).len())).await
    }
}

impl SharedText for Mutex<String> {
    async fn swap(&self, text: &str) -> usize {
        std::mem::replace(&mut *self.lock().await, text.into()).len()
    }
}

pub fn cases() -> Vec<Case> {
    fn of<T: SharedText>(peer: &'static str) -> [Case; 5] {
        [
            Case::new("text1", peer, |ops| swap::<T>(ops, 1)),
            Case::new("text2", peer, |ops| swap::<T>(ops, 2)),
            Case::new("idle-threads", peer, among_idle_threads::<T>),
            Case::new("sibling", peer, |millis| sibling_wait::<T>(millis, false)).sized(100),
            Case::new("sibling-busy", peer, |millis| sibling_wait::<T>(millis, true)).sized(100),
        ]
    }
    of::<TVar<String>>("tvar").into_iter().chain(of::<Mutex<String>>("tokio-mutex")).collect()
}

/// Each task has a text of its own.
fn swap<T: SharedText>(ops: u64, tasks: u64) -> Metrics {
    let each = ops.div_ceil(tasks);
    let (elapsed, _) = Host::Tasks.run((0..tasks).map(|_| {
        job(async move {
            let text = T::default();
            text.swap(TEXT).await;
            for _ in 0..each {
                assert_eq!(text.swap(TEXT).await, TEXT.len());
            }
            0
        })
    }));
    ns_per_op(elapsed, tasks * each)
}

/// As in a blocking pool, the threads have each done one such step.
fn among_idle_threads<T: SharedText>(ops: u64) -> Metrics {
    let barrier = Barrier::new(IDLE_THREADS + 1);
    thread::scope(|scope| {
        for _ in 0..IDLE_THREADS {
            scope.spawn(|| (run_blocking(T::default().swap(TEXT)), barrier.wait(), barrier.wait()));
        }
        barrier.wait();
        let figures = swap::<T>(ops, 1);
        barrier.wait();
        figures
    })
}

/// How long a task waits for its worker beside one that only writes; with a `neighbour`, another
/// thread keeps writing a text of its own.
fn sibling_wait<T: SharedText>(millis: u64, neighbour: bool) -> Metrics {
    let stop = Arc::new(AtomicBool::new(false));
    let write = |stop: Arc<AtomicBool>| async move {
        let text = T::default();
        while !stop.load(Relaxed) {
            text.swap(TEXT).await;
        }
    };
    let runtime = || tokio::runtime::Builder::new_current_thread().build().expect("a runtime");
    let (ours, deadline) = (runtime(), Instant::now() + Duration::from_millis(millis));
    let mut waits = thread::scope(|scope| {
        neighbour.then(|| scope.spawn(|| runtime().block_on(write(stop.clone()))));
        ours.spawn(write(stop.clone()));
        let sibling = ours.spawn(async move {
            let mut waits = Vec::new();
            while let start = Instant::now()
                && start < deadline
            {
                tokio::task::yield_now().await;
                waits.push(start.elapsed());
            }
            waits
        });
        let waits = ours.block_on(sibling).expect("it does not panic");
        stop.store(true, Relaxed);
        waits
    });
    waits.sort_unstable();
    // By time and not by count, as for a request that arrives at a random moment.
    let mut left = waits.iter().sum::<Duration>().mul_f64(0.9);
    let p90 = waits.iter().find(|&&wait| {
        left = left.saturating_sub(wait);
        left.is_zero()
    });
    metrics([("p90 ns", p90.expect("it has waited").as_nanos() as f64)])
}
