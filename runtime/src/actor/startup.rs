//! Waiting for start-up, and for its error.

use super::node::Node;
use super::{Addr, Fault, Supervisor, scope};
use crate::Deadline;
use crate::time::deadline_after;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;
use tvar_stm::{Poller, Retry, Tx, atomically, check};

impl<M: Send + 'static> Addr<M> {
    /// Waits until the actor's `started` hook has succeeded; in a pool, that of each worker.
    ///
    /// Gives the error of a start that fails, though a supervisor may try again; the fault of an
    /// actor that ends without having started; and [`Fault::TimedOut`] after `limit`.
    #[track_caller]
    pub fn until_started(&self, limit: Duration) -> impl Future<Output = Result<(), Fault>> {
        let mut poller = Poller::new();
        async move {
            let (core, limit) = (self.core(), deadline_after(limit, self.core().runtime.get()));
            let workers = within(&mut poller, &limit, |tx| {
                let workers = &core.state.read(tx).workers;
                match workers.is_empty() {
                    true => core.ended(tx, None).map(|_| Err(Fault::Stopped)),
                    false => Ok(Ok(workers.clone())),
                }
            });
            all_started(&workers.await?, &mut poller, &limit).await
        }
    }
}

impl Supervisor {
    /// Waits until every actor that is in the tree now has started; otherwise as
    /// [`Addr::until_started`].
    ///
    /// A child that has ended without starting is reported by the next call, once. A tree that is
    /// ending gives its fault, or [`Fault::Stopped`].
    #[track_caller]
    pub fn until_started(&self, limit: Duration) -> impl Future<Output = Result<(), Fault>> {
        let mut poller = Poller::new();
        async move {
            let (tree, limit) = (&self.0, deadline_after(limit, Some(&self.0.runtime)));
            let workers = atomically(|tx| Ok(tree.workers(tx))).await;
            let started = all_started(&workers, &mut poller, &limit).await;
            let failed = atomically(|tx| Ok(tree.take_failed_start(tx))).await;
            started.and(failed)
        }
    }
}

async fn all_started(
    workers: &[Arc<Node>],
    poller: &mut Poller,
    limit: &Deadline,
) -> Result<(), Fault> {
    for worker in workers {
        let is_caller =
            || scope::busy_worker().is_some_and(|(_, busy, _)| Arc::ptr_eq(&busy, worker));
        within(poller, limit, |tx| match &worker.status.read(tx).startup {
            Some(result) => Ok(result.clone()),
            None => check(is_caller()).map(|()| Err(Fault::Deadlock)),
        })
        .await?;
    }
    Ok(())
}

async fn within<T>(
    poller: &mut Poller,
    limit: &Deadline,
    wait: impl Fn(&Tx) -> Result<Result<T, Fault>, Retry> + Sync,
) -> Result<T, Fault> {
    let late = |tx: &Tx| limit.reached(tx).map(|()| Err(Fault::TimedOut));
    poll_fn(|cx| poller.poll(cx, |tx| tx.or_else(|| wait(tx), || late(tx)))).await
}
