//! The task behind an actor.
//!
//! One task lasts through all restarts. Each *run* is the start hook, a series of steps and the stop
//! hook. The worker owns the letter being handled and only lends it out, and its `Drop` settles the
//! accounts, so neither a panic nor the runtime's shutdown can lose a message.

use super::behavior::{Behavior, Receipt};
use super::control::{Control, Order};
use super::letter::Letter;
use super::mailbox::{Mailbox, Pile};
use super::stats::ALIVE;
use super::supervisor::Link;
use super::watch::{Watch, panicked};
use super::{Addr, Exit, Fault, visit};
use crate::util::{catch, lock};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::task::{Context, Poll};
use tokio::runtime::Handle;
use tokio::time::Instant;
use tvar_stm::{TVar, after_attempt, atomically};

pub(super) struct Worker<M: Send + 'static> {
    me: Addr<M>,
    hand: Option<Letter<M>>,
    pile: Pile<M>,
    /// One more than the number of the last transactional step that committed. For a lone
    /// worker this is the mailbox's own count. In a pool that would make all steps conflict.
    progress: TVar<u64>,
    in_pool: bool,
    seat: usize,
    /// Numbers a pool worker's steps: a letter that is put back takes a used mailbox number.
    steps: u64,
    watch: Watch,
    /// `None` once the worker has left the crew.
    exit: Option<Exit>,
    pub link: Option<Link>,
}

/// How a run ended.
struct Ending {
    exit: Exit,
    /// A new run would begin at the next message, and so get further.
    by_message: bool,
}

