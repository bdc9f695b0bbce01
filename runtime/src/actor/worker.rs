//! The task behind an actor.
//!
//! One task lasts through all restarts. Each *run* is the start hook, a series of steps and the stop
//! hook. The worker owns the letter being handled and only lends it out, and its `Drop` settles the
//! accounts, so neither a panic nor the runtime's shutdown can lose a message.

use super::behavior::{Behavior, Receipt};
use super::control::{Control, Order, Orders, Timer};
use super::mailbox::{Letter, Mailbox};
use super::scope::{self, Scope};
use super::stats::ALIVE;
use super::supervisor::Link;
use super::{Addr, Exit, Fault};
use crate::util::{catch, lock};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::task::{Context, Poll};
use tokio::time::Instant;
use tracing::Span;
use tvar_stm::{TVar, after_attempt, atomically};

pub(super) struct Worker<M: Send + 'static> {
    me: Addr<M>,
    hand: Option<Letter<M>>,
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
        let scope = Some(Scope::new(gate.clone()));
        Box::new(Self {
            progress: if in_pool { TVar::new(0) } else { gate.taken.clone() },
            watch: Watch { orders: Orders::new(control), timer: Timer::default(), scope },
            me: Addr::uncounted(mailbox),
            hand: None,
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

    pub async fn live_alone<B: Behavior<Message = M>>(mut self: Box<Self>, actor: B) {
        self.exit = Some(self.run(actor).await.exit);
    }

    pub async fn live_supervised<B: Behavior<Message = M>>(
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
                    Err(exit) => break Ending { exit, by_message: false },
                };
                if let Err(fault) = self.step(&mut actor, number).await
                    && let Some(ending) = self.fail_step::<B>(fault, number)
                {
                    break ending;
                }
            };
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
    #[inline]
    fn poll_letter(&mut self, cx: &mut Context<'_>) -> Poll<Result<u64, Exit>> {
        let (orders, mailbox) = (&mut self.watch.orders, &self.me.mailbox);
        orders.refresh(cx);
        if orders.must_stop_now() {
            return Poll::Ready(Err(Ok(())));
        }
        let draining = orders.standing.shutdown.is_some();
        if draining && !orders.may_drain() {
            return Poll::Ready(Err(if mailbox.has_mail() {
                Err(Fault::TimedOut)
            } else {
                Ok(())
            }));
        }
        if let Some(number) = mailbox.next(self.seat, &mut self.hand) {
            self.steps += 1;
            return Poll::Ready(Ok(if self.in_pool { self.steps } else { number }));
        }
        let forgotten = self.link.is_none() && mailbox.gate.addresses.load(Acquire) == 0;
        if (draining || forgotten) && !mailbox.has_mail() {
            return Poll::Ready(Err(Ok(())));
        }
        Poll::Pending
    }

    async fn step<B: Behavior<Message = M>>(
        &mut self,
        actor: &mut B,
        number: u64,
    ) -> Result<(), Cut> {
        let (gate, watch) = (&self.me.mailbox.gate, &mut self.watch);
        let Letter { message, span, released, .. } = self.hand.as_mut().expect("a letter in hand");
        if (self.in_pool || !B::ATOMIC) && !*released {
            atomically(|tx| Ok(gate.release(tx))).await;
            *released = true;
        }
        let receipt = Receipt { progress: &self.progress, count: number + 1 };
        {
            let mut step = pin!(actor.step(message, &self.me, receipt));
            poll_fn(|cx| {
                match watch.poll(cx, step.as_mut(), span.as_deref(), |order| order.limit) {
                    Poll::Pending if B::ATOMIC && watch.orders.must_stop_now() => {
                        Poll::Ready(Err(Cut::Abandoned))
                    }
                    polled => polled.map_err(Cut::Failed),
                }
            })
            .await?;
        }
        self.finish_letter()
    }

    #[inline]
    fn finish_letter(&mut self) -> Result<(), Cut> {
        self.me.mailbox.gate.counters.count_handled(self.in_pool);
        let Letter { message, ask, forwarded, .. } = self.hand.take().expect("a letter in hand");
        let dropped = catch(|| drop(message));
        if let (Some(ask), false) = (ask, forwarded) {
            ask.handled();
        }
        dropped.map_err(|message| Cut::Failed(Fault::Panicked(message)))
    }

    /// Accounts for the letter of a step that did not succeed. Tells if the run ends with it.
    #[cold]
    fn fail_step<B: Behavior>(&mut self, cut: Cut, number: u64) -> Option<Ending> {
        self.watch.end_waits();
        let Cut::Failed(fault) = cut else {
            self.me.mailbox.put_back(self.hand.take()?);
            return None;
        };
        // A hook or a destructor can panic after the commit, and then the message was handled.
        if B::ATOMIC && self.hand.is_some() && self.progress.load() == number + 1 {
            let _ = self.finish_letter();
        } else if let Some(letter) = self.hand.take() {
            self.me.mailbox.bury(letter, fault.clone());
        }
        let overdue =
            self.watch.orders.limit(|order| order.limit).is_some_and(|at| at <= Instant::now());
        let goes_on = B::ATOMIC && self.link.is_none() && !overdue;
        (!goes_on).then_some(Ending { exit: Err(fault), by_message: true })
    }

    /// Leaves the crew. The last to leave ends the mailbox, and gets `true`.
    fn leave(&mut self) -> bool {
        let Some(exit) = self.exit.take() else { return false };
        self.watch.end_waits();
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
    Failed(Fault),
    /// A transactional step was waiting when the order to stop came.
    Abandoned,
}

/// Polls an actor's code: as that actor, with panics caught, and within the orders' time limit.
struct Watch {
    orders: Orders,
    timer: Timer,
    scope: Option<Box<Scope>>,
}

impl Watch {
    #[inline]
    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        code: Pin<&mut impl Future<Output = Exit>>,
        span: Option<&Span>,
        limit: impl Fn(&Order) -> Instant,
    ) -> Poll<Exit> {
        let polled = scope::enter(&mut self.scope, || {
            catch(|| {
                let _entered = span.map(Span::enter);
                code.poll(cx)
            })
        });
        let exit = match polled {
            Ok(Poll::Ready(exit)) => exit,
            Err(message) => Err(Fault::Panicked(message)),
            Ok(Poll::Pending) => {
                self.orders.refresh(cx);
                if !self.timer.has_come(self.orders.limit(limit), cx) {
                    return Poll::Pending;
                }
                Err(Fault::TimedOut)
            }
        };
        self.end_waits();
        Poll::Ready(exit)
    }

    /// Boxes the hook, so that it adds nothing to the size of an idle actor.
    fn hook(
        &mut self,
        hook: impl Future<Output = Exit>,
        limit: impl Fn(&Order) -> Instant + Copy,
    ) -> impl Future<Output = Exit> {
        let mut hook = Box::pin(hook);
        poll_fn(move |cx| self.poll(cx, hook.as_mut(), None, limit))
    }

    #[inline]
    fn end_waits(&mut self) {
        self.scope.iter_mut().for_each(|scope| scope.end_waits());
    }
}
