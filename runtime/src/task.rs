//! Tasks whose end is a transactional fact.

use crate::util::{at_once, catch, lock, not_in_transaction, runtime_for};
use std::fmt;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, check, on_commit, seam};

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
    let (task, job) = prepare(future, Arc::default(), Poller::new());
    job.start(&runtime, None);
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
    let (task, job) = prepare(future, Arc::default(), Poller::new());
    tx.after_commit(move || job.start(&runtime, None));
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

/// How a task ended.
struct End<T> {
    has_come: TVar<bool>,
    /// Filled before `has_come` is set. Awaiting the task empties it.
    result: Mutex<Option<Result<T, JoinError>>>,
}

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
    end: Arc<End<T>>,
    switch: Arc<Switch>,
    poller: Poller,
}

impl<T: Send + 'static> Task<T> {
    /// Cancels the task at its next await point, or before its first poll.
    /// A task that has ended keeps its result. Inside a transaction, this happens if it commits.
    pub fn cancel(&self) {
        let switch = self.switch.clone();
        on_commit(move || switch.cancel());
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
        self.finished(tx)?;
        Ok(lock(&self.end.result).clone().expect(ALREADY_TAKEN))
    }

    /// Retries until the task has ended, and leaves the result for `await` to take.
    pub fn finished(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_finished(tx))
    }

    /// Whether the task has ended.
    pub fn is_finished(&self, tx: &Tx) -> bool {
        self.end.has_come.get(tx)
    }
}

impl<T: Send + 'static> Future for Task<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { end, poller, .. } = self.get_mut();
        ready!(poller.poll(cx, |tx| check(end.has_come.get(tx))));
        Poll::Ready(lock(&end.result).take().expect(ALREADY_TAKEN))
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

/// What else changes in the commit that shows a task's end.
pub(crate) type OnEnd = Box<dyn Fn(&Tx, Option<&JoinError>) + Send>;

/// What tokio runs. Its `Drop` publishes the end, so that no way of ending is missed.
pub(crate) struct Job<F: Future<Output: Send + 'static>> {
    future: Option<Pin<Box<F>>>,
    result: Result<F::Output, JoinError>,
    end: Arc<End<F::Output>>,
    switch: Arc<Switch>,
    on_end: Option<OnEnd>,
}

/// Awaiting the task shows in the report of parked transactions at the line that made `poller`.
pub(crate) fn prepare<F>(
    future: F,
    switch: Arc<Switch>,
    poller: Poller,
) -> (Task<F::Output>, Job<F>)
where
    F: Future<Output: Send + 'static>,
{
    let end = Arc::new(End { has_come: TVar::new(false), result: Mutex::new(None) });
    let task = Task { end: end.clone(), switch: switch.clone(), poller };
    let (future, result) = (Some(Box::pin(future)), Err(JoinError::Cancelled));
    (task, Job { future, result, end, switch, on_end: None })
}

impl<F: Future<Output: Send + 'static> + Send + 'static> Job<F> {
    pub(crate) fn start(mut self, runtime: &Handle, on_end: Option<OnEnd>) {
        self.on_end = on_end;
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
        ready!(seam::poll_turn(cx));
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
        let (end, on_end) = (self.end.clone(), self.on_end.take());
        after_attempt(move || {
            let error = result.as_ref().err().cloned();
            *lock(&end.result) = Some(result);
            at_once(|tx| {
                end.has_come.write(tx, true);
                on_end.iter().for_each(|on_end| on_end(tx, error.as_ref()));
            });
        });
    }
}
