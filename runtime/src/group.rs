//! A set of tasks that end together.

use crate::task::{Job, JoinError, OnEnd, Switch, Task, prepare};
use crate::util::{at_once, lock, runtime_for};
use slab::Slab;
use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use tokio::runtime::Handle;
use tvar_stm::{Poller, Retry, TVar, Tx, atomically, check, on_commit};

/// Tasks that are counted, limited, awaited and cancelled together.
///
/// Dropping the group cancels its members. Awaiting it, or a reference to it, waits until they
/// are all gone. A member's panic affects no other member; it shows in that member's [`Task`].
///
/// ```
/// use tvar::{TVar, TaskGroup, atomically};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let total = TVar::new(0);
/// let group = TaskGroup::with_limit(4);
/// for n in 1..=100 {
///     let total = total.clone();
///     let add = async move { atomically(|tx| Ok(total.modify(tx, |sum| *sum += n))).await };
///     group.spawn(add).await; // waits while four are running
/// }
/// group.await;
/// assert_eq!(total.load(), 5050);
/// # }
/// ```
pub struct TaskGroup {
    members: TVar<usize>,
    unjoined: TVar<Ends>,
    limit: usize,
    roster: Arc<Mutex<Roster>>,
}

type Roster = Slab<Arc<Switch>>;

/// A group keeps the messages of this many panics for `join_next`.
const KEPT_PANICS: usize = 16;

/// How members have ended. Counts, so that a group that is never joined does not grow.
#[derive(Clone, Default)]
struct Ends {
    returned: u64,
    cancelled: u64,
    panicked: u64,
    messages: VecDeque<Arc<str>>,
}

impl Ends {
    fn add(&mut self, error: Option<&JoinError>) {
        match error {
            None => self.returned += 1,
            Some(JoinError::Cancelled) => self.cancelled += 1,
            Some(JoinError::Panicked(message)) => {
                self.panicked += 1;
                if self.messages.len() < KEPT_PANICS {
                    self.messages.push_back(message.as_str().into());
                }
            }
        }
    }

    fn take(&mut self) -> Option<Result<(), JoinError>> {
        let (count, result) = if self.panicked > 0 {
            let message = self.messages.pop_front().unwrap_or_else(|| "(not kept)".into());
            (&mut self.panicked, Err(JoinError::Panicked(message.to_string())))
        } else if self.cancelled > 0 {
            (&mut self.cancelled, Err(JoinError::Cancelled))
        } else {
            (&mut self.returned, Ok(()))
        };
        *count = count.checked_sub(1)?;
        Some(result)
    }
}

impl TaskGroup {
    /// A group of any size.
    pub fn new() -> Self {
        Self::with_limit(usize::MAX)
    }

