//! A supervisor's task: a state machine that never waits for one thing alone, so that an order or
//! another failure is seen in the middle of a slow start, a slow stop or a back-off.
//!
//! Events put children into `to_stop` and `to_start`. The first set is worked off from the last
//! child down, then the second from the first child up, one child at a time.

use super::link::{Child, Link, News, Shared};
use super::{Policy, Restart, Strategy};
use crate::actor::control::{Order, Orders, Timer};
use crate::actor::{Exit, Fault, Shutdown};
use crate::util::{at_once, later};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::Instant;
use tvar_stm::{Poller, after_attempt};

pub(super) struct Tree {
    shared: Arc<Shared>,
    policy: Policy,
    orders: Orders,
    stage: Stage,
    children: BTreeMap<u64, Ward>,
    to_stop: BTreeSet<u64>,
    to_start: BTreeSet<u64>,
    /// The child whose start hook the rest of `to_start` is waiting for.
    starting: Option<u64>,
    /// The back-off of a group's restart.
    start_after: Option<Instant>,
    /// The back-offs of children that restart alone.
    due: BTreeSet<(Instant, u64)>,
    recent_restarts: VecDeque<Instant>,
    /// The child that has been given the final order, and that order.
    dismissed: Option<(u64, Arc<Order>)>,
    /// The first bad exit during the shutdown.
    exit: Exit,
    finished: bool,
    link: Option<Link>,
}

enum Stage {
    /// Waiting for the parent's word.
    Down,
    Starting,
    Up,
    /// Stopping all children, to report this order's exit to the parent.
    Halting(Arc<Order>),
}

struct Ward {
    child: Child,
    state: State,
    /// The last back-off.
    delay: Duration,
}

#[derive(Clone, Copy)]
enum State {
    Down,
    Running { since: Instant },
    Halted,
}

impl Tree {
    pub fn new(shared: Arc<Shared>, policy: Policy, link: Option<Link>) -> Self {
        Self {
            orders: Orders::new(shared.control.clone()),
            shared,
            policy,
            stage: Stage::Down,
            children: BTreeMap::new(),
            to_stop: BTreeSet::new(),
            to_start: BTreeSet::new(),
            starting: None,
            start_after: None,
            due: BTreeSet::new(),
            recent_restarts: VecDeque::new(),
            dismissed: None,
            exit: Ok(()),
            finished: false,
            link,
        }
    }

    pub async fn live(mut self) {
        let (mut events, mut timer) = (Poller::new(), Timer::default());
        poll_fn(|cx| {
            loop {
                self.read_orders(cx);
                let queue = &self.shared.events;
                if let Poll::Ready((id, news)) = events.poll(cx, |tx| queue.pop(tx)) {
                    self.on_news(id, news);
                    continue;
                }
                // Out of budget is not out of events, and decisions need them all.
                if !at_once(|tx| queue.is_empty(tx)) {
                    return Poll::Pending;
                }
                // Decided once, or a limit could pass between acting and setting the timer.
                let may_start = self.may_start();
                if self.advance(may_start) {
                    return Poll::Ready(());
                }
                if !timer.has_come(self.next_moment().filter(|_| may_start), cx) {
                    return Poll::Pending;
                }
            }
        })
        .await;
        self.finished = true;
    }

    fn shutdown(&self) -> Option<&Arc<Order>> {
        self.orders.standing.shutdown.as_ref()
    }

    /// False once a shutdown has no use for children that are not running.
    fn may_start(&self) -> bool {
        self.shutdown().is_none() || self.orders.may_drain()
    }

    fn read_orders(&mut self, cx: &Context<'_>) {
        self.orders.refresh(cx);
        let go = self.orders.take_go();
        if matches!(self.stage, Stage::Down) && (go || self.orders.may_drain()) {
            self.stage = Stage::Starting;
            self.recent_restarts.clear();
        }
        if let Some(order) = self.orders.take_halt()
            && matches!(self.stage, Stage::Starting | Stage::Up)
        {
            self.halt(order);
        }
        if self.shutdown().is_some() && !self.shared.closed.load() {
            self.shared.closed.store(true);
        }
    }

    fn on_news(&mut self, id: u64, news: News) {
        self.starting.take_if(|starting| *starting == id);
        match news {
            News::Added(child) => {
                self.children.insert(id, Ward { child, state: State::Down, delay: Duration::ZERO });
                self.to_start.insert(id);
            }
            News::Started => {}
            News::Exited(exit) => self.on_exit(id, exit),
            News::Gone(exit) => {
                self.children.remove(&id);
                self.to_stop.remove(&id);
                self.to_start.remove(&id);
                if self.shutdown().is_some() && self.exit.is_ok() {
                    self.exit = exit;
                }
            }
        }
    }

    fn on_exit(&mut self, id: u64, exit: Exit) {
        let Some(ward) = self.children.get_mut(&id) else { return };
        let (was, expected) =
            (mem::replace(&mut ward.state, State::Down), self.to_stop.remove(&id));
        let comes_back = match was {
            State::Halted => ward.child.restart != Restart::Temporary,
            _ => ward.child.restart.applies_to(&exit),
        };
        if !comes_back {
            ward.child.control.shut_down(&Order::new(Shutdown::Now, self.policy.stop_limit, exit));
        } else if expected {
            self.to_start.insert(id);
        } else if let State::Running { since } = was {
            if since.elapsed() >= self.policy.window {
                ward.delay = Duration::ZERO;
            }
            ward.delay = self.policy.delay_after(ward.delay);
            if self.may_start() {
                self.restart(id, exit);
            }
        }
    }

