//! The loops that only wait and call. None is needed for safety, and each tries again after an error.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::Process;

/// The least and the most time between sweeps.
const SWEEP_INTERVALS: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(10));

/// Tells the other processes of hints, and keeps this one listening.
pub(super) async fn announce(process: &Process) {
    loop {
        match process.backend.announce(process.hints.take_announcement()).await {
            Ok(()) => _ = timeout(process.beat() * 2, process.hints.announcer.notified()).await,
            Err(cause) => {
                tracing::debug!(%cause, "cannot announce to a cluster");
                sleep(process.beat() / 4).await;
            }
        }
    }
}

/// Fetches the replies that other processes have saved for this one.
pub(super) async fn collect_replies(process: &Process) {
    loop {
        _ = timeout(process.beat(), process.hints.askers.notified()).await;
        let tickets = process.replies.awaited();
        if !tickets.is_empty() {
            for (ticket, answer) in process.backend.replies(tickets).await.unwrap_or_default() {
                process.replies.deliver(ticket, answer);
            }
        }
    }
}

/// Removes what has expired, and frees the room of what has been taken.
pub(super) async fn tidy(process: &Process) {
    loop {
        let interval = process.settings.remember_ids.clamp(SWEEP_INTERVALS.0, SWEEP_INTERVALS.1);
        if timeout(interval, process.wants_vacuum.notified()).await.is_ok()
            && let Err(cause) = process.backend.vacuum().await
        {
            tracing::debug!(%cause, "cannot vacuum a cluster's messages");
        }
        while process.backend.sweep().await.unwrap_or(false) {}
    }
}
