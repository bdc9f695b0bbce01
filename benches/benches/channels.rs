//! Queues, channels and coordination beside their usual rivals, at a size and at ten times that.
//!
//! For a container the size is the number of items that it holds throughout, and an iteration
//! adds one item and removes one. For the others it is the number of tasks, and an iteration is
//! one step by one task.

use std::cell::LazyCell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion};
use futures::{FutureExt, StreamExt};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Barrier, Semaphore, broadcast, mpsc, oneshot, watch};
use tvar::{
    Changes, Retry, TBarrier, TChan, TDeque, TMVar, TPriorityQueue, TPromise, TQueue, TSemaphore,
    TVar, Tx, atomically,
};

type Group<'a> = BenchmarkGroup<'a, WallTime>;

const ITEMS: [u64; 2] = [100_000, 1_000_000];
const TASKS: [u64; 2] = [10, 100];

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).build().expect("a runtime"));

fn step<T>(transaction: impl Fn(&Tx) -> Result<T, Retry>) -> T {
    atomically(transaction).wait()
}

/// Times `add` and `remove` on a container that is made, and filled by `add`, only if needed.
fn steady<C, T>(
    group: &mut Group,
    name: &str,
    make: impl Fn(usize) -> C,
    add: impl Fn(&mut C, u64),
    remove: impl Fn(&mut C) -> T,
) {
    for size in ITEMS {
        let (mut container, mut item) = (None, size);
        group.bench_function(BenchmarkId::new(name, size), |bencher| {
            let container = container.get_or_insert_with(|| {
                let mut container = make(size as usize + 1);
                (0..size).for_each(|item| add(&mut container, item));
                container
            });
            bencher.iter(|| {
                item += 1;
                add(container, item);
                remove(container)
            });
        });
    }
}

/// Times tasks that share what `make` gives. Each gets its index and its number of steps.
fn crowd<S: Clone, F: Future<Output = ()> + Send + 'static>(
    group: &mut Group,
    name: &str,
    make: impl Fn(u64) -> S,
    task: impl Fn(S, u64, u64) -> F,
) {
    for tasks in TASKS {
        group.bench_function(BenchmarkId::new(name, tasks), |bencher| {
            bencher.iter_custom(|iterations| {
                let steps = iterations.div_ceil(tasks);
                let shared = make(tasks);
                let work: Vec<_> = (0..tasks).map(|n| task(shared.clone(), n, steps)).collect();
                let start = Instant::now();
                let running: Vec<_> = work.into_iter().map(|work| RUNTIME.spawn(work)).collect();
                RUNTIME.block_on(futures::future::try_join_all(running)).expect("no task panics");
                start.elapsed().mul_f64(iterations as f64 / (steps * tasks) as f64)
            });
        });
    }
}

fn queue(group: &mut Group) {
    steady(
        group,
        "TQueue",
        TQueue::bounded,
        |q, n| step(|tx| q.push(tx, n)),
        |q| step(|tx| q.pop(tx)),
    );
    steady(group, "channel", tvar::channel, |c, n| c.0.try_send(n).unwrap(), |c| c.1.try_recv());
    steady(
        group,
        "channel-parcel",
        tvar::channel,
        |c, n| step(|tx| c.0.send_tx(tx, n)).unwrap(),
        |c| step(|tx| c.1.recv_tx(tx)).and_then(tvar::Parcel::into_inner),
    );
    steady(group, "tokio", mpsc::channel, |c, n| c.0.try_send(n).unwrap(), |c| c.1.try_recv());
    steady(
        group,
        "async-channel",
        async_channel::bounded,
        |c, n| c.0.try_send(n).unwrap(),
        |c| c.1.try_recv(),
    );
}

/// Half of the tasks send and half receive.
fn many_to_many(group: &mut Group) {
    const CAPACITY: usize = 1024;
    crowd(
        group,
        "TQueue",
        |_| TQueue::bounded(CAPACITY),
        async |queue, task, steps| {
            for n in 0..steps {
                atomically(
                    |tx| if task % 2 == 0 { queue.push(tx, n) } else { queue.pop(tx).map(drop) },
                )
                .await;
            }
        },
    );
    crowd(
        group,
        "channel",
        |_| tvar::channel(CAPACITY),
        async |ends, task, steps| {
            for n in 0..steps {
                if task % 2 == 0 { ends.0.send(n).await.unwrap() } else { _ = ends.1.recv().await }
            }
        },
    );
    crowd(
        group,
        "async-channel",
        |_| async_channel::bounded(CAPACITY),
        async |ends, task, steps| {
            for n in 0..steps {
                if task % 2 == 0 { ends.0.send(n).await.unwrap() } else { _ = ends.1.recv().await }
            }
        },
    );
}

fn deque(group: &mut Group) {
    steady(
        group,
        "TDeque",
        |_| TDeque::new(),
        |deque, n| step(|tx| Ok(deque.push_back(tx, n))),
        |deque| step(|tx| deque.pop_front(tx)),
    );
    steady(
        group,
        "Mutex<VecDeque>",
        |_| Arc::new(Mutex::new(VecDeque::new())),
        |deque, n| deque.lock().unwrap().push_back(n),
        |deque| deque.lock().unwrap().pop_front(),
    );
    for size in ITEMS {
        let (deque, mut index) = (LazyCell::new(|| (0..size).collect::<TDeque<_>>()), 0);
        group.bench_function(BenchmarkId::new("TDeque-get", size), |bencher| {
            let deque = &*deque;
            bencher.iter(|| {
                index = (index + 2_654_435_761) % size;
                step(|tx| Ok(deque.get(tx, index as usize).copied()))
            });
        });
    }
}

