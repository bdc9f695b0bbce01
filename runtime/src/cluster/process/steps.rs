//! Running one actor's steps, each until it succeeds or has used up its attempts.

use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout};

use super::Process;
use crate::cluster::actor::{Input, Output};
use crate::cluster::message::{Incoming, Outgoing};
use crate::util::catch;

/// The pauses between attempts double from the first to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(10));
/// An actor leaves the rest of its messages for the next fetch once its steps have made this much.
const OUTPUT_BYTES: usize = 4 << 20;
const MAX_CAUSE_CHARS: usize = 1024;

/// A step that has ended, and is yet to be saved.
pub(super) struct Step {
    pub message: Incoming,
    /// The error is why the message is a dead letter.
    pub outcome: Result<Output, String>,
    pub changes_state: bool,
}

impl Step {
    pub fn sends(&self) -> &[Outgoing] {
        self.outcome.as_ref().map_or(&[], |output| &output.sends)
    }

    pub fn bytes(&self) -> usize {
        let length = |text: &Option<String>| text.as_ref().map_or(0, String::len);
        let own = match &self.outcome {
            Ok(output) => length(&output.state) + length(&output.reply),
            Err(cause) => self.message.body.len() + cause.len(),
        };
        own + self.message.to.bytes() + self.sends().iter().map(Outgoing::bytes).sum::<usize>()
    }
}

/// Handles one actor's messages in order, and gives each step to `finish`.
pub(super) async fn run(
    process: &Process,
    mut state: Option<String>,
    messages: Vec<Incoming>,
    finish: impl Fn(Step),
) {
    let (mut first_failure, mut bytes) = (None, 0);
    for message in messages {
        let input = Input {
            key: &message.to.key,
            state: state.as_deref(),
            message: &message.body,
            is_asked: message.ticket.is_some(),
            partitions: process.partitions,
        };
        let mut outcome = attempt(process, &message.to.actor, input).await;
        let (mut waited, mut pause) = (Duration::ZERO, PAUSES.0);
        for _ in 1..process.settings.attempts {
            let Err(cause) = &outcome else { break };
            tracing::debug!(actor = message.to.actor, ?cause, "trying a step again");
            (waited, pause) = (waited + pause, PAUSES.1.min(pause * 2));
            // Messages that were fetched together share their pauses, so that a flood of bad ones
            // cannot fill the partition.
            let resume = *first_failure.get_or_insert_with(Instant::now) + waited;
            if resume > Instant::now() {
                sleep_until(resume).await;
            }
            outcome = attempt(process, &message.to.actor, input).await;
        }
        let mut changes_state = false;
        match &mut outcome {
            Ok(output) => {
                changes_state = output.state != state;
                state.clone_from(&output.state);
                first_failure = first_failure.filter(|_| waited.is_zero());
            }
            // No database takes NUL as text.
            Err(cause) => {
                *cause = cause.replace('\0', "\u{fffd}").chars().take(MAX_CAUSE_CHARS).collect()
            }
        }
        let step = Step { message, outcome, changes_state };
        bytes += step.bytes();
        finish(step);
        if bytes >= OUTPUT_BYTES {
            break;
        }
    }
}

async fn attempt(process: &Process, actor: &str, input: Input<'_>) -> Result<Output, String> {
    let Some(handler) = process.handlers.get(actor) else {
        return Err(format!(
            "the process {:?} has no actor named {actor:?}",
            process.settings.process_name
        ));
    };
    process.slices.admit().await;
    let mut step = handler.step(input);
    // Showing an error and dropping a step are the user's code too.
    let caught = poll_fn(|cx| {
        catch(|| step.as_mut().poll(cx).map_err(|error| error.to_string()))
            .unwrap_or_else(|panic| Poll::Ready(Err(format!("the step panicked: {panic}"))))
    });
    let limit = process.settings.step_timeout;
    let outcome = timeout(limit, caught).await;
    _ = catch(|| drop(step));
    outcome.unwrap_or_else(|_| Err(format!("the step took longer than {limit:?}")))
}
