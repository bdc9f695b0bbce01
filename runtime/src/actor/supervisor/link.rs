//! What passes between a supervisor and a child. Orders go down through the child's `Control`;
//! events come up through one queue.

use super::Restart;
use crate::actor::control::{Control, Order};
use crate::actor::dead_letters::Keeper;
use crate::actor::gate::Gate;
use crate::actor::{Exit, Fault};
use crate::util::at_once;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::runtime::Handle;
use tvar_channels::TQueue;
use tvar_stm::{TVar, Tx, after_attempt};

/// What a supervisor's task, its handles and its children share.
pub(super) struct Shared {
    pub name: Arc<str>,
    pub control: Arc<Control>,
    pub events: TQueue<Event>,
    /// Set when a shutdown begins. No child is added after it.
    pub closed: TVar<bool>,
    pub exit: TVar<Option<Exit>>,
    /// Children start in the order of their ids.
    pub next_id: AtomicU64,
    pub dead_letters: Option<Weak<Keeper>>,
    pub runtime: Handle,
}

impl Shared {
    pub fn report(&self, tx: &Tx, id: u64, news: &News) {
        self.events.push(tx, (id, news.clone())).expect("the queue is unbounded");
    }

    pub fn log_restart(&self, child: &str, exit: &Exit, delay: Duration) {
        let cause = exit.as_ref().map_or_else(Fault::to_string, |()| "stopped normally".into());
        tracing::warn!(target: "tvar::actor", supervisor = &*self.name, child, cause, ?delay, "restart");
    }
}

pub(super) type Event = (u64, News);

#[derive(Clone)]
pub(super) enum News {
    Added(Child),
    Started,
    /// A run has ended, and the child waits for orders.
    Exited(Exit),
    /// The child has ended for good.
    Gone(Exit),
}

/// The supervisor's end.
#[derive(Clone)]
pub(super) struct Child {
    pub name: Arc<str>,
    pub restart: Restart,
    pub control: Arc<Control>,
    /// `None` for a supervisor.
    pub gate: Option<Arc<Gate>>,
}

impl Child {
    pub fn shut_down(&self, order: &Arc<Order>) {
        match &self.gate {
            Some(gate) => gate.shut_down(order),
            None => self.control.shut_down(order),
        }
    }
}

/// The child's end. Dropping it reports the child as gone.
pub(in crate::actor) struct Link {
    parent: Arc<Shared>,
    id: u64,
    pub exit: Exit,
}

impl Link {
    pub(super) fn new(parent: Arc<Shared>, id: u64) -> Self {
        Self { parent, id, exit: Err(Fault::Stopped) }
    }

    pub fn started(&self) {
        self.report(News::Started);
    }

    pub fn exited(&self, exit: &Exit) {
        self.report(News::Exited(exit.clone()));
    }

    pub fn log_restart(&self, child: &str, exit: &Exit) {
        self.parent.log_restart(child, exit, Duration::ZERO);
    }

    fn report(&self, news: News) {
        let (parent, id) = (self.parent.clone(), self.id);
        after_attempt(move || at_once(|tx| parent.report(tx, id, &news)));
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.report(News::Gone(self.exit.clone()));
    }
}