impl<M: Send + 'static> Worker<M> {
    pub fn new(mailbox: Arc<Mailbox<M>>, seat: usize) -> Box<Self> {
        let seats = mailbox.seats();
        let (control, in_pool) = (seats[seat].clone(), seats.len() > 1);
        ALIVE.fetch_add(1, Relaxed);
        let gate = &mailbox.gate;
        Box::new(Self {
            progress: if in_pool { TVar::new(0) } else { gate.taken.clone() },
            watch: Watch::new(control, gate.clone()),
            me: Addr::uncounted(mailbox),
            hand: None,
            pile: Pile::new(),
            in_pool,
            seat,
            steps: 0,
            exit: Some(Err(Fault::Stopped)),
            link: None,
        })
    }

    pub fn control(&self) -> Arc<Control> {
        self.watch.orders.control.clone()
    }

    pub fn spawn_alone<B: Behavior<Message = M>>(self: Box<Self>, runtime: &Handle, actor: B) {
        self.spawn::<B, _>(runtime, |worker| worker.live_alone(actor));
    }

    pub fn spawn_supervised<B: Behavior<Message = M>>(
        self: Box<Self>,
        runtime: &Handle,
        make: impl Fn() -> B + Send + 'static,
        restartable: bool,
    ) {
        self.spawn::<B, _>(runtime, |worker| worker.live_supervised(make, restartable));
    }

    fn spawn<B: Behavior, Life: Future<Output = ()> + Send + 'static>(
        self: Box<Self>,
        runtime: &Handle,
        live: impl FnOnce(Box<Self>) -> Life,
    ) {
        if self.can_be_visited::<B>() {
            visit::spawn(runtime, self.control(), live(self));
        } else {
            runtime.spawn(live(self));
        }
    }

    /// An async step may block in place or use task-local values, so it stays on its own task.
    #[inline(always)]
    fn can_be_visited<B: Behavior>(&self) -> bool {
        B::ATOMIC && !self.in_pool
    }

    async fn live_alone<B: Behavior<Message = M>>(mut self: Box<Self>, actor: B) {
        self.exit = Some(self.run(actor).await.exit);
    }

    async fn live_supervised<B: Behavior<Message = M>>(
        mut self: Box<Self>,
        make: impl Fn() -> B,
        restartable: bool,
    ) {
        let (mut exit, mut is_restart) = (Ok(()), false);
        let mut run = poll_fn(|cx| self.poll_turn(cx)).await;
        while run {
            if std::mem::replace(&mut is_restart, true) {
                self.me.mailbox.gate.counters.count_restart();
            }
            let ending = match catch(&make) {
                Ok(actor) => self.run(actor).await,
                Err(message) => Ending { exit: Err(Fault::Panicked(message)), by_message: false },
            };
            let halted = self.watch.orders.end_run();
            if self.watch.orders.standing.shutdown.is_some() {
                // The supervisor is only waiting now, so the rest of a drain is this worker's job.
                run = restartable && (ending.by_message || halted) && self.watch.orders.may_drain();
                exit = ending.exit;
                if run {
                    self.link.iter().for_each(|link| link.log_restart(self.me.name(), &exit));
                }
            } else {
                self.link.iter().for_each(|link| link.exited(&ending.exit));
                drop(ending);
                run = poll_fn(|cx| self.poll_turn(cx)).await && restartable;
            }
        }
        // `make` may hold the actor's state, which must be gone when the end shows.
        let dropped = catch(|| drop(make)).map_err(Fault::Panicked);
        exit = exit.and(dropped).and(self.watch.orders.verdict());
        self.link.iter_mut().for_each(|link| link.exit = exit.clone());
        self.exit = Some(exit);
        if self.leave() {
            // The supervisor goes on only when sends that were just committing are reported too.
            Box::pin(atomically(|tx| self.me.ended(tx).map(drop))).await;
        }
    }

    /// Between runs: whether to run again or to end.
    fn poll_turn(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let orders = &mut self.watch.orders;
        orders.refresh(cx);
        if orders.take_go() {
            Poll::Ready(true)
        } else if orders.standing.shutdown.is_some() {
            orders.end_run();
            Poll::Ready(orders.may_drain() && self.me.mailbox.has_mail())
        } else {
            Poll::Pending
        }
    }

    async fn run<B: Behavior<Message = M>>(&mut self, mut actor: B) -> Ending {
        let mut exit = self.watch.hook(actor.started(&self.me), |order| order.limit).await;
        let mut by_message = false;
        if exit.is_ok() {
            self.link.iter().for_each(Link::started);
            Ending { exit, by_message } = loop {
                let number = match poll_fn(|cx| self.poll_letter(cx)).await {
                    Ok(number) => number,
                    Err(exit) => break Ending { exit: *exit, by_message: false },
                };
                if let Err(fault) = self.step(&mut actor, number).await
                    && let Some(ending) = self.fail_step::<B>(fault, number)
                {
                    break ending;
                }
            };
            let host = &self.watch.orders.control.host;
            poll_fn(|cx| host.poll_alone(cx)).await;
            self.me.mailbox.wake_idle_workers();
            if self.link.is_none() {
                self.me.mailbox.gate.close(false);
            }
            let began = Instant::now();
            let limit =
                move |order: &Order| if began < order.limit { order.limit } else { order.grace };
            let stopped = self.watch.hook(async { Ok(actor.stopped(&exit).await) }, limit).await;
            exit = exit.and(stopped);
        }
        Ending { exit: exit.and(catch(|| drop(actor)).map_err(Fault::Panicked)), by_message }
    }

    /// Takes the next letter in hand and numbers its step, or tells how the run ends.
    #[inline(always)]
    fn poll_letter(&mut self, cx: &mut Context<'_>) -> Poll<Result<u64, Box<Exit>>> {
        let (orders, mailbox) = (&mut self.watch.orders, &self.me.mailbox);
        orders.refresh(cx);
        let draining = orders.standing.shutdown.is_some();
        if orders.must_stop_now() || (draining && !orders.may_drain()) {
            return Poll::Ready(Err(Box::new(self.stop_early())));
        }
        // Whoever takes a worker off the idle list calls it. So a listed one need not look.
        if !orders.control.idle.load(Relaxed) {
            if !orders.control.host.may_take_letter() {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            if let Some(number) = self.pile.next(&mut self.hand) {
                return Poll::Ready(Ok(number));
            }
            if let Some(number) = mailbox.next(self.seat, &mut self.pile, &mut self.hand) {
                self.steps += 1;
                return Poll::Ready(Ok(if self.in_pool { self.steps } else { number }));
            }
        }
        let forgotten = self.link.is_none() && mailbox.gate.addresses.load(Acquire) == 0;
        if (draining || forgotten) && !mailbox.has_mail() {
            return Poll::Ready(Err(Box::new(Ok(()))));
        }
        Poll::Pending
    }

    /// How a run ends that was told to stop, or has run out of time to drain.
    #[cold]
    fn stop_early(&mut self) -> Exit {
        self.me.mailbox.put_pile_back(&mut self.pile);
        let is_late = !self.watch.orders.must_stop_now() && self.me.mailbox.has_mail();
        if is_late { Err(Fault::TimedOut) } else { Ok(()) }
    }

    async fn step<B: Behavior<Message = M>>(
        &mut self,
        actor: &mut B,
        number: u64,
    ) -> Result<(), Cut> {
        let can_be_visited = self.can_be_visited::<B>();
        let (gate, watch) = (&self.me.mailbox.gate, &mut self.watch);
        let Letter { message, span, ask, marks } = self.hand.as_mut().expect("a letter in hand");
        let control = &watch.orders.control;
        let was_idle = || control.idle.load(Relaxed) || control.host.has_visitor();
        let is_timed = can_be_visited && ask.is_some() && was_idle();
        let began = is_timed.then(std::time::Instant::now);
        if (self.in_pool || !B::ATOMIC) && !marks.is_released() {
            atomically(|tx| Ok(gate.release(tx))).await;
            marks.set_released();
        }
        let receipt = Receipt { progress: &self.progress, count: number + 1 };
        let outcome = {
            let mut step = pin!(actor.step(message, &self.me, receipt));
            poll_fn(|cx| {
                match watch.poll(cx, step.as_mut(), span.as_deref(), |order| order.limit) {
                    Poll::Pending if B::ATOMIC && watch.orders.must_stop_now() => {
                        Poll::Ready(Err(Cut::Abandoned))
                    }
                    polled => polled.map_err(Cut::Failed),
                }
            })
            .await
        };
        if let Some(began) = began {
            watch.orders.control.host.note_ask(began);
        }
        outcome?;
        self.finish_letter()
    }

    #[inline(always)]
    fn finish_letter(&mut self) -> Result<(), Cut> {
        self.me.mailbox.gate.counters.count_handled(self.in_pool);
        let Letter { message, ask, marks, span } = self.hand.take().expect("a letter in hand");
        let dropped = catch(|| drop(message));
        if let Some(ask) = ask.filter(|_| !marks.is_forwarded()) {
            ask.handled();
        }
        if let Some(span) = span {
            drop(span);
        }
        dropped.map_err(|message| Cut::Failed(panicked(message)))
    }

    /// Accounts for the letter of a step that did not succeed. Tells if the run ends with it.
    #[cold]
    fn fail_step<B: Behavior>(&mut self, cut: Cut, number: u64) -> Option<Ending> {
        self.watch.end_waits();
        self.me.mailbox.put_pile_back(&mut self.pile);
        let Cut::Failed(fault) = cut else {
            self.me.mailbox.put_back(self.hand.take()?);
            return None;
        };
        // A hook or a destructor can panic after the commit, and then the message was handled.
        if B::ATOMIC && self.hand.is_some() && self.progress.load() == number + 1 {
            let _ = self.finish_letter();
        } else if let Some(letter) = self.hand.take() {
            self.me.mailbox.bury(letter, Fault::clone(&fault));
        }
        let overdue =
            self.watch.orders.limit(|order| order.limit).is_some_and(|at| at <= Instant::now());
        let goes_on = B::ATOMIC && self.link.is_none() && !overdue;
        (!goes_on).then_some(Ending { exit: Err(*fault), by_message: true })
    }

    /// Leaves the crew. The last to leave ends the mailbox, and gets `true`.
    fn leave(&mut self) -> bool {
        let Some(exit) = self.exit.take() else { return false };
        self.watch.end_waits();
        self.me.mailbox.put_pile_back(&mut self.pile);
        let (mailbox, hand, control) = (self.me.mailbox.clone(), self.hand.take(), self.control());
        let mut crew = lock(&mailbox.gate.crew);
        crew.controls.retain(|other| !Arc::ptr_eq(other, &control));
        let last = crew.controls.is_empty();
        drop(crew);
        ALIVE.fetch_sub(1, Relaxed);
        after_attempt(move || {
            hand.into_iter().for_each(|letter| mailbox.bury(letter, Fault::Stopped));
            if last { mailbox.end(exit) } else { mailbox.wake_idle_workers() }
        });
        last
    }
}

impl<M: Send + 'static> Drop for Worker<M> {
    fn drop(&mut self) {
        self.leave();
    }
}

/// Why a step did not succeed.
enum Cut {
    Failed(Box<Fault>),
    /// A transactional step was waiting when the order to stop came.
    Abandoned,
}
