//! The task that saves messages from outside the actors, many in each database transaction.

use std::collections::BTreeSet;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use super::backlogs::Backlogs;
use super::{Hint, Process, ROOM_POLL};
use crate::cluster::message::Outgoing;
use crate::cluster::{Error, ErrorKind};

/// A batch ends with the message that takes it past this size.
const BATCH_BYTES: usize = 1 << 20;

/// A send whose caller waits.
pub(in crate::cluster) struct Request {
    pub message: Outgoing,
    pub id: Option<String>,
    /// Whether its id is remembered, once that has been looked up.
    pub is_repeat: Option<bool>,
    /// When it stops waiting for room.
    pub deadline: Instant,
    pub done: oneshot::Sender<Result<(), Error>>,
}

/// Runs until the cluster is closing, and then refuses what it has not begun to save.
pub(super) async fn run(process: &Process, mut requests: UnboundedReceiver<Request>) {
    let (mut waiting, mut backlogs, mut is_stuck) = (Vec::new(), Backlogs::default(), false);
    loop {
        if waiting.is_empty() || is_stuck {
            tokio::select! {
                biased;
                () = process.closing() => {}
                _ = requests.recv_many(&mut waiting, usize::MAX) => {}
                () = sleep(ROOM_POLL), if is_stuck => {}
            }
        }
        if process.is_closing.load() {
            requests.close();
            while requests.recv_many(&mut waiting, usize::MAX).await > 0 {}
            return refuse(&mut waiting, &super::closed());
        }
        waiting.extend((0..requests.len()).filter_map(|_| requests.try_recv().ok()));
        waiting.retain(|request| !request.done.is_closed());
        let mut answers = Vec::new();
        match save_some(process, &mut waiting, &mut backlogs, &mut answers).await {
            Ok(has_saved) => is_stuck = !has_saved && !waiting.is_empty(),
            Err(cause) => {
                // They have waited through one failure, and need not wait through another.
                waiting.extend((0..requests.len()).filter_map(|_| requests.try_recv().ok()));
                refuse(
                    &mut waiting,
                    &ErrorKind::Unavailable.because(format!("the database is failing ({cause})")),
                );
            }
        }
        // Last, or a caller that tries again at once would be refused for the same failure.
        answers.into_iter().for_each(|(caller, outcome)| _ = caller.send(outcome));
    }
}

type Answer = (oneshot::Sender<Result<(), Error>>, Result<(), Error>);

/// Gives whether any had room, and leaves in `answers` what to tell those callers.
async fn save_some(
    process: &Process,
    waiting: &mut Vec<Request>,
    backlogs: &mut Backlogs,
    answers: &mut Vec<Answer>,
) -> Result<bool, Error> {
    backlogs.count(process, waiting.iter().map(|request| (None, &request.message))).await?;
    let now = Instant::now();
    find_repeats(process, waiting, backlogs, now).await?;
    let (mut messages, mut callers, mut ids, mut bytes) =
        (Vec::new(), Vec::new(), BTreeSet::new(), 0);
    for request in std::mem::take(waiting) {
        let may_go = request.is_repeat == Some(true) || backlogs.has_room(&request.message);
        if may_go && bytes < BATCH_BYTES {
            bytes += request.message.bytes();
            callers.push(request.done);
            if request.id.as_ref().is_none_or(|id| ids.insert(id.clone())) {
                backlogs.spend(&request.message);
                messages.push((request.message, request.id));
            }
        } else if !may_go && backlogs.is_full(process, &request.message) && now >= request.deadline
        {
            let cause = format!("the backlog of partition {} is full", request.message.partition);
            _ = request.done.send(Err(ErrorKind::Full.because(cause)));
        } else {
            waiting.push(request);
        }
    }
    if messages.is_empty() {
        return Ok(false);
    }
    let hints: BTreeSet<_> = messages.iter().map(|(message, _)| Hint::of(message)).collect();
    let outcome = process.backend.post(messages, process.settings.remember_ids).await;
    process.hints.give(hints);
    answers.extend(callers.into_iter().map(|caller| (caller, outcome.clone())));
    outcome.map(|()| true)
}

/// A repeat needs no room, and `Full` would tell its caller that the message is not saved. So an id
/// is looked up when its send starts to wait, and again before that is refused.
async fn find_repeats(
    process: &Process,
    waiting: &mut [Request],
    backlogs: &Backlogs,
    now: Instant,
) -> Result<(), Error> {
    let unsure = Vec::from_iter(waiting.iter_mut().filter(|request| {
        request.id.is_some()
            && backlogs.is_full(process, &request.message)
            && (request.is_repeat.is_none() || now >= request.deadline)
    }));
    if unsure.is_empty() {
        return Ok(());
    }
    let ids = unsure.iter().filter_map(|request| request.id.clone()).collect();
    let remembered = BTreeSet::from_iter(process.backend.remembered(ids).await?);
    for request in unsure {
        request.is_repeat = request.id.as_ref().map(|id| remembered.contains(id));
    }
    Ok(())
}

fn refuse(waiting: &mut Vec<Request>, error: &Error) {
    for request in waiting.drain(..) {
        _ = request.done.send(Err(error.clone()));
    }
}
