//! Hand-made wakers, stalled attempts and counted drops.

pub use crate::common::eventually;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use tvar_stm::{Tx, atomically, irrevocably};

/// The engine is shared by the whole process: one test's attempt would delay another's drops.
pub fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` to its end on another thread, so that it can commit in the middle of an attempt.
pub fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

#[derive(Clone, Default)]
pub struct Count(Arc<AtomicUsize>);

impl Count {
    /// Adds one and gives the new count.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    /// A value that counts its drop here.
    pub fn on_drop(&self) -> OnDrop {
        let count = self.clone();
        OnDrop::new(move || _ = count.bump())
    }
}

pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    pub fn new(work: impl FnOnce() + Send + Sync + 'static) -> Self {
        OnDrop(Some(Box::new(work)))
    }

    pub fn nothing() -> Self {
        OnDrop(None)
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|work| work());
    }
}

impl Wake for Count {
    fn wake(self: Arc<Self>) {
        self.bump();
    }
}

/// Polls futures by hand, and counts their wake-ups.
#[derive(Default)]
pub struct Task(Arc<Count>);

impl Task {
    pub fn poll<F: Future + Unpin>(&self, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&Waker::from(self.0.clone())))
    }

    /// Polls a future that has to wait.
    #[track_caller]
    pub fn park<F: Future + Unpin>(&self, mut future: F) -> F {
        assert!(self.poll(&mut future).is_pending());
        future
    }

    pub fn wakes(&self) -> usize {
        self.0.get()
    }

    /// How many clones of its waker the engine holds.
    pub fn wakers_kept(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

/// Runs a transaction that does not wait as a task would, so that it drops what is left to it.
pub fn polled<T>(transaction: impl Fn(&Tx) -> T) -> T {
    futures::executor::block_on(atomically(|tx| Ok(transaction(tx))))
}

/// Runs `meanwhile` while another thread is inside `attempt`, which stops by calling its argument.
pub fn while_stalled(attempt: impl Fn(&Tx, &dyn Fn()) + Send, meanwhile: impl FnOnce()) {
    interleave(move |stall| polled(|tx| attempt(tx, stall)), meanwhile);
}

/// Runs `meanwhile` while another thread is inside an irrevocable transaction that did `before`.
pub fn while_irrevocable(before: impl FnOnce(&Tx) + Send, meanwhile: impl FnOnce()) {
    let hold = |stall: &dyn Fn()| {
        let holder = irrevocably(|tx| {
            before(tx);
            stall();
            Ok::<_, ()>(())
        });
        holder.wait().unwrap();
    };
    interleave(hold, meanwhile);
}

fn interleave(other: impl FnOnce(&dyn Fn()) + Send, meanwhile: impl FnOnce()) {
    thread::scope(|scope| {
        let ((stalled, is_stalled), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
        scope.spawn(move || {
            other(&|| {
                _ = stalled.send(());
                _ = resumed.recv();
            });
        });
        is_stalled.recv().unwrap();
        meanwhile();
        drop(resume);
    });
}

#[track_caller]
pub fn panic_message<T>(work: impl FnOnce() -> T) -> String {
    let payload = catch_unwind(AssertUnwindSafe(work)).err().expect("it should have panicked");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap()
}
