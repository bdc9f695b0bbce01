//! Starting a process's tasks, and ending them in order.

use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tvar_stm::after_attempt;

use super::intake::{self, Request};
use super::worker::Worker;
use super::{Hint, Process, upkeep};
use crate::cluster::{Error, ErrorKind};

/// Joins, if the process has actors. Gives the way in for sends, and the future that runs all the
/// tasks until the cluster is closed.
pub(in crate::cluster) async fn start(
    process: &Arc<Process>,
) -> (UnboundedSender<Request>, impl Future<Output = ()> + use<>) {
    // It listens first, so that it hears who makes room for it.
    _ = process.backend.announce(String::new()).await;
    let mut worker = (!process.handlers.is_empty()).then(|| Worker::new(Arc::clone(process)));
    let joined = match &mut worker {
        Some(worker) => worker.join().await,
        None => Ok(()),
    };
    let (sender, requests) = unbounded_channel();
    let ending = Ending { process: Arc::clone(process), outcome: None };
    let running = async move {
        let (mut ending, mut serving) = (ending, JoinSet::new());
        let process = &*Arc::clone(&ending.process);
        if let Some(worker) = worker {
            serving.spawn(worker.run(joined));
        }
        let served = async {
            let outcome = serving.join_next().await.unwrap_or(Ok(Ok(())));
            outcome.inspect_err(|_| process.is_closing.store(true))
        };
        let work = async { tokio::join!(served, intake::run(process, requests)).0 };
        let outcome = tokio::select! {
            biased;
            outcome = work => outcome,
            () = upkeep::announce(process) => unreachable!(),
            () = upkeep::collect_replies(process) => unreachable!(),
            () = upkeep::tidy(process) => unreachable!(),
        };
        if matches!(outcome, Ok(Ok(()))) {
            // The announcer may have been dropped with these in hand.
            process.hints.give([Hint::Members, Hint::Replies]);
            let farewell = process.backend.announce(process.hints.take_announcement());
            _ = timeout(process.beat(), farewell).await;
        }
        _ = timeout(process.settings.timeout, process.backend.close()).await;
        ending.outcome = outcome.ok();
    };
    (sender, running)
}

/// Releases all who wait, even if the tasks panic or are dropped with their runtime.
struct Ending {
    process: Arc<Process>,
    outcome: Option<Result<(), Error>>,
}

impl Drop for Ending {
    fn drop(&mut self) {
        let process = Arc::clone(&self.process);
        let outcome = self.outcome.take().unwrap_or_else(|| {
            Err(ErrorKind::Closed
                .because("the cluster's task has panicked, or its runtime has shut down"))
        });
        after_attempt(move || {
            process.is_closing.store(true);
            process.replies.abandon_all();
            process.outcome.store(Some(outcome));
        });
    }
}
