//! Messages that arrive later: the result of async work, a delay, a period.

use super::{Addr, TellError};
use crate::util::{catch, later, not_in_transaction, runtime_for};
use crate::{Interval, JoinError, Task, spawn, spawn_tx};
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;
use tokio::time::{Instant, sleep_until};
use tracing::Instrument;
use tvar_stm::{Tx, atomically};

impl<M: Send + 'static> Addr<M> {
    /// Starts `work` when the transaction commits, and sends its result or its panic to this actor
    /// as the message that `wrap` makes. This is how a transactional actor does I/O.
    ///
    /// The work outlives a restart, and is cancelled when the actor ends. A message that comes too
    /// late is handed back through the task, which can otherwise be dropped.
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
        spawn_tx(tx, self.clone().pipe(work, wrap).in_current_span())
    }

    /// Sends `message` after `delay`, unless the task is cancelled first. If the actor ends first,
    /// the task hands the message back at once. In a transaction, [pipe](Self::pipe_tx) a sleep.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn tell_after(&self, delay: Duration, message: M) -> Task<Result<(), TellError<M>>> {
        not_in_transaction("tell_after", "pipe_tx");
        runtime_for("Addr::tell_after");
        let delay = sleep_until(later(Instant::now(), delay));
        spawn(self.clone().pipe(delay, |_| message).in_current_span())
    }

    /// Sends what `make` gives at each tick of an [`Interval`], until the task is cancelled or the
    /// actor ends. Ticks that fall due while the mailbox is full are skipped. The task does not
    /// keep the actor alive.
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
        let (ticks, actor) = (Interval::every(period), Self::uncounted(self.mailbox.clone()));
        spawn(async move {
            let tick = |tx: &Tx| {
                tx.or_else(|| actor.ended(tx).map(|_| false), || ticks.tick(tx).map(|_| true))
            };
            while atomically(tick).await && actor.tell(make()).await.is_ok() {}
        })
    }

    async fn pipe<T>(
        self,
        work: impl Future<Output = T>,
        wrap: impl FnOnce(Result<T, JoinError>) -> M,
    ) -> Result<(), TellError<M>> {
        let result = {
            let (mut work, mut end) = (pin!(work), pin!(atomically(|tx| self.ended(tx))));
            poll_fn(|cx| match catch(|| work.as_mut().poll(cx)) {
                Ok(Poll::Ready(value)) => Poll::Ready(Ok(value)),
                Ok(Poll::Pending) => end.as_mut().poll(cx).map(|_| Err(JoinError::Cancelled)),
                Err(message) => Poll::Ready(Err(JoinError::Panicked(message))),
            })
            .await
        };
        self.tell(wrap(result)).await
    }
}
