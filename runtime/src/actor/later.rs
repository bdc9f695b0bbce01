//! Messages that arrive later: the result of async work, a delay, a period, an actor's end.

use super::ask::{Trail, Way, may_hold_reply};
use super::mailbox::{Core, Letter, Phase, Refusal};
use super::{Addr, Exit, TellError, scope, send};
use crate::task::{OnEnd, prepare};
use crate::util::{catch, not_in_transaction, runtime_for};
use crate::{CancellationToken, Deadline, Interval, JoinError, Task, spawn, spawn_tx};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;
use tracing::Instrument;
use tvar_stm::{Poller, Retry, Tx, abort, atomically, check};

impl<M: Send + 'static> Addr<M> {
    /// Starts `work` when the transaction commits, and sends its result or its panic to this actor
    /// as the message that `wrap` makes. This is how a transactional actor does I/O.
    ///
    /// The work outlives a restart, and a drain waits for it. Any other end of the actor cancels it,
    /// and the message is handed back through the task, which can otherwise be dropped.
    ///
    /// ```
    /// use tvar::actor::{self, Actor, Addr, Reply, Step};
    /// use tvar::{JoinError, Tx};
    ///
    /// enum Message {
    ///     Fetch(Reply<usize>),
    ///     Fetched(Result<String, JoinError>, Reply<usize>),
    /// }
    ///
    /// struct Fetcher;
    ///
    /// impl Actor for Fetcher {
    ///     type Message = Message;
    ///
    ///     fn handle(&self, tx: &Tx, message: &Message, me: &Addr<Message>) -> Step {
    ///         match message {
    ///             Message::Fetch(reply) => {
    ///                 let (download, reply) = (async { "page".to_owned() }, reply.clone());
    ///                 me.pipe_tx(tx, download, |page| Message::Fetched(page, reply));
    ///             }
    ///             Message::Fetched(page, reply) => {
    ///                 reply.send_tx(tx, page.as_ref().map_or(0, String::len));
    ///             }
    ///         }
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// assert_eq!(actor::spawn(Fetcher).ask(Message::Fetch).await.unwrap(), 4);
    /// # }
    /// ```
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn pipe_tx<T: Send + 'static>(
        &self,
        tx: &Tx,
        work: impl Future<Output = T> + Send + 'static,
        wrap: impl FnOnce(Result<T, JoinError>) -> M + Send + 'static,
    ) -> Task<Result<(), TellError<M>>> {
        let (runtime, core) = (runtime_for("Addr::pipe_tx"), self.core().clone());
        let (actor, mut trail) = (self.clone(), scope::trail(Way::Detached));
        let is_accepted = core.accepts(tx) || scope::is_inside(&core);
        let pipe = async move {
            trail.note_arrived();
            let message = wrap(actor.unless_closed(work).await);
            if !is_accepted {
                return Err(TellError::Stopped(message));
            }
            let trail = if may_hold_reply::<M>() { trail } else { Trail::default() };
            let (letter, core) = (Letter::with_trail(message, trail), actor.core());
            let sent = send::send_letter(&*actor.mailbox, letter, |tx| core.admit(tx));
            scope::enter(core.clone(), None, sent).await
        };
        let (task, job) = prepare(pipe.in_current_span(), Arc::default(), Poller::new());
        let count_down = is_accepted.then(|| -> OnEnd {
            core.pipes.modify(tx, |count| *count += 1);
            // Work that the mailbox's closing cuts off stays in the count, as lost.
            Box::new(move |tx, _| {
                if core.phase(tx) < Phase::Closed {
                    core.pipes.modify(tx, |count| *count -= 1);
                }
            })
        });
        tx.after_commit(move || job.start(&runtime, count_down));
        task
    }

    async fn unless_closed<T>(&self, work: impl Future<Output = T>) -> Result<T, JoinError> {
        let closed = atomically(|tx| check(self.core().phase(tx) >= Phase::Closed));
        // Unconstrained, or work that uses up the task's budget in each poll could not be cancelled.
        let (mut work, mut closed) = (pin!(work), pin!(tokio::task::coop::unconstrained(closed)));
        poll_fn(|cx| match catch(|| work.as_mut().poll(cx)) {
            Ok(Poll::Ready(value)) => Poll::Ready(Ok(value)),
            Ok(Poll::Pending) => closed.as_mut().poll(cx).map(|()| Err(JoinError::Cancelled)),
            Err(message) => Poll::Ready(Err(JoinError::Panicked(message))),
        })
        .await
    }

    /// Sends `message` after `delay`, unless the task is cancelled first. If the mailbox closes
    /// first, the task hands the message back at once. So does a timer that a `started` hook has
    /// set, when that run ends.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn tell_after(&self, delay: Duration, message: M) -> Task<Result<(), TellError<M>>> {
        not_in_transaction("tell_after", "tell_after_tx");
        runtime_for("Addr::tell_after");
        spawn(self.delayed(delay, message))
    }

    /// [`tell_after`](Self::tell_after), if the transaction commits. Unlike for a piped sleep, a
    /// drain does not wait for it.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn tell_after_tx(
        &self,
        tx: &Tx,
        delay: Duration,
        message: M,
    ) -> Task<Result<(), TellError<M>>> {
        runtime_for("Addr::tell_after_tx");
        spawn_tx(tx, self.delayed(delay, message))
    }

    fn delayed(
        &self,
        delay: Duration,
        message: M,
    ) -> impl Future<Output = Result<(), TellError<M>>> + use<M> {
        let (timer, due, letter) =
            (Timer::to(self.clone()), Deadline::after(delay), Letter::new(message));
        async move {
            timer.wait(|tx| due.reached(tx)).await;
            timer.send(letter).await
        }
    }

    /// Sends this actor the message that `wrap` makes of `other`'s exit, when `other` has ended for
    /// good or if it already has. The watch keeps neither alive, and ends as
    /// [`tell_every`](Self::tell_every) does.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn watch<N: Send + 'static>(
        &self,
        other: &Addr<N>,
        wrap: impl FnOnce(Exit) -> M + Send + 'static,
    ) -> Task<()> {
        not_in_transaction("watch", "watch_tx");
        spawn(self.watching(other.core().clone(), wrap))
    }

    /// [`watch`](Self::watch), if the transaction commits.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn watch_tx<N: Send + 'static>(
        &self,
        tx: &Tx,
        other: &Addr<N>,
        wrap: impl FnOnce(Exit) -> M + Send + 'static,
    ) -> Task<()> {
        spawn_tx(tx, self.watching(other.core().clone(), wrap))
    }

    fn watching<F: FnOnce(Exit) -> M>(
        &self,
        other: Arc<Core>,
        wrap: F,
    ) -> impl Future<Output = ()> + use<M, F> {
        let timer = Timer::to(Self::uncounted(self.mailbox.clone()));
        async move {
            if let Some(exit) = timer.wait(|tx| other.ended(tx, None)).await {
                let _ = timer.send(Letter::new(wrap(exit))).await;
            }
        }
    }

    /// Sends what `make` gives at each tick of an [`Interval`], until the task is cancelled or the
    /// mailbox closes; if a `started` hook has set it, until that run ends. Ticks that fall due
    /// while the mailbox is full are skipped. The task does not keep the actor alive.
    ///
    /// # Panics
    ///
    /// If `period` is zero; outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn tell_every(
        &self,
        period: Duration,
        mut make: impl FnMut() -> M + Send + 'static,
    ) -> Task<()> {
        let (ticks, timer) =
            (Interval::every(period), Timer::to(Self::uncounted(self.mailbox.clone())));
        spawn(async move {
            while timer.wait(|tx| ticks.tick(tx)).await.is_some()
                && timer.send(Letter::new(make())).await.is_ok()
            {}
        })
    }
}

/// The way from a task that waits for something to the actor that it then tells.
struct Timer<M> {
    actor: Addr<M>,
    end_of_run: Option<CancellationToken>,
}

impl<M: Send + 'static> Timer<M> {
    fn to(actor: Addr<M>) -> Self {
        Self { actor, end_of_run: scope::with(|scope| scope.end_of_run.borrow().clone()).flatten() }
    }

    fn has_ended(&self, tx: &Tx) -> bool {
        !self.actor.core().accepts(tx) || self.end_of_run.iter().any(|end| end.is_cancelled(tx))
    }

    /// Waits for `event`, or gives `None` if the timer ends first.
    async fn wait<T>(&self, event: impl Fn(&Tx) -> Result<T, Retry> + Sync) -> Option<T> {
        atomically(|tx| if self.has_ended(tx) { Ok(None) } else { event(tx).map(Some) }).await
    }

    async fn send(&self, letter: Letter<M>) -> Result<(), TellError<M>> {
        let admit = |tx: &Tx| match self.has_ended(tx) {
            true => abort(Refusal::Stopped),
            false => self.actor.core().admit(tx),
        };
        send::send_letter(&*self.actor.mailbox, letter, admit).await
    }
}
