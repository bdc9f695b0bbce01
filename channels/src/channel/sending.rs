//! Sends in progress: they own their values until a commit, and can give them back.

use super::envelope::Envelope;
use super::{BATCH, SendError, Sender};
use futures_sink::Sink;
use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tvar_stm::{Poller, Retry, Tx, atomically};

/// At most one value that waits for room.
struct Outbox<T> {
    unsent: Option<Envelope<T>>,
    poller: Poller,
}

impl<T: Send + 'static> Outbox<T> {
    fn new(value: Option<T>) -> Self {
        Outbox { unsent: value.map(Envelope::new), poller: Poller::new() }
    }

    fn poll(&mut self, cx: &mut Context<'_>, to: &Sender<T>) -> Poll<Result<(), SendError<T>>> {
        let Some(envelope) = &self.unsent else { return Poll::Ready(Ok(())) };
        let sent = ready!(self.poller.poll(cx, |tx| to.channel.send(tx, || envelope.clone())));
        let refused = self.unsent.take().filter(|_| !sent);
        Poll::Ready(refused.map_or(Ok(()), |envelope| Err(SendError(envelope.open()))))
    }
}

/// The future of [`Sender::send`].
///
/// # Examples
///
/// ```
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() {
/// use std::time::Duration;
///
/// let (sender, _receiver) = tvar_channels::channel(1);
/// sender.try_send("first").unwrap();
///
/// let mut send = sender.send("second");
/// assert!(tokio::time::timeout(Duration::from_secs(1), &mut send).await.is_err());
/// assert_eq!(send.into_inner(), Some("second"));
/// # }
/// ```
#[must_use = "nothing is sent unless the future is awaited"]
pub struct SendFuture<'a, T> {
    sender: &'a Sender<T>,
    outbox: Outbox<T>,
}

impl<'a, T: Send + 'static> SendFuture<'a, T> {
    pub(super) fn new(sender: &'a Sender<T>, value: T) -> Self {
        SendFuture { sender, outbox: Outbox::new(Some(value)) }
    }

    /// Cancels the send and returns the value, or `None` if the future has completed.
    pub fn into_inner(self) -> Option<T> {
        self.outbox.unsent.map(Envelope::open)
    }
}

impl<T: Send + 'static> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let SendFuture { sender, outbox } = self.get_mut();
        outbox.poll(cx, sender)
    }
}

/// The future of [`Sender::send_many`].
#[must_use = "nothing is sent unless the future is awaited"]
pub struct SendManyFuture<'a, T> {
    backlog: Backlog<'a, T>,
    poller: Poller,
}

struct Backlog<'a, T> {
    sender: &'a Sender<T>,
    unsent: VecDeque<Envelope<T>>,
}

impl<T: Send + 'static> Backlog<'_, T> {
    /// Waits for room and sends what fits. Gives the number sent, which is 0 only when closed.
    fn send_some(&self, tx: &Tx) -> Result<usize, Retry> {
        let send = |envelope: &Envelope<T>| self.sender.channel.send(tx, || envelope.clone());
        if !send(&self.unsent[0])? {
            return Ok(0);
        }
        let rest = self.unsent.iter().take(BATCH).skip(1);
        Ok(1 + rest.take_while(|envelope| send(envelope).is_ok()).count())
    }

    fn settle(&mut self, sent: usize) -> Result<(), SendError<Vec<T>>> {
        self.unsent.drain(..sent);
        if sent == 0 { Err(SendError(self.take_back())) } else { Ok(()) }
    }

    fn take_back(&mut self) -> Vec<T> {
        self.unsent.drain(..).map(Envelope::open).collect()
    }
}

impl<'a, T: Send + 'static> SendManyFuture<'a, T> {
    pub(super) fn new(sender: &'a Sender<T>, values: impl IntoIterator<Item = T>) -> Self {
        let unsent = values.into_iter().map(Envelope::new).collect();
        SendManyFuture { backlog: Backlog { sender, unsent }, poller: Poller::new() }
    }

    /// Cancels the send and returns the values that have not been sent, in order.
    pub fn into_inner(mut self) -> Vec<T> {
        self.backlog.take_back()
    }

    #[track_caller]
    pub(super) fn block(self) -> Result<(), SendError<Vec<T>>> {
        let mut backlog = self.backlog;
        while !backlog.unsent.is_empty() {
            let sent = atomically(|tx| backlog.send_some(tx)).wait();
            backlog.settle(sent)?;
        }
        Ok(())
    }
}

impl<T: Send + 'static> Future for SendManyFuture<'_, T> {
    type Output = Result<(), SendError<Vec<T>>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let SendManyFuture { backlog, poller } = self.get_mut();
        while !backlog.unsent.is_empty() {
            let sent = ready!(poller.poll(cx, |tx| backlog.send_some(tx)));
            backlog.settle(sent)?;
        }
        Poll::Ready(Ok(()))
    }
}

/// A [`Sender`] as a [`Sink`], from [`Sender::into_sink`].
///
/// It buffers one value until it is flushed. Closing the sink drops its sender, which closes the
/// channel only if that was the last one.
pub struct SenderSink<T> {
    sender: Option<Sender<T>>,
    outbox: Outbox<T>,
}

impl<T: Send + 'static> SenderSink<T> {
    pub(super) fn new(sender: Sender<T>) -> Self {
        SenderSink { sender: Some(sender), outbox: Outbox::new(None) }
    }

    /// Takes back the value that has been fed to the sink but not flushed, if there is one.
    pub fn take_unsent(&mut self) -> Option<T> {
        self.outbox.poller.cancel();
        self.outbox.unsent.take().map(Envelope::open)
    }
}

impl<T: Send + 'static> Sink<T> for SenderSink<T> {
    type Error = SendError<T>;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.poll_flush(cx)
    }

    #[track_caller]
    fn start_send(mut self: Pin<&mut Self>, value: T) -> Result<(), Self::Error> {
        if self.sender.is_none() {
            return Err(SendError(value));
        }
        assert!(self.outbox.unsent.is_none(), "the sink is not ready: call `poll_ready` first");
        self.outbox.unsent = Some(Envelope::new(value));
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let SenderSink { sender, outbox } = self.get_mut();
        sender.as_ref().map_or(Poll::Ready(Ok(())), |sender| outbox.poll(cx, sender))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let flushed = ready!(self.as_mut().poll_flush(cx));
        self.sender = None;
        Poll::Ready(flushed)
    }
}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFuture").field("sender", self.sender).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SendManyFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unsent = self.backlog.unsent.len();
        f.debug_struct("SendManyFuture").field("unsent", &unsent).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SenderSink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SenderSink").field("sender", &self.sender).finish_non_exhaustive()
    }
}
