//! The handle through which a process uses a cluster.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;
use tvar_stm::{Retry, after_attempt, atomically};

use super::actor::{Actor, Addr, decode};
use super::backend::Backend;
use super::message::{Outgoing, PartitionId};
use super::process::intake::Request;
use super::process::{Hint, Process, closed, tasks};
use super::sending::Sending;
use super::status::{DeadLetter, Partition, Status};
use super::{Error, ErrorKind};

/// This process's part in a cluster. Clones share it, and dropping the last one closes it in the
/// background. See the [module](super) for an example.
#[derive(Clone)]
pub struct Cluster(Arc<Handle>);

struct Handle {
    process: Arc<Process>,
    intake: UnboundedSender<Request>,
}

impl Cluster {
    /// Also gives the future that runs the process.
    pub(super) async fn start(process: Process) -> (Self, impl Future<Output = ()>) {
        let process = Arc::new(process);
        let (intake, running) = tasks::start(&process).await;
        (Self(Arc::new(Handle { process, intake })), running)
    }

    /// Sends a message when the result is awaited, and returns once it is saved. It will then take
    /// effect exactly once, after every message to `to` whose send had succeeded before. The result
    /// can first be given an [id](Sending::id), or a [later time](Sending::after).
    ///
    /// # Errors
    ///
    /// After [`InDoubt`](ErrorKind::InDoubt) it may be saved, even a little later: repeat it, with
    /// an id. After any other error nothing was sent. [`Full`](ErrorKind::Full) comes when it has
    /// waited for room for the [timeout](super::Builder::timeout).
    ///
    /// # Cancel safety
    ///
    /// One that is dropped is in doubt.
    pub fn send<A: Actor>(&self, to: &Addr<A>, message: A::Message) -> Sending<'_> {
        self.sending(to.outgoing(&message, self.partitions()))
    }

    fn sending(&self, message: Result<Outgoing, Error>) -> Sending<'_> {
        let patience = self.0.process.settings.timeout;
        Sending { intake: &self.0.intake, message, id: None, patience }
    }

    /// Sends a message, and gives its step's reply once that step is saved.
    ///
    /// # Errors
    ///
    /// Those of [`send`](Self::send), and [`Failed`](ErrorKind::Failed) with the cause if the
    /// message becomes a dead letter. [`TimedOut`](ErrorKind::TimedOut) does not take the message
    /// back, and nor does dropping the call. Closing the cluster meanwhile gives `InDoubt`.
    /// [`Corrupt`](ErrorKind::Corrupt) for a reply that does not decode comes after the step is saved.
    pub async fn ask<A: Actor>(
        &self,
        to: &Addr<A>,
        message: A::Message,
        timeout: Duration,
    ) -> Result<A::Reply, Error> {
        let message = to.outgoing(&message, self.partitions())?;
        let mut ticket = self.0.process.replies.expect();
        let asking = async {
            self.sending(Ok(Outgoing { ticket: Some(ticket.number), ..message })).await?;
            match (&mut ticket.answer).await {
                Ok(Ok(reply)) => decode("reply", &reply),
                Ok(Err(cause)) => {
                    Err(ErrorKind::Failed.because(format!("the message is a dead letter: {cause}")))
                }
                Err(_) => {
                    Err(ErrorKind::InDoubt.because("the cluster was closed before the reply came"))
                }
            }
        };
        let late = |_| Err(ErrorKind::TimedOut.because(format!("no reply came in {timeout:?}")));
        tokio::time::timeout(timeout, asking).await.unwrap_or_else(late)
    }

    /// Reads an actor's saved state from the database, whoever serves it. It is `None` before the
    /// actor's first step, and after [`delete_state`](super::Context::delete_state). It does not
    /// wait for messages that are on their way: [`ask`](Self::ask) does.
    pub async fn state<A: Actor>(&self, of: &Addr<A>) -> Result<Option<A::State>, Error> {
        let state = self.backend()?.state(of.encode()?).await?;
        state.map(|state| decode("state", &state)).transpose()
    }

    /// The number of partitions.
    pub fn partitions(&self) -> u32 {
        self.0.process.partitions
    }

    /// The partition that an actor belongs to, in every process and every release.
    ///
    /// # Errors
    ///
    /// The key cannot be stored.
    pub fn partition_of<A: Actor>(&self, actor: &Addr<A>) -> Result<u32, Error> {
        Ok(actor.encode()?.partition(self.partitions()).unsigned_abs())
    }

    /// Reads who owns what, and how far behind each partition is. It counts every waiting message.
    /// The backlogs are from one moment, and the owners and the other counts from moments near it.
    pub async fn status(&self) -> Result<Status, Error> {
        let backend = self.backend()?;
        let mut partitions = vec![Partition::default(); self.partitions() as usize];
        let all = (0..self.partitions() as PartitionId).collect();
        for (number, backlog, lag) in backend.backlogs(all).await? {
            partitions[number as usize] = Partition { owner: None, backlog, lag };
        }
        let mut members = Vec::new();
        for (member, owned) in backend.members().await? {
            for number in owned {
                if let Some(partition) = partitions.get_mut(number as usize) {
                    partition.owner = Some(member.id);
                }
            }
            members.push(member);
        }
        let (scheduled, dead_letters) = backend.counts().await?;
        Ok(Status { members, partitions, scheduled, dead_letters })
    }

    /// Lists up to `limit` dead letters whose ids are above `after`, in order. Start with 0.
    pub async fn dead_letters(&self, after: u64, limit: usize) -> Result<Vec<DeadLetter>, Error> {
        let (after, limit) =
            (after.try_into().unwrap_or(i64::MAX), limit.try_into().unwrap_or(i64::MAX));
        self.backend()?.dead_letters(after, limit).await
    }

    /// Moves a dead letter to the end of its actor's messages, even in a full partition. Gives
    /// whether it was there, so a repeat is harmless.
    pub async fn resend(&self, dead_letter: u64) -> Result<bool, Error> {
        let partition = self.backend()?.remove_dead_letter(dead_letter as i64, true).await?;
        self.0.process.hints.give(partition.map(Hint::Messages));
        Ok(partition.is_some())
    }

    /// Deletes a dead letter. Gives whether it was there.
    pub async fn discard(&self, dead_letter: u64) -> Result<bool, Error> {
        Ok(self.backend()?.remove_dead_letter(dead_letter as i64, false).await?.is_some())
    }

    /// Saves the steps that have ended, drops those that are running or wait for room in a full
    /// partition, and hands this process's partitions to the others at once.
    ///
    /// # Errors
    ///
    /// The database could not be told. Nothing is lost, but the others wait for the lease.
    pub async fn close(&self) -> Result<(), Error> {
        let process = &self.0.process;
        atomically(|tx| Ok(process.is_closing.write(tx, true))).await;
        atomically(|tx| process.outcome.get(tx).ok_or(Retry)).await
    }

    fn backend(&self) -> Result<&dyn Backend, Error> {
        let process = &self.0.process;
        if process.is_closing.load() { Err(closed()) } else { Ok(&*process.backend) }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let is_closing = self.process.is_closing.clone();
        after_attempt(move || is_closing.store(true));
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("partitions", &self.partitions()).finish_non_exhaustive()
    }
}
