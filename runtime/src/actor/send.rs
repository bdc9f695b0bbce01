//! The ways of sending that an address and a recipient share.

use super::mailbox::{Core, Envelope, Letter, Refusal};
use super::{Fault, TellError};
use crate::Deadline;
use crate::util::{at_once, not_in_transaction};
use std::sync::Arc;
use tokio::task::coop::consume_budget;
use tvar_stm::{Stop, Tx, abort, try_atomically};

/// Where messages of type `T` go.
pub(super) trait Destination<T>: Send + Sync {
    fn core(&self) -> &Arc<Core>;

    /// Waits for room, sends, and gives the message's number.
    fn send(&self, tx: &Tx, envelope: &Envelope<T>) -> Result<u64, Stop<Refusal>>;

    fn try_send(&self, tx: &Tx, envelope: &Envelope<T>) -> Result<u64, Refusal>;
}

/// Waits for room until `limit`, sends, and gives the message's number.
pub(super) async fn deliver<T>(
    to: &(impl Destination<T> + ?Sized),
    envelope: Envelope<T>,
    limit: Option<&Deadline>,
) -> Result<u64, TellError<T>> {
    // As in tokio's channels, a message costs its sender and its receiver a unit of the budget.
    consume_budget().await;
    let sent = try_atomically(|tx| match to.send(tx, &envelope) {
        Err(Stop::Retry) if limit.is_some_and(|limit| limit.is_reached(tx)) => abort(Refusal::Full),
        sent => sent,
    });
    sent.await.map_err(|refusal| envelope.hand_back(refusal))
}

#[track_caller]
pub(super) fn try_tell<T>(
    to: &(impl Destination<T> + ?Sized),
    message: T,
) -> Result<(), TellError<T>> {
    not_in_transaction("try_tell", "try_tell_tx");
    let envelope = Letter::new(message).seal();
    at_once(|tx| to.try_send(tx, &envelope))
        .map(drop)
        .map_err(|refusal| envelope.hand_back(refusal))
}

pub(super) fn tell_tx<T>(
    to: &(impl Destination<T> + ?Sized),
    tx: &Tx,
    message: T,
) -> Result<(), Stop<Fault>> {
    to.send(tx, &Letter::new(message).seal()).map(drop).map_err(Refusal::explain)
}

pub(super) fn try_tell_tx<T>(
    to: &(impl Destination<T> + ?Sized),
    tx: &Tx,
    message: T,
) -> Result<(), TellError<T>> {
    let envelope = Letter::new(message).seal();
    to.try_send(tx, &envelope).map(drop).map_err(|refusal| envelope.hand_back(refusal))
}
