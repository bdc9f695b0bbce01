//! Tasks whose end is a transactional fact.

use crate::util::{at_once, catch, lock, not_in_transaction, runtime_for};
use std::fmt;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, check};

/// Starts `future` on the current tokio runtime.
///
/// ```
/// use std::time::Duration;
/// use tvar::{Deadline, atomically, spawn};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let task = spawn(async { 6 * 7 });
/// let limit = Deadline::after(Duration::from_secs(5));
/// let outcome = atomically(|tx| {
///     tx.or_else(|| task.join(tx).map(Some), || limit.reached(tx).map(|()| None))
/// })
/// .await;
/// assert_eq!(outcome, Some(Ok(42)));
/// # }
/// ```
///
/// # Panics
///
/// Outside a tokio runtime, and inside a transaction, where [`spawn_tx`] does the job.
#[track_caller]
pub fn spawn<F>(future: F) -> Task<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    not_in_transaction("spawn", "spawn_tx");
    let runtime = runtime_for("spawn");
    let (task, job) = prepare(future, Arc::default());
    job.start(&runtime);
    task
}

/// Starts `future` if and when the transaction commits.
///
/// If the attempt or the block is undone, the future is dropped unpolled and the task ends
/// as [`JoinError::Cancelled`].
///
/// # Panics
///
/// Outside a tokio runtime.
#[track_caller]
pub fn spawn_tx<F>(tx: &Tx, future: F) -> Task<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let runtime = runtime_for("spawn_tx");
    let (task, job) = prepare(future, Arc::default());
    tx.after_commit(move || job.start(&runtime));
    task
}

/// Why a [`Task`] gave no value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JoinError {
    /// It was cancelled, or its runtime shut down.
    Cancelled,
    /// It panicked with this message.
    Panicked(String),
}

impl JoinError {
    /// Whether the task was cancelled.
    pub fn is_cancelled(&self) -> bool {
        matches!(self, Self::Cancelled)
    }

    /// Whether the task panicked.
    pub fn is_panic(&self) -> bool {
        matches!(self, Self::Panicked(_))
    }
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => f.write_str("the task was cancelled"),
            Self::Panicked(message) => write!(f, "the task panicked: {message}"),
        }
    }
}

impl std::error::Error for JoinError {}

/// Written once, when the task ends. The inner option lets `await` move the value out.
type End<T> = TVar<Option<Mutex<Option<Result<T, JoinError>>>>>;

const ALREADY_TAKEN: &str = "this task's result has already been taken by awaiting it";

/// A running task. Await it, or [`join`](Self::join) it in a transaction.
///
/// The end shows only after the task's future has been dropped, with all that it held.
/// Dropping a `Task` leaves it running.
///
/// # Cancel safety
///
/// Awaiting `&mut task` is cancel safe.
pub struct Task<T> {
    end: End<T>,
    switch: Arc<Switch>,
    poller: Poller,
}

impl<T: Send + 'static> Task<T> {
    /// Cancels the task at its next await point, or before its first poll.
    /// A task that has ended keeps its result.
    pub fn cancel(&self) {
        self.switch.cancel();
    }

    /// Retries until the task has ended, then gives a copy of its result.
    ///
    /// # Panics
    ///
    /// If awaiting `&mut task` has taken the result.
    #[track_caller]
    pub fn join(&self, tx: &Tx) -> Result<Result<T, JoinError>, Retry>
    where
        T: Clone,
    {
        let result = self.end.read(tx).as_ref().ok_or(Retry)?;
        Ok(lock(result).clone().expect(ALREADY_TAKEN))
    }

    /// Retries until the task has ended, and leaves the result for `await` to take.
    pub fn finished(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_finished(tx))
    }

    /// Whether the task has ended.
    pub fn is_finished(&self, tx: &Tx) -> bool {
        self.end.read(tx).is_some()
    }
}

impl<T: Send + 'static> Future for Task<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { end, poller, .. } = self.get_mut();
        // Taking is safe here: a transaction that only reads is never run again.
        let taken = poller.poll(cx, |tx| Ok(lock(end.read(tx).as_ref().ok_or(Retry)?).take()));
        taken.map(|result| result.expect(ALREADY_TAKEN))
    }
}

impl<T> Unpin for Task<T> {}

impl<T> fmt::Debug for Task<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").finish_non_exhaustive()
    }
}

/// Cancels a task, whether or not tokio has it yet.
#[derive(Default)]
pub(crate) struct Switch(Mutex<Position>);

#[derive(Default)]
enum Position {
    #[default]
    Unstarted,
    Started(AbortHandle),
    Off,
}

impl Switch {
    pub(crate) fn cancel(&self) {
        let was = mem::replace(&mut *lock(&self.0), Position::Off);
        if let Position::Started(task) = was {
            task.abort();
        }
    }

    fn is_off(&self) -> bool {
        matches!(*lock(&self.0), Position::Off)
    }

    fn connect(&self, task: AbortHandle) {
        let mut position = lock(&self.0);
        if let Position::Off = *position {
            drop(position);
            task.abort();
        } else {
            *position = Position::Started(task);
        }
    }
}

/// What tokio runs. Its `Drop` publishes the end, so that no way of ending is missed.
pub(crate) struct Job<F: Future<Output: Send + 'static>> {
    future: Option<Pin<Box<F>>>,
    result: Result<F::Output, JoinError>,
    end: End<F::Output>,
    switch: Arc<Switch>,
    /// A group's count of members, which falls once the end is published.
    pub(crate) counted_in: Option<TVar<usize>>,
}

pub(crate) fn prepare<F>(future: F, switch: Arc<Switch>) -> (Task<F::Output>, Job<F>)
where
    F: Future<Output: Send + 'static>,
{
    let end = TVar::new(None);
    let task = Task { end: end.clone(), switch: switch.clone(), poller: Poller::new() };
    let (future, result) = (Some(Box::pin(future)), Err(JoinError::Cancelled));
    (task, Job { future, result, end, switch, counted_in: None })
}

impl<F: Future<Output: Send + 'static> + Send + 'static> Job<F> {
    pub(crate) fn start(self, runtime: &Handle) {
        let switch = self.switch.clone();
        if !switch.is_off() {
            switch.connect(runtime.spawn(self).abort_handle());
        }
    }
}

impl<F: Future<Output: Send + 'static>> Unpin for Job<F> {}

impl<F: Future<Output: Send + 'static>> Future for Job<F> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let future = self.future.as_mut().expect("the future stays until the job is dropped");
        self.result = match catch(|| future.as_mut().poll(cx)) {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(value)) => Ok(value),
            Err(message) => Err(JoinError::Panicked(message)),
        };
        Poll::Ready(())
    }
}

impl<F: Future<Output: Send + 'static>> Drop for Job<F> {
    fn drop(&mut self) {
        let mut result = mem::replace(&mut self.result, Err(JoinError::Cancelled));
        if let Err(message) = catch(|| self.future = None)
            && !matches!(result, Err(JoinError::Panicked(_)))
        {
            result = Err(JoinError::Panicked(message));
        }
        let (end, counted_in) = (self.end.clone(), self.counted_in.take());
        after_attempt(move || {
            end.store(Some(Mutex::new(Some(result))));
            if let Some(members) = counted_in {
                at_once(|tx| members.modify(tx, |count| *count -= 1));
            }
        });
    }
}
