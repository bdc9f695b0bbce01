//! Lets an asker run an idle actor's step itself, which saves two task switches.
//!
//! The worker's future is kept beside its orders, and its task only polls it. An asker that would
//! have woken the task *visits* instead: it polls that future once, with the task's waker. So the
//! step, its failure and its waits go exactly as they would have on the task.
//!
//! A visit keeps the asker's task from its other work, so a worker welcomes visitors only while
//! its steps are quick. A visit takes one letter, and never runs a start or stop hook.

use super::control::Control;
use super::scope::{self, Scope};
use crate::util::lock;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};
use tokio::runtime::{Handle, Id};

/// About what it takes to wake another thread. A longer step is worth running beside its asker.
const QUICK: Duration = Duration::from_micros(50);
/// How many asks in a row have to be quick.
const STREAK: u8 = 8;

/// A worker's future, and the runtime that it belongs to.
type Life = Option<(Pin<Box<dyn Future<Output = ()> + Send>>, Id)>;

#[derive(Default)]
pub(super) struct Host {
    life: Mutex<Life>,
    /// The task found `life` locked. Both sides swap it with `AcqRel`, so either the visitor sees
    /// it after unlocking, or the task's second look finds the lock free.
    is_task_waiting: AtomicBool,
    /// This and the rest change only while the worker is polled, so `Relaxed` is enough.
    quick_asks: AtomicU8,
    has_visitor: AtomicBool,
    /// The visitor has taken its one letter.
    is_served: AtomicBool,
}

/// Starts the task of a worker that may be visited.
pub(super) fn spawn(
    runtime: &Handle,
    control: Arc<Control>,
    life: impl Future<Output = ()> + Send + 'static,
) {
    *lock(&control.host.life) = Some((Box::pin(life), runtime.id()));
    let owner = Owner(control);
    runtime.spawn(poll_fn(move |cx| owner.poll(cx)));
}

/// The task's hold on the future, which must not outlive it.
struct Owner(Arc<Control>);

impl Owner {
    fn poll(&self, cx: &mut Context<'_>) -> Poll<()> {
        let host = &self.0.host;
        let look_again = || {
            host.is_task_waiting.swap(true, AcqRel);
            host.try_lock()
        };
        let Some(mut life) = host.try_lock().or_else(look_again) else { return Poll::Pending };
        life.as_mut().map_or(Poll::Ready(()), |(life, _)| life.as_mut().poll(cx))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let life = lock(&self.0.host.life).take();
        drop(life);
    }
}

impl Host {
    fn try_lock(&self) -> Option<MutexGuard<'_, Life>> {
        match self.life.try_lock() {
            Ok(life) => Some(life),
            Err(TryLockError::Poisoned(life)) => Some(life.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    /// Does on this thread what waking the worker's `task` would, or else wakes it.
    #[inline]
    pub fn visit(&self, task: &Waker) {
        let has_visited = self.is_welcoming() && self.try_visit(task);
        if !has_visited || self.is_task_waiting.swap(false, AcqRel) {
            task.wake_by_ref();
        }
    }

    fn try_visit(&self, task: &Waker) -> bool {
        let Some(mut life) = self.try_lock() else { return false };
        let Some((life, runtime)) = &mut *life else { return false };
        // What a step spawns has to start on the actor's own runtime.
        if !self.is_welcoming()
            || Handle::try_current().ok().map(|here| here.id()) != Some(*runtime)
        {
            return false;
        }
        self.has_visitor.store(true, Relaxed);
        let mut leaving = Leaving { host: self, task, visitor: None };
        scope::swap_current(&mut leaving.visitor);
        let polled = life.as_mut().poll(&mut Context::from_waker(task));
        debug_assert!(polled.is_pending(), "a worker ends on its own task");
        true
    }

    #[inline]
    fn is_welcoming(&self) -> bool {
        self.quick_asks.load(Relaxed) == STREAK
    }

    #[inline(always)]
    pub fn has_visitor(&self) -> bool {
        self.has_visitor.load(Relaxed)
    }

    /// For the worker: notes how long an ask that found it idle has taken.
    pub fn note_ask(&self, began: Instant) {
        let streak = if began.elapsed() < QUICK { self.quick_asks.load(Relaxed) + 1 } else { 0 };
        self.quick_asks.store(streak.min(STREAK), Relaxed);
    }

    /// For the worker: whether it may take a letter in this poll.
    #[inline(always)]
    pub fn may_take_letter(&self) -> bool {
        if !self.has_visitor() {
            return true;
        }
        let is_first = !self.is_served.load(Relaxed);
        self.is_served.store(true, Relaxed);
        is_first
    }

    /// For the worker: welcomes nobody any more, and is ready once it is on its own task.
    pub fn poll_alone(&self, cx: &Context<'_>) -> Poll<()> {
        self.quick_asks.store(0, Relaxed);
        if self.has_visitor() {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(())
    }
}

/// Ends a visit. If a panic ends it, the task has to find the broken future and drop it.
struct Leaving<'a> {
    host: &'a Host,
    task: &'a Waker,
    /// The asker's identity, if it is an actor. What the worker drops must not be taken for its doing.
    visitor: Option<Box<Scope>>,
}

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        scope::swap_current(&mut self.visitor);
        self.host.has_visitor.store(false, Relaxed);
        self.host.is_served.store(false, Relaxed);
        if std::thread::panicking() {
            self.host.quick_asks.store(0, Relaxed);
            self.task.wake_by_ref();
        }
    }
}
