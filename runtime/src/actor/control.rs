//! Orders to a worker or a supervisor: start, stop for now, stop for good.
//!
//! They bypass the mailbox, so they reach an actor that is full, waiting or between runs. They are
//! not transactional: an actor would otherwise park on one more variable each time it went idle.

use super::Exit;
use super::visit::Host;
use crate::util::{later, lock};
use std::mem;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Waker};
use std::time::Duration;
use tokio::time::{Instant, Sleep, sleep_until};

/// What a shutdown does with the messages that are queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shutdown {
    /// Handles them first.
    Drain,
    /// Makes them dead letters. An async handler finishes its message; a transactional one that is
    /// waiting gives it up.
    Now,
}

/// How and by when to stop.
pub(super) struct Order {
    pub drain: bool,
    pub limit: Instant,
    /// The limit for stop hooks that begin after `limit`.
    pub grace: Instant,
    /// The failure that led to the order.
    pub exit: Exit,
}

impl Order {
    pub fn new(how: Shutdown, limit: Duration, exit: Exit) -> Arc<Self> {
        let (drain, at) = (how == Shutdown::Drain, later(Instant::now(), limit));
        Arc::new(Self { drain, limit: at, grace: later(at, limit), exit })
    }

    pub fn is_overdue(&self) -> bool {
        Instant::now() >= self.limit
    }

    /// A second order can only hasten the first.
    pub fn tighten(slot: &mut Option<Arc<Self>>, new: &Arc<Self>) {
        *slot = Some(match slot.take() {
            None => new.clone(),
            Some(old) => Arc::new(Self {
                drain: old.drain && new.drain,
                limit: old.limit.min(new.limit),
                grace: old.grace.min(new.grace),
                exit: old.exit.clone().and(new.exit.clone()),
            }),
        });
    }
}

#[derive(Clone, Default)]
pub(super) struct Standing {
    /// Begin a run.
    pub go: bool,
    /// End this run normally, at the actor's or a user's wish.
    pub quit: bool,
    /// End this run, because the supervisor is restarting others.
    pub halt: Option<Arc<Order>>,
    /// End for good.
    pub shutdown: Option<Arc<Order>>,
}

/// The giving end of a task's orders.
pub(super) struct Control {
    standing: Mutex<Standing>,
    /// Set and cleared under the lock; lets the task skip the lock.
    changed: AtomicBool,
    waker: OnceLock<Waker>,
    /// Whether the mailbox lists this worker as idle. Changes under the mailbox's lock.
    pub idle: AtomicBool,
    pub host: Host,
}

impl Control {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            standing: Mutex::default(),
            changed: AtomicBool::new(true),
            waker: OnceLock::new(),
            idle: AtomicBool::new(false),
            host: Host::default(),
        })
    }

    pub fn start(&self) {
        self.change(|standing| (standing.go, standing.halt) = (true, None));
    }

    pub fn quit(&self) {
        self.change(|standing| standing.quit = true);
    }

    pub fn halt(&self, order: &Arc<Order>) {
        self.change(|standing| {
            if standing.shutdown.is_none() {
                Order::tighten(&mut standing.halt, order);
            }
        });
    }

    pub fn shut_down(&self, order: &Arc<Order>) {
        self.change(|standing| Order::tighten(&mut standing.shutdown, order));
    }

    /// Makes the task look around again, though its orders are the same.
    pub fn nudge(&self) {
        self.change(|_| ());
    }

    pub fn wake(&self) {
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }

    /// Like `wake`, for an asker, who has to wait for the worker anyway.
    #[inline]
    pub fn visit(&self) {
        if let Some(waker) = self.waker.get() {
            self.host.visit(waker);
        }
    }

    fn change(&self, change: impl FnOnce(&mut Standing)) {
        let mut standing = lock(&self.standing);
        change(&mut standing);
        self.changed.store(true, Relaxed);
        drop(standing);
        self.wake();
    }
}

/// The receiving end: the task's copy of its orders.
pub(super) struct Orders {
    pub control: Arc<Control>,
    pub standing: Standing,
}

impl Orders {
    pub fn new(control: Arc<Control>) -> Self {
        Self { control, standing: Standing::default() }
    }

    /// Brings the copy up to date, and has the task woken by the next change. A tokio task's waker
    /// never changes, so the first one is kept.
    #[inline]
    pub fn refresh(&mut self, cx: &Context<'_>) {
        if self.control.changed.load(Relaxed) {
            self.control.waker.get_or_init(|| cx.waker().clone());
            self.edit(|_| ());
        }
    }

    pub fn take_go(&mut self) -> bool {
        self.standing.go && self.edit(|standing| mem::take(&mut standing.go))
    }

    pub fn take_halt(&mut self) -> Option<Arc<Order>> {
        self.standing.halt.as_ref()?;
        self.edit(|standing| standing.halt.take())
    }

    /// Forgets the orders that were meant for the run that has ended. Tells if it was halted.
    pub fn end_run(&mut self) -> bool {
        self.edit(|standing| {
            standing.quit = false;
            standing.halt.take().is_some()
        })
    }

    fn edit<R>(&mut self, edit: impl FnOnce(&mut Standing) -> R) -> R {
        let mut standing = lock(&self.control.standing);
        let result = edit(&mut standing);
        self.control.changed.store(false, Relaxed);
        self.standing = standing.clone();
        result
    }

    #[inline]
    pub fn must_stop_now(&self) -> bool {
        let Standing { quit, halt, shutdown, .. } = &self.standing;
        *quit || halt.is_some() || shutdown.as_ref().is_some_and(|order| !order.drain)
    }

    /// Whether the order is to drain, and there is time left to do it.
    pub fn may_drain(&self) -> bool {
        self.standing.shutdown.as_ref().is_some_and(|order| order.drain && !order.is_overdue())
    }

    /// The earliest limit among the orders to stop.
    pub fn limit(&self, pick: impl Fn(&Order) -> Instant) -> Option<Instant> {
        let Standing { halt, shutdown, .. } = &self.standing;
        halt.iter().chain(shutdown).map(|order| pick(order)).min()
    }

    /// The failure that the final order passes on, if any.
    pub fn verdict(&self) -> Exit {
        self.standing.shutdown.as_ref().map_or(Ok(()), |order| order.exit.clone())
    }
}

/// A timer that takes no memory until it is needed.
#[derive(Default)]
pub(super) struct Timer(Option<Pin<Box<Sleep>>>);

impl Timer {
    /// Whether `moment` has come. If not, the task is woken when it does.
    pub fn has_come(&mut self, moment: Option<Instant>, cx: &mut Context<'_>) -> bool {
        let Some(moment) = moment else {
            self.0 = None;
            return false;
        };
        // The clock decides, because a `Sleep` is never ready in a task that is out of budget.
        if Instant::now() >= moment {
            return true;
        }
        self.0.take_if(|sleep| sleep.deadline() != moment);
        self.0.get_or_insert_with(|| Box::pin(sleep_until(moment))).as_mut().poll(cx).is_ready()
    }
}