    fn restart(&mut self, id: u64, exit: Exit) {
        let now = Instant::now();
        while self.recent_restarts.front().is_some_and(|then| now - *then >= self.policy.window) {
            self.recent_restarts.pop_front();
        }
        if self.recent_restarts.len() >= self.policy.max_restarts {
            self.to_start.insert(id);
            return self.escalate(Fault::TooManyRestarts(exit.err().map(Box::new)));
        }
        self.recent_restarts.push_back(now);

        let Ward { child, delay, .. } = &self.children[&id];
        self.shared.log_restart(&child.name, &exit, *delay);
        let moment = later(now, *delay);
        // A drain is not held up by stopping children that are well.
        let first_to_stop = match self.policy.strategy {
            Strategy::OneForAll if self.shutdown().is_none() => 0,
            Strategy::RestForOne if self.shutdown().is_none() => id,
            _ => {
                self.due.insert((moment, id));
                return;
            }
        };
        self.stop_from(first_to_stop);
        self.to_start.insert(id);
        self.start_after = self.start_after.max(Some(moment));
    }

    fn escalate(&mut self, fault: Fault) {
        let (supervisor, cause) = (&*self.shared.name, fault.to_string());
        tracing::error!(target: "tvar::actor", supervisor, cause, "supervisor gave up");
        let order = Order::new(Shutdown::Now, self.policy.stop_limit, Err(fault));
        if self.link.is_some() && self.shutdown().is_none() {
            self.halt(order);
        } else {
            self.shared.control.shut_down(&order);
        }
    }

    fn halt(&mut self, order: Arc<Order>) {
        self.stage = Stage::Halting(order);
        self.stop_from(0);
        self.start_after = None;
        let waiting = mem::take(&mut self.due).into_iter().map(|(_, id)| id);
        self.to_start.extend(waiting.filter(|id| self.children.contains_key(id)));
    }

    fn stop_from(&mut self, first: u64) {
        let running = self.children.range(first..).filter(|(_, w)| !matches!(w.state, State::Down));
        self.to_stop.extend(running.map(|(id, _)| id));
    }

    /// Gives the orders that are due. Tells whether the supervisor has ended.
    fn advance(&mut self, may_start: bool) -> bool {
        if may_start {
            self.stop_next();
            self.start_next();
        }
        let Some(order) = self.shutdown().cloned() else { return false };
        // A drain first has every child running, as the later ones may need the earlier ones.
        let all_running = matches!(self.stage, Stage::Up) && self.is_settled();
        if may_start && !all_running {
            return false;
        }
        let Some((&id, last)) = self.children.last_key_value() else { return true };
        if !self.dismissed.as_ref().is_some_and(|told| told.0 == id && Arc::ptr_eq(&told.1, &order))
        {
            last.child.shut_down(&order);
            self.dismissed = Some((id, order));
        }
        false
    }

    fn is_settled(&self) -> bool {
        self.to_stop.is_empty() && self.to_start.is_empty() && self.starting.is_none()
    }

    fn stop_next(&mut self) {
        if let Some(ward) = self.to_stop.last().and_then(|id| self.children.get_mut(id)) {
            if !matches!(mem::replace(&mut ward.state, State::Halted), State::Halted) {
                ward.child.control.halt(&match &self.stage {
                    Stage::Halting(order) => order.clone(),
                    _ => Order::new(Shutdown::Now, self.policy.stop_limit, Ok(())),
                });
            }
        } else if let Stage::Halting(order) = &self.stage {
            let order = order.clone();
            self.stage = Stage::Down;
            match (&self.link, self.shutdown()) {
                (Some(link), None) => link.exited(&order.exit),
                _ if order.exit.is_err() => self.shared.control.shut_down(&order),
                _ => self.stage = Stage::Starting,
            }
        }
    }

    fn start_next(&mut self) {
        if !matches!(self.stage, Stage::Starting | Stage::Up) {
            return;
        }
        let now = Instant::now();
        while let Some(&(moment, id)) = self.due.first()
            && moment <= now
        {
            self.due.pop_first();
            self.start(id);
        }
        self.start_after.take_if(|moment| *moment <= now);
        if self.to_stop.is_empty()
            && self.starting.is_none()
            && self.start_after.is_none()
            && let Some(id) = self.to_start.pop_first()
        {
            self.starting = Some(id);
            self.start(id);
        }
        if self.is_settled() && matches!(mem::replace(&mut self.stage, Stage::Up), Stage::Starting)
        {
            self.link.iter().for_each(Link::started);
        }
    }

    fn start(&mut self, id: u64) {
        if let Some(ward) = self.children.get_mut(&id) {
            ward.state = State::Running { since: Instant::now() };
            ward.child.control.start();
        }
    }

    /// When `advance` next has something to do without any event.
    fn next_moment(&self) -> Option<Instant> {
        let limit = self.shutdown().map(|order| order.limit);
        let due = self.due.first().map(|(moment, _)| *moment);
        [limit, due, self.start_after].into_iter().flatten().min()
    }
}

impl Drop for Tree {
    /// Also runs if the runtime shuts down, or the parent refused this child.
    fn drop(&mut self) {
        let exit = match self.finished {
            true => self.orders.verdict().and(self.exit.clone()),
            false => Err(Fault::Stopped),
        };
        self.link.iter_mut().for_each(|link| link.exit = exit.clone());
        let shared = self.shared.clone();
        after_attempt(move || {
            shared.closed.store(true);
            shared.exit.store(Some(exit));
        });
    }
}
