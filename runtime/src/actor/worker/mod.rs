//! The task behind an actor.
//!
//! One task lasts through all restarts. Each run is the start hook, a series of steps and the stop
//! hook. The worker owns the letter being handled and only lends it out, and its `Drop` settles the
//! accounts, so neither a panic nor the runtime's shutdown can lose a message.

mod guard;
mod lifecycle;

use super::behavior::{Behavior, Cut};
use super::mailbox::{Letter, Mailbox};
use super::node::{Cause, Ending, Node};
use super::scope::{self, Activity};
use super::stats::ALIVE;
use super::supervisor::Tree;
use super::{Addr, Exit, Fault};
use crate::CancellationToken;
use crate::util::{at_once, catch};
use guard::{guard, hook};
use lifecycle::Lifecycle;
use std::cell::Cell;
use std::future::poll_fn;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, ready};
use tokio::runtime::Handle;
use tokio::task::coop::consume_budget;
use tokio::time::Instant;
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, atomically, check};

pub(super) struct Worker<M: Send + 'static> {
    me: Addr<M>,
    lifecycle: Lifecycle,
    is_pooled: bool,
    /// Mail and an async actor's input take turns.
    is_inputs_turn: bool,
    /// A waiting step that is stopped leaves its letter here, for the next run.
    hand: Option<Hand<M>>,
    /// The numbers of the letters that it has found and not yet opened.
    unopened: Range<u64>,
    /// In a pool, the number of the last message whose transactional step committed.
    committed: TVar<Option<u64>>,
    /// It has closed the mailbox, and so reports what is left there.
    is_last: bool,
    exit: Exit,
}

struct Hand<M> {
    letter: Letter<M>,
    number: u64,
    /// It leaves the mailbox in its step's commit. In a pool, that would make all steps conflict.
    is_queued: bool,
}

/// What a worker finds when it is free.
enum Next<M> {
    Mail(Range<u64>),
    Input(M),
    Exit(Exit),
}

