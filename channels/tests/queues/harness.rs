//! Futures polled by hand, undone steps, and a crowd of producers and consumers.

use crate::support::commit;
use futures::future::LocalBoxFuture;
use futures::task::{ArcWake, waker_ref};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll};
use std::thread;
use tvar_stm::{Retry, Tx, abort, atomically, try_atomically};

/// Runs a transaction that must not have to wait.
#[track_caller]
pub fn now<T>(transaction: impl Fn(&Tx) -> Result<T, Retry>) -> T {
    commit(|tx| transaction(tx)).expect("the transaction had to wait")
}

/// Runs a step, undoes it, and smuggles its result out.
pub fn undone<T>(step: impl Fn(&Tx) -> T) -> T {
    match try_atomically(|tx| abort::<(), T>(step(tx))).wait() {
        Err(result) => result,
        Ok(()) => unreachable!("the transaction aborts"),
    }
}

/// Any future, with a waker that only takes note.
pub struct Task<'a, T> {
    future: LocalBoxFuture<'a, T>,
    woken: Arc<Woken>,
}

struct Woken(AtomicBool);

impl ArcWake for Woken {
    fn wake_by_ref(woken: &Arc<Self>) {
        woken.0.store(true, SeqCst);
    }
}

impl<'a, T: 'a> Task<'a, T> {
    /// A task that counts as woken, because it has yet to be polled.
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Task { future: Box::pin(future), woken: Arc::new(Woken(true.into())) }
    }

    #[track_caller]
    pub fn parked(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Task::new(future);
        assert!(task.poll().is_pending(), "the future did not have to wait");
        task
    }

    #[track_caller]
    pub fn waiting(transaction: impl Fn(&Tx) -> Result<T, Retry> + 'a) -> Self {
        Task::parked(atomically(transaction))
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    pub fn poll(&mut self) -> Poll<T> {
        self.woken.0.store(false, SeqCst);
        self.future.as_mut().poll(&mut Context::from_waker(&waker_ref(&self.woken)))
    }

    /// The result of a task that must have been woken, and must be able to finish.
    #[track_caller]
    pub fn finish(mut self) -> T {
        assert!(self.is_woken(), "the task was not woken");
        let Poll::Ready(result) = self.poll() else { panic!("the task had to wait again") };
        result
    }
}

/// Moves numbered items from three threads to three others, and checks that each arrives once,
/// and that no consumer sees one producer's items out of order.
pub fn assert_delivers_in_order(
    send: impl Fn((usize, u32)) + Sync,
    recv: impl Fn() -> (usize, u32) + Sync,
) {
    const PAIRS: usize = 3;
    const EACH: u32 = 3_000;
    let mut all: Vec<_> = thread::scope(|threads| {
        let (send, recv) = (&send, &recv);
        let consumers: Vec<_> = (0..PAIRS)
            .map(|producer| {
                threads.spawn(move || (0..EACH).for_each(|n| send((producer, n))));
                threads.spawn(move || (0..EACH).map(|_| recv()).collect::<Vec<_>>())
            })
            .collect();
        let received = consumers.into_iter().map(|consumer| consumer.join().unwrap());
        let in_order = |items: &Vec<(usize, u32)>| {
            for producer in 0..PAIRS {
                assert!(items.iter().filter(|item| item.0 == producer).is_sorted());
            }
        };
        received.inspect(in_order).flatten().collect()
    });
    all.sort_unstable();
    assert!(all.into_iter().eq((0..PAIRS).flat_map(|from| (0..EACH).map(move |n| (from, n)))));
}

/// The number of clones of `token` that are alive, apart from itself.
pub fn copies(token: &Arc<()>) -> usize {
    Arc::strong_count(token) - 1
}

/// Polls the woken tasks until there are none, and removes those that finish. Gives the polls.
pub fn settle<'a, T: 'a>(tasks: &mut Vec<Task<'a, T>>) -> usize {
    let mut polls = 0;
    while let Some(woken) = tasks.iter().position(Task::is_woken) {
        polls += 1;
        assert!(polls < 100_000, "the tasks never come to rest");
        if tasks[woken].poll().is_ready() {
            tasks.remove(woken);
        }
    }
    polls
}
