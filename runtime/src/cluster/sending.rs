//! A send from outside the actors.

use std::fmt;
use std::time::{Duration, SystemTime};

use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::actor::check_name;
use super::message::{Due, Outgoing};
use super::process::closed;
use super::process::intake::Request;
use super::{BoxFuture, Error, ErrorKind};

/// A message from [`Cluster::send`](super::Cluster::send). Awaiting it sends it.
#[must_use = "a message is sent only when it is awaited"]
pub struct Sending<'c> {
    pub(super) intake: &'c UnboundedSender<Request>,
    pub(super) message: Result<Outgoing, Error>,
    pub(super) id: Option<String>,
    /// How long it waits for room.
    pub(super) patience: Duration,
}

impl Sending<'_> {
    /// Makes a repeat harmless: if a message with this id has been saved, from any process and to
    /// any actor, this one succeeds and does nothing, even if the partition is full. An id is
    /// remembered for at least [a day](super::Builder::remember_ids) after its last use. It has 1
    /// to 128 bytes, and no control characters.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Keeps the message in the database until `delay` after it is saved.
    pub fn after(self, delay: Duration) -> Self {
        self.due(Due::after(delay))
    }

    /// Keeps the message in the database until the database's clock reaches `time`.
    pub fn at(self, time: SystemTime) -> Self {
        self.due(Due::at(time))
    }

    fn due(self, due: Due) -> Self {
        Self { message: self.message.map(|message| Outgoing { due: Some(due), ..message }), ..self }
    }
}

impl<'c> IntoFuture for Sending<'c> {
    type Output = Result<(), Error>;
    type IntoFuture = BoxFuture<'c, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { intake, message, id, patience } = self;
        Box::pin(async move {
            id.as_deref().map_or(Ok(()), |id| check_name("an id", id))?;
            let (done, outcome) = oneshot::channel();
            let request = Request {
                message: message?,
                id,
                is_repeat: None,
                deadline: Instant::now() + patience,
                done,
            };
            intake.send(request).map_err(|_| closed())?;
            outcome.await.unwrap_or_else(|_| {
                Err(ErrorKind::InDoubt
                    .because("the outcome is unknown: the cluster's task has ended"))
            })
        })
    }
}

impl fmt::Debug for Sending<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sending").field("id", &self.id).finish_non_exhaustive()
    }
}