impl<M: Send + 'static> Worker<M> {
    pub fn new(
        me: Addr<M>,
        node: Arc<Node>,
        supervisor: Option<Arc<Tree>>,
        is_pooled: bool,
    ) -> Self {
        ALIVE.fetch_add(1, Relaxed);
        let lifecycle = Lifecycle { actor: me.core().clone(), node, supervisor };
        let (committed, exit) = (TVar::new(None), Err(Fault::Stopped));
        Self {
            me,
            lifecycle,
            is_pooled,
            is_inputs_turn: false,
            hand: None,
            unopened: 0..0,
            committed,
            is_last: false,
            exit,
        }
    }

    pub fn spawn<B>(self, runtime: &Handle, make: impl FnMut() -> B + Send + 'static)
    where
        B: Behavior<Message = M>,
    {
        let Lifecycle { actor, node, .. } = self.lifecycle.clone();
        runtime.spawn(scope::enter(actor, Some(node), Box::new(self).live(make)));
    }

    async fn live<B: Behavior<Message = M>>(mut self: Box<Self>, mut make: impl FnMut() -> B) {
        // A start that fails during a drain stands as the exit, unless a later one succeeds.
        let mut exit = Ok(());
        for runs in 0_u64.. {
            let (lifecycle, has_letter) = (&self.lifecycle, self.hand.is_some());
            if let Break(last) = atomically(|tx| lifecycle.next_run(tx, has_letter)).await {
                exit = exit.and(last);
                break;
            }
            if runs > 0 {
                lifecycle.actor.counters.count_restart();
            }
            let ending = match catch(&mut make) {
                Ok(actor) => self.run(actor).await,
                Err(text) => self.failed_start(Fault::Panicked(text)),
            };
            let lifecycle = &self.lifecycle;
            let restart =
                |tx: &Tx| (lifecycle.await_restart(tx, &ending), lifecycle.node.is_draining(tx));
            let (goes_on, is_draining) = at_once(restart);
            let stands = !goes_on || (is_draining && ending.cause == Cause::FailedStart);
            exit = if stands { ending.exit } else { Ok(()) };
            if !goes_on {
                break;
            }
        }
        // `make` may hold the actor's state, which must be gone when the end shows.
        self.exit = exit.and(catch(|| drop(make)).map_err(Fault::Panicked));
    }

    async fn run<B: Behavior<Message = M>>(&mut self, mut actor: B) -> Ending {
        let timers = CancellationToken::new();
        scope::with(|scope| scope.end_of_run.replace(Some(timers.clone())));
        let lifecycle = &self.lifecycle;
        let started = hook(actor.started(&self.me), |tx| lifecycle.time_is_up(tx)).await;
        scope::with(|scope| scope.end_of_run.take());

        let Ending { exit, cause } = match started {
            Ok(()) => self.serve(&mut actor).await,
            Err(fault) => self.failed_start(fault),
        };
        timers.cancel();
        let node = &self.lifecycle.node;
        let has_limit = |tx: &Tx| node.shutdown(tx).is_some_and(|order| order.limit.is_some());
        let (is_last, has_limit) = at_once(|tx| (node.is_last_run(tx, &exit), has_limit(tx)));
        if is_last {
            self.is_last = retire(&self.me.mailbox, &self.lifecycle, self.hand.take());
            while self.is_last && self.me.mailbox.report_first() {
                consume_budget().await;
            }
        }

        let mut stopped = Ok(());
        if cause != Cause::FailedStart {
            let (lifecycle, began) = (&self.lifecycle, Instant::now());
            let is_up = |tx: &Tx| lifecycle.stop_hook_time_is_up(tx, began, is_last && has_limit);
            stopped = hook(async { Ok(actor.stopped(&exit).await) }, is_up).await;
        }
        match stopped.and(catch(|| drop(actor)).map_err(Fault::Panicked)) {
            Ok(()) => Ending { exit, cause },
            Err(fault) => {
                let (actor, cause) = (self.me.name(), fault.to_string());
                tracing::warn!(target: "tvar::actor", actor, cause, "failed to stop");
                Ending { exit: exit.and(Err(fault)), cause: Cause::Other }
            }
        }
    }

    fn failed_start(&self, fault: Fault) -> Ending {
        let exit = Err(fault);
        at_once(|tx| self.lifecycle.node.set_startup(tx, &exit));
        Ending { exit, cause: Cause::FailedStart }
    }

    async fn serve<B: Behavior<Message = M>>(&mut self, actor: &mut B) -> Ending {
        at_once(|tx| self.lifecycle.started(tx));
        let is_queued = B::ATOMIC && !self.is_pooled;
        loop {
            // A handler may do any amount of work, however small its transaction.
            consume_budget().await;
            if let Some(exit) =
                self.hand.as_ref().and_then(|_| at_once(|tx| self.exit_with_letter(tx)))
            {
                return Ending { exit, cause: Cause::Other };
            }
            while self.hand.is_none() {
                if let Some(number) = self.unopened.next() {
                    let letter = self.me.mailbox.open(number, is_queued);
                    self.hand = letter.map(|letter| Hand { letter, number, is_queued });
                } else if let Break(exit) = self.receive(actor).await {
                    return Ending { exit, cause: Cause::Other };
                }
            }
            let (fault, cause) = match self.step(actor).await {
                Ok(()) | Err(Cut::Abandoned) => continue,
                Err(Cut::Failed(fault)) => (*fault, Cause::FailedMessage),
                Err(Cut::TimedOut) => (Fault::TimedOut, Cause::Other),
            };
            if let Some(Hand { letter, is_queued, .. }) = self.hand.take() {
                self.me.mailbox.report(letter, fault.clone(), is_queued);
            }
            // A failed transaction leaves the state whole, so there is no need to end for it.
            if !(B::ATOMIC && cause == Cause::FailedMessage && self.lifecycle.supervisor.is_none())
            {
                return Ending { exit: Err(fault), cause };
            }
        }
    }

    /// For a letter that a step has given up.
    fn exit_with_letter(&self, tx: &Tx) -> Option<Exit> {
        self.lifecycle.ordered_exit(tx, self.lifecycle.node.status.read(tx), true)
    }

    /// Waits until there is mail to open or an input in hand, or the run is to end.
    fn receive<B: Behavior<Message = M>>(
        &mut self,
        actor: &mut B,
    ) -> impl Future<Output = ControlFlow<Exit>> {
        let mut poller = Poller::new();
        poll_fn(move |cx| {
            // Neither need be `Sync`, so they are shared only within a poll.
            let (worker, actor) = (&mut *self, &mut *actor);
            match ready!(poller.poll(cx, |tx| worker.next(tx, actor))) {
                Next::Exit(exit) => return Poll::Ready(Break(exit)),
                Next::Mail(numbers) => (self.unopened, self.is_inputs_turn) = (numbers, true),
                Next::Input(message) => {
                    self.lifecycle.actor.counters.count_input();
                    let hand =
                        Hand { letter: Letter::new(message), number: u64::MAX, is_queued: false };
                    (self.hand, self.is_inputs_turn) = (Some(hand), false);
                }
            }
            Poll::Ready(Continue(()))
        })
    }

    fn next<B: Behavior<Message = M>>(&self, tx: &Tx, actor: &B) -> Result<Next<M>, Retry> {
        let status = self.lifecycle.node.status.read(tx);
        if let Some(exit) = self.lifecycle.ordered_exit(tx, status, false) {
            return Ok(Next::Exit(exit));
        }
        let mail = || self.mail(tx, B::ATOMIC).map(Next::Mail);
        let input = || {
            check(!B::ATOMIC && status.shutdown.is_none())?;
            let panicked = |text| Ok(Next::Exit(Err(Fault::Panicked(text))));
            catch(|| actor.input(tx).map(Next::Input)).unwrap_or_else(panicked)
        };
        let found = if self.is_inputs_turn {
            input().or_else(|Retry| mail())
        } else {
            mail().or_else(|Retry| input())
        };
        found.or_else(|Retry| self.lifecycle.has_run_dry(tx, status).map(Next::Exit))
    }

    /// Retries until there are letters for this worker to open. It gets all that have come if each
    /// step takes its own out of the mailbox, and otherwise takes one out now.
    #[inline]
    fn mail(&self, tx: &Tx, is_atomic: bool) -> Result<Range<u64>, Retry> {
        let mailbox = &self.me.mailbox;
        if self.is_pooled {
            return mailbox.pop_in_turn(tx).map(|number| number..number + 1);
        }
        let first = self.unopened.end;
        let end = mailbox.wait_for(tx, first)?;
        if is_atomic {
            return Ok(first..end);
        }
        mailbox.core.room.release(tx, first);
        Ok(first..first + 1)
    }

    /// Handles the letter in hand. It stays there unless it was handled.
    async fn step<B: Behavior<Message = M>>(&mut self, actor: &mut B) -> Result<(), Cut> {
        let Self { me, lifecycle, committed, hand, .. } = self;
        let Hand { letter, number, is_queued } = hand.as_mut().expect("a letter in hand");
        let (number, is_queued) = (*number, *is_queued);
        let (me, lifecycle, committed) = (&*me, &*lifecycle, &*committed);
        let has_begun = Cell::new(false);
        let take = move |tx: &Tx| {
            if !is_queued {
                return Ok(committed.write(tx, Some(number)));
            }
            // Untracked, so that an order that comes during the attempt does not undo it.
            let status = lifecycle.node.status.read_untracked(tx);
            if !has_begun.get() && lifecycle.ordered_exit(tx, status, true).is_some() {
                return Err(Cut::Abandoned);
            }
            has_begun.set(true);
            // The read has a step that retries show under its actor's name in the report.
            let room = &lifecycle.actor.room;
            Ok(room.release(tx, room.first(tx)))
        };
        let cut = |tx: &Tx| match B::ATOMIC && lifecycle.must_stop_now(tx) {
            true => Ok(Cut::Abandoned),
            false => lifecycle.time_is_up(tx).map(|()| Cut::TimedOut),
        };
        scope::begin(Activity::Message(number), &mut letter.trail);
        let Letter { message, span, .. } = letter;
        let actor = &mut *actor;
        let result = guard(move || actor.step(message, me, take), span.as_deref(), cut).await;
        if let Err(Cut::Failed(fault)) = &result {
            scope::note_failure(fault);
        }
        scope::begin(Activity::Idle, &mut letter.trail);

        // A hook or a destructor can panic after the commit, and then the message was handled.
        let has_committed = |tx: &Tx| match is_queued {
            true => lifecycle.actor.room.first(tx) > number,
            false => committed.get(tx) == Some(number),
        };
        if result.is_ok() || at_once(has_committed) {
            lifecycle.actor.counters.count_handled();
            let dropped = catch(|| *hand = None);
            return result.and(dropped.map_err(Cut::panicked));
        }
        result
    }
}