    /// A group of at most `limit` tasks at a time.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn with_limit(limit: usize) -> Self {
        assert!(limit > 0, "a task group with a limit of 0 could run nothing: use 1 or more");
        Self { members: TVar::new(0), unjoined: TVar::default(), limit, roster: Arc::default() }
    }

    /// Waits for room, then starts `future` as a member.
    ///
    /// # Cancel safety
    ///
    /// If this is dropped while it waits, `future` is dropped unpolled.
    #[track_caller]
    #[allow(clippy::async_yields_async, reason = "the caller decides whether to await the task")]
    pub fn spawn<F>(&self, future: F) -> impl Future<Output = Task<F::Output>>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let (room, poller) = (atomically(|tx| self.reserve(tx)), Poller::new());
        async move {
            let runtime = runtime_for("TaskGroup::spawn");
            room.await;
            self.start(future, &runtime, poller)
        }
    }

    /// Starts `future` as a member, or hands it back if the group is at its limit.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, and inside a transaction.
    #[track_caller]
    pub fn try_spawn<F>(&self, future: F) -> Result<Task<F::Output>, F>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let runtime = runtime_for("TaskGroup::try_spawn");
        if at_once(|tx| self.len(tx) < self.limit && self.reserve(tx).is_ok()) {
            Ok(self.start(future, &runtime, Poller::new()))
        } else {
            Err(future)
        }
    }

    /// Retries until there is room, then starts `future` as a member when the transaction commits.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn spawn_tx<F>(&self, tx: &Tx, future: F) -> Result<Task<F::Output>, Retry>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let runtime = runtime_for("TaskGroup::spawn_tx");
        self.reserve(tx)?;
        let ((task, job), leave) = (self.enrol(future, Poller::new()), self.leave());
        tx.after_commit(move || job.start(&runtime, Some(leave)));
        Ok(task)
    }

    /// Cancels the present members. The group can still take new ones. Inside a transaction, this
    /// happens if it commits.
    pub fn cancel(&self) {
        let switches = self.switches();
        on_commit(move || switches.iter().for_each(|switch| switch.cancel()));
    }

    fn switches(&self) -> Vec<Arc<Switch>> {
        lock(&self.roster).iter().map(|(_, switch)| switch.clone()).collect()
    }

    /// The number of members that have not ended.
    pub fn len(&self, tx: &Tx) -> usize {
        *self.members.read(tx)
    }

    /// Whether all members have ended.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.len(tx) == 0
    }

    /// Retries until all members have ended.
    pub fn finished(&self, tx: &Tx) -> Result<(), Retry> {
        check(self.is_empty(tx))
    }

    /// Waits for a member's end that no call has reported yet, and tells how it went. Gives `None`
    /// if there is none and the group is empty. A member's value stays in its [`Task`].
    ///
    /// Of the ends that are waiting, panics come first and then cancellations. Up to 16 panics wait
    /// with their messages.
    ///
    /// # Cancel safety
    ///
    /// A future that is dropped before it completes has taken nothing.
    #[track_caller]
    pub fn join_next(&self) -> impl Future<Output = Option<Result<(), JoinError>>> {
        atomically(|tx| self.join_next_tx(tx))
    }

    /// [`join_next`](Self::join_next) as a step of a transaction.
    pub fn join_next_tx(&self, tx: &Tx) -> Result<Option<Result<(), JoinError>>, Retry> {
        let mut ends = self.unjoined.get(tx);
        let Some(result) = ends.take() else { return self.finished(tx).map(|()| None) };
        self.unjoined.write(tx, ends);
        Ok(Some(result))
    }

    fn reserve(&self, tx: &Tx) -> Result<(), Retry> {
        self.members.wait_in_turn(tx, 0, || self.len(tx) < self.limit)?;
        Ok(self.members.modify(tx, |count| *count += 1))
    }

    /// Gives back what `reserve` took.
    fn leave(&self) -> OnEnd {
        let (members, unjoined) = (self.members.clone(), self.unjoined.clone());
        Box::new(move |tx, error| {
            members.modify(tx, |count| *count -= 1);
            unjoined.modify(tx, |ends| ends.add(error));
        })
    }

    fn start<F>(&self, future: F, runtime: &Handle, poller: Poller) -> Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let (task, job) = self.enrol(future, poller);
        job.start(runtime, Some(self.leave()));
        task
    }

    fn enrol<F>(
        &self,
        future: F,
        poller: Poller,
    ) -> (Task<F::Output>, Job<impl Future<Output = F::Output> + Send + use<F>>)
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let switch = Arc::<Switch>::default();
        let key = lock(&self.roster).insert(switch.clone());
        let entry = Entry { roster: self.roster.clone(), key };
        let member = async move {
            let _entry = entry;
            future.await
        };
        prepare(member, switch, poller)
    }
}

/// A member's line in the roster, removed when the member's future is dropped.
struct Entry {
    roster: Arc<Mutex<Roster>>,
    key: usize,
}

impl Drop for Entry {
    fn drop(&mut self) {
        let mut roster = lock(&self.roster);
        roster.remove(self.key);
        if roster.is_empty() {
            *roster = Slab::new();
        }
    }
}

impl Drop for TaskGroup {
    fn drop(&mut self) {
        self.switches().iter().for_each(|switch| switch.cancel());
    }
}

impl Default for TaskGroup {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> IntoFuture for &'a TaskGroup {
    type Output = ();
    type IntoFuture = Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

    #[track_caller]
    fn into_future(self) -> Self::IntoFuture {
        Box::pin(atomically(|tx| self.finished(tx)))
    }
}

impl IntoFuture for TaskGroup {
    type Output = ();
    type IntoFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

    #[track_caller]
    fn into_future(self) -> Self::IntoFuture {
        Box::pin(atomically(move |tx| self.finished(tx)))
    }
}

impl fmt::Debug for TaskGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskGroup").field("limit", &self.limit).finish_non_exhaustive()
    }
}
