//! An actor's address: sending, stopping and watching.

use super::mailbox::waits::EndWait;
use super::mailbox::{Core, Mailbox};
use super::order::Order;
use super::send;
use super::{Exit, Fault, Shutdown, Stats, TellError, scope};
use crate::util::{at_once, not_in_transaction, now_on};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::time::Duration;
use tvar_stm::{Retry, Stop, Tx, after_attempt, atomically};

/// The address of an actor, or of a pool of them. Cheap to clone; it stays good across restarts.
///
/// Messages are handled in the order in which their sends committed. An actor that has no
/// supervisor ends when its last address is dropped and its mailbox is empty.
pub struct Addr<M> {
    pub(super) mailbox: Arc<Mailbox<M>>,
    /// False for the runtime's own copies, which must not keep the actor alive.
    pub(super) counted: bool,
}

impl<M> Addr<M> {
    pub(super) fn counted(mailbox: Arc<Mailbox<M>>) -> Self {
        mailbox.core.addresses.fetch_add(1, Relaxed);
        Self { mailbox, counted: true }
    }
}

impl<M: Send + 'static> Addr<M> {
    pub(super) fn uncounted(mailbox: Arc<Mailbox<M>>) -> Self {
        Self { mailbox, counted: false }
    }

    pub(super) fn core(&self) -> &Arc<Core> {
        &self.mailbox.core
    }

    /// Waits for room in the mailbox, and sends.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the message is dropped unsent.
    #[track_caller]
    pub fn tell(&self, message: M) -> impl Future<Output = Result<(), TellError<M>>> {
        send::tell(&*self.mailbox, message, None)
    }

    /// [`tell`](Self::tell), but hands the message back in [`TellError::Full`] if there is still no
    /// room after `limit`.
    #[track_caller]
    pub fn tell_timeout(
        &self,
        message: M,
        limit: Duration,
    ) -> impl Future<Output = Result<(), TellError<M>>> {
        send::tell(&*self.mailbox, message, Some(limit))
    }

    /// [`tell`](Self::tell) for a plain thread.
    #[track_caller]
    pub fn blocking_tell(&self, message: M) -> Result<(), TellError<M>> {
        send::blocking_tell(&*self.mailbox, message)
    }

    /// Sends if there is room now.
    #[track_caller]
    pub fn try_tell(&self, message: M) -> Result<(), TellError<M>> {
        send::try_tell(&*self.mailbox, message)
    }

    /// Sends when the transaction commits, so that sends to several actors reach all or none.
    ///
    /// Retries while the mailbox is full. Aborts with [`Fault::Stopped`] if the actor takes no more
    /// messages, and with [`Fault::Deadlock`] if there could never be room.
    ///
    /// The message is made anew by each attempt. To pass on a value that is not `Clone`, put it in
    /// a `Parcel` and send what [`transfer`](crate::Parcel::transfer) gives.
    ///
    /// ```
    /// use tvar::actor::{Fault, Spec};
    /// use tvar::{atomically, try_atomically};
    ///
    /// let (debits, credits) = (Spec::<i64>::new("debits", 8), Spec::<i64>::new("credits", 8));
    /// let (to_debits, to_credits) = (debits.addr(), credits.addr());
    /// drop(credits);
    ///
    /// let sent = try_atomically(|tx| {
    ///     to_debits.tell_tx(tx, -5)?;
    ///     to_credits.tell_tx(tx, 5)
    /// });
    /// assert!(matches!(sent.wait(), Err(Fault::Stopped)));
    /// assert!(atomically(|tx| Ok(to_debits.is_empty(tx))).wait());
    /// ```
    pub fn tell_tx(&self, tx: &Tx, message: M) -> Result<(), Stop<Fault>> {
        send::tell_tx(&self.mailbox, tx, message)
    }

    /// Sends when the transaction commits if there is room, and otherwise hands the message back.
    pub fn try_tell_tx(&self, tx: &Tx, message: M) -> Result<(), TellError<M>> {
        send::try_tell_tx(&self.mailbox, tx, message)
    }

    /// Has the actor end its run normally once the current message is done. A supervisor restarts
    /// a [permanent](super::Restart::Permanent) actor; any other ends, and its queued messages
    /// become dead letters. A handler or a hook that outlasts the stop limit is cancelled.
    #[track_caller]
    pub fn stop(&self) {
        not_in_transaction("stop", "stop_tx");
        at_once(|tx| self.stop_tx(tx));
    }

    /// [`stop`](Self::stop), when the transaction commits.
    pub fn stop_tx(&self, tx: &Tx) {
        self.core().stop(tx);
    }

    /// Ends the actor for good, whatever its supervisor's policy. The mailbox closes in this call;
    /// the future only waits, until the stop hook has ended and all mail is accounted for.
    ///
    /// A drain gives `Ok` only if no message and no piped work was left undone.
    ///
    /// When `limit` passes, a running handler or hook is cancelled and the exit is
    /// [`Fault::TimedOut`]. A stop hook that has not begun by then gets one more `limit`.
    /// A later call can hasten a shutdown, but not slow it, and fails too if that cuts a drain
    /// short. Awaited by the actor itself, or by one that it is waiting for with an ask, the future
    /// gives [`Fault::Deadlock`] at once, and the shutdown goes on.
    #[track_caller]
    pub fn shutdown(
        &self,
        how: Shutdown,
        limit: Duration,
    ) -> impl Future<Output = Exit> + Send + use<M> {
        not_in_transaction("shutdown", "stop_tx");
        let order = Order::new(how, now_on(self.core().runtime.get()), limit);
        at_once(|tx| self.core().shut_down(tx, &order));
        self.wait_for_end(Some(how))
    }

    /// Waits until the actor has [`ended`](Self::ended), without keeping it alive. The actor itself,
    /// or one that it is waiting for with an ask, gets [`Fault::Deadlock`].
    #[track_caller]
    pub fn until_ended(&self) -> impl Future<Output = Exit> + Send + use<M> {
        self.wait_for_end(None)
    }

    #[track_caller]
    fn wait_for_end(&self, how: Option<Shutdown>) -> impl Future<Output = Exit> + Send + use<M> {
        let actor = Self::uncounted(self.mailbox.clone());
        let wait = EndWait::new(self.core().clone());
        atomically(move |tx| match scope::is_busy_in(actor.core()) {
            true => Ok(Err(Fault::Deadlock)),
            false => actor.core().ended(tx, how).or_else(|Retry| wait.go_on(tx)),
        })
    }

    /// Retries until the actor has ended for good, and tells how. A restart is not an end.
    pub fn ended(&self, tx: &Tx) -> Result<Exit, Retry> {
        self.core().ended(tx, None)
    }

    /// The number of messages in the mailbox. One that a single transactional actor is handling
    /// counts until its step commits.
    pub fn len(&self, tx: &Tx) -> usize {
        self.core().room.len(tx) as usize
    }

    /// Whether the mailbox is empty.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.len(tx) == 0
    }

    /// The number of messages at which senders wait.
    pub fn capacity(&self) -> usize {
        self.core().room.capacity as usize
    }

    /// The name that the actor has in events and dead letters.
    pub fn name(&self) -> &str {
        &self.mailbox.core.name
    }

    /// The actor's counters.
    #[track_caller]
    pub fn stats(&self) -> Stats {
        not_in_transaction("stats", "len");
        self.core().counters.snapshot(|| at_once(|tx| self.core().room.accepted(tx)))
    }
}

impl<M> Clone for Addr<M> {
    fn clone(&self) -> Self {
        Self::counted(self.mailbox.clone())
    }
}

impl<M> Drop for Addr<M> {
    fn drop(&mut self) {
        if self.counted && self.mailbox.core.addresses.fetch_sub(1, AcqRel) == 1 {
            // The write changes nothing, but has an idle worker look at the count again.
            let core = self.mailbox.core.clone();
            let wake = move |tx: &Tx| {
                core.state
                    .read(tx)
                    .workers
                    .iter()
                    .for_each(|worker| worker.status.modify(tx, |_| ()));
            };
            after_attempt(move || at_once(wake));
        }
    }
}

impl<M> PartialEq for Addr<M> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.mailbox, &other.mailbox)
    }
}

impl<M> Eq for Addr<M> {}

impl<M> Hash for Addr<M> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.mailbox).hash(state);
    }
}

impl<M> fmt::Debug for Addr<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Addr").field(&self.mailbox.core.name).finish()
    }
}