/// Takes the worker out of service, and reports the letter in its hand. True if that closes the
/// mailbox.
fn retire<M: Send + 'static>(
    mailbox: &Mailbox<M>,
    lifecycle: &Lifecycle,
    hand: Option<Hand<M>>,
) -> bool {
    let is_last = at_once(|tx| lifecycle.retire(tx, hand.is_some()));
    if let Some(Hand { letter, is_queued, .. }) = hand {
        mailbox.report(letter, Fault::Stopped, is_queued);
    }
    is_last
}

impl<M: Send + 'static> Drop for Worker<M> {
    fn drop(&mut self) {
        let (mailbox, lifecycle) = (self.me.mailbox.clone(), self.lifecycle.clone());
        let (mut hand, exit, was_last) = (self.hand.take(), self.exit.clone(), self.is_last);
        // A step that is dropped with its task has not given the trail back.
        if let Some(Hand { letter, .. }) = &mut hand
            && let Some(Activity::Message(_)) = scope::with(|scope| scope.activity.get())
        {
            scope::begin(Activity::Idle, &mut letter.trail);
        }
        after_attempt(move || {
            let is_last = retire(&mailbox, &lifecycle, hand) || was_last;
            while is_last && mailbox.report_first() {}
            ALIVE.fetch_sub(1, Relaxed);
            at_once(|tx| lifecycle.end(tx, &exit));
            lifecycle.actor.remove_registrations();
        });
    }
}