fn priority(group: &mut Group) {
    // Deadlines: the earliest goes first, and new ones fall anywhere among those that are queued.
    let deadline = |n: u64| Reverse(n + n.wrapping_mul(2_654_435_761) % ITEMS[0]);
    steady(
        group,
        "TPriorityQueue",
        |_| TPriorityQueue::new(),
        |queue, n| step(|tx| Ok(queue.push(tx, deadline(n), n))),
        |queue| step(|tx| queue.pop(tx)),
    );
    steady(
        group,
        "Mutex<BinaryHeap>",
        |_| Arc::new(Mutex::new(BinaryHeap::new())),
        |heap, n| heap.lock().unwrap().push((deadline(n), Reverse(n))),
        |heap| heap.lock().unwrap().pop(),
    );
}

fn broadcast(group: &mut Group) {
    let subscribed = |capacity| {
        let chan = TChan::lossy(capacity);
        (step(|tx| Ok(chan.subscribe(tx))), chan)
    };
    steady(
        group,
        "TChan",
        subscribed,
        |c, n| step(|tx| c.1.publish(tx, n)),
        |c| step(|tx| c.0.recv(tx)),
    );
    steady(group, "tokio", broadcast::channel, |c, n| _ = c.0.send(n), |c| c.1.try_recv());
}

/// Used as a lock.
fn mvar(group: &mut Group) {
    crowd(
        group,
        "TMVar",
        |_| TMVar::new(0u64),
        async |slot, _, steps| {
            for _ in 0..steps {
                let count = atomically(|tx| slot.take(tx)).await;
                atomically(|tx| slot.put(tx, count + 1)).await;
            }
        },
    );
    crowd(
        group,
        "tokio",
        |_| Arc::new(tokio::sync::Mutex::new(0u64)),
        async |lock, _, steps| {
            for _ in 0..steps {
                *lock.lock().await += 1;
            }
        },
    );
}

fn semaphore(group: &mut Group) {
    crowd(
        group,
        "TSemaphore",
        |_| TSemaphore::new(4),
        async |semaphore, _, steps| {
            for _ in 0..steps {
                let _permit = semaphore.permit(1).await;
                tokio::task::yield_now().await;
            }
        },
    );
    crowd(
        group,
        "tokio",
        |_| Arc::new(Semaphore::new(4)),
        async |semaphore, _, steps| {
            for _ in 0..steps {
                let _permit = semaphore.acquire().await;
                tokio::task::yield_now().await;
            }
        },
    );
}

fn barrier(group: &mut Group) {
    crowd(
        group,
        "TBarrier",
        |tasks| TBarrier::new(tasks as usize),
        async |barrier, _, steps| {
            for _ in 0..steps {
                barrier.wait().await;
            }
        },
    );
    crowd(
        group,
        "tokio",
        |tasks| Arc::new(Barrier::new(tasks as usize)),
        async |barrier, _, steps| {
            for _ in 0..steps {
                barrier.wait().await;
            }
        },
    );
}

/// A step makes a promise, starts to wait for it, sets it and reads it.
fn promise(group: &mut Group) {
    crowd(
        group,
        "TPromise",
        |_| (),
        async |(), _, steps| {
            for n in 0..steps {
                let promise = TPromise::new();
                let get = atomically(|tx| promise.get(tx).copied());
                _ = futures::join!(get, atomically(|tx| Ok(promise.set(tx, n))));
            }
        },
    );
    crowd(
        group,
        "tokio",
        |_| (),
        async |(), _, steps| {
            for n in 0..steps {
                let (set, get) = oneshot::channel();
                _ = futures::join!(get, async { set.send(n) });
            }
        },
    );
}

/// An iteration is one write, which every reader then picks up.
fn changes(group: &mut Group) {
    for readers in TASKS {
        let var = TVar::new(0);
        let mut streams: Vec<_> = (0..readers).map(|_| Changes::new(&var)).collect();
        group.bench_function(BenchmarkId::new("Changes", readers), |bencher| {
            bencher.iter(|| {
                var.store(1);
                streams.iter_mut().filter_map(|stream| stream.next().now_or_never()).count()
            });
        });
        let sender = watch::Sender::new(0);
        let mut receivers: Vec<_> = (0..readers).map(|_| sender.subscribe()).collect();
        group.bench_function(BenchmarkId::new("tokio", readers), |bencher| {
            bencher.iter(|| {
                sender.send_replace(1);
                let pick_up = |receiver: &mut watch::Receiver<u64>| {
                    receiver.changed().now_or_never().map(|_| *receiver.borrow_and_update())
                };
                receivers.iter_mut().filter_map(pick_up).count()
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400))
        .sample_size(10)
        .nresamples(2000)
        .configure_from_args();
    queue(&mut criterion.benchmark_group("queue"));
    many_to_many(&mut criterion.benchmark_group("many-to-many"));
    deque(&mut criterion.benchmark_group("deque"));
    priority(&mut criterion.benchmark_group("priority"));
    broadcast(&mut criterion.benchmark_group("broadcast"));
    mvar(&mut criterion.benchmark_group("mvar"));
    semaphore(&mut criterion.benchmark_group("semaphore"));
    barrier(&mut criterion.benchmark_group("barrier"));
    promise(&mut criterion.benchmark_group("promise"));
    changes(&mut criterion.benchmark_group("changes"));
    criterion.final_summary();
}
