//! Sends in progress: they own their values until a commit, and can give them back.

use super::handover::{BatchOffer, Offer};
use super::{SendError, Sender};
use futures_sink::Sink;
use std::collections::VecDeque;
use std::fmt;
use std::mem;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use tvar_stm::{Poller, after_attempt, atomically};

/// Holds what is reached only through `&mut` and never pinned, so it is `Sync` and `Unpin`.
struct Exclusive<T>(Mutex<T>);

impl<T> Exclusive<T> {
    fn new(value: T) -> Self {
        Exclusive(Mutex::new(value))
    }

    fn get(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Unpin for Exclusive<T> {}

/// At most one value that waits for room.
struct Outbox<T> {
    unsent: Exclusive<Option<T>>,
    poller: Poller,
}

impl<T: Send + 'static> Outbox<T> {
    #[track_caller]
    fn new(value: Option<T>) -> Self {
        Outbox { unsent: Exclusive::new(value), poller: Poller::new() }
    }

    #[inline]
    fn poll(&mut self, cx: &mut Context<'_>, to: &Sender<T>) -> Poll<Result<(), SendError<T>>> {
        let Some(value) = self.unsent.get().take() else { return Poll::Ready(Ok(())) };
        let offer = Offer::new(&to.channel, value);
        match self.poller.poll(cx, |tx| offer.send(tx)) {
            Poll::Ready(true) => Poll::Ready(Ok(())),
            Poll::Ready(false) => Poll::Ready(Err(SendError(offer.take_back()))),
            Poll::Pending => {
                *self.unsent.get() = Some(offer.take_back());
                Poll::Pending
            }
        }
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
/// let (sender, _receiver) = tvar::channel(1);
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
    #[track_caller]
    pub(super) fn new(sender: &'a Sender<T>, value: T) -> Self {
        SendFuture { sender, outbox: Outbox::new(Some(value)) }
    }

    /// Cancels the send and returns the value, or `None` if the future has completed.
    pub fn into_inner(mut self) -> Option<T> {
        self.outbox.unsent.get().take()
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
    sender: &'a Sender<T>,
    unsent: Exclusive<VecDeque<T>>,
    poller: Poller,
}

impl<'a, T: Send + 'static> SendManyFuture<'a, T> {
    #[track_caller]
    pub(super) fn new(sender: &'a Sender<T>, values: impl IntoIterator<Item = T>) -> Self {
        let unsent = Exclusive::new(values.into_iter().collect());
        SendManyFuture { sender, unsent, poller: Poller::new() }
    }

    /// Cancels the send and returns the values that have not been sent, in order.
    pub fn into_inner(mut self) -> Vec<T> {
        self.take_back()
    }

    fn take_back(&mut self) -> Vec<T> {
        mem::take(self.unsent.get()).into()
    }

    #[track_caller]
    pub(super) fn block(mut self) -> Result<(), SendError<Vec<T>>> {
        while !self.unsent.get().is_empty() {
            let offer = BatchOffer::new(&self.sender.channel, self.unsent.get());
            if !atomically(|tx| offer.send(tx)).wait() {
                return Err(SendError(self.take_back()));
            }
        }
        Ok(())
    }
}

impl<T: Send + 'static> Future for SendManyFuture<'_, T> {
    type Output = Result<(), SendError<Vec<T>>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        while !this.unsent.get().is_empty() {
            let offer = BatchOffer::new(&this.sender.channel, this.unsent.get());
            match this.poller.poll(cx, |tx| offer.send(tx)) {
                Poll::Ready(true) => {}
                Poll::Ready(false) => return Poll::Ready(Err(SendError(this.take_back()))),
                Poll::Pending => {
                    offer.withdraw();
                    return Poll::Pending;
                }
            }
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
    /// Boxed, so that a value can contain a sink for its own type.
    outbox: Box<Outbox<T>>,
    /// [`SenderSink::discard_unsent`], whose bounds `Drop` cannot ask for.
    discard_unsent: fn(&mut Self),
}

impl<T: Send + 'static> SenderSink<T> {
    #[track_caller]
    pub(super) fn new(sender: Sender<T>) -> Self {
        SenderSink {
            sender: Some(sender),
            outbox: Box::new(Outbox::new(None)),
            discard_unsent: Self::discard_unsent,
        }
    }

    /// The value may be the start of a long chain of sinks.
    fn discard_unsent(&mut self) {
        if let Some(value) = self.take_unsent() {
            after_attempt(move || drop(value));
        }
    }

    /// Takes back the value that has been fed to the sink but not flushed, if there is one.
    pub fn take_unsent(&mut self) -> Option<T> {
        self.outbox.poller.cancel();
        self.outbox.unsent.get().take()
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
        let unsent = self.outbox.unsent.get();
        assert!(unsent.is_none(), "the sink is not ready: call `poll_ready` first");
        *unsent = Some(value);
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let SenderSink { sender, outbox, .. } = self.get_mut();
        sender.as_ref().map_or(Poll::Ready(Ok(())), |sender| outbox.poll(cx, sender))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let flushed = ready!(self.as_mut().poll_flush(cx));
        self.sender = None;
        Poll::Ready(flushed)
    }
}

impl<T> Drop for SenderSink<T> {
    fn drop(&mut self) {
        (self.discard_unsent)(self);
    }
}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFuture").field("sender", self.sender).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SendManyFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendManyFuture").field("sender", self.sender).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SenderSink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SenderSink").field("sender", &self.sender).finish_non_exhaustive()
    }
}
