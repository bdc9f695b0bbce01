//! An actor's address: sending, stopping and watching.

use super::control::{Control, Order};
use super::gate::Refusal;
use super::letter::Letter;
use super::mailbox::Mailbox;
use super::{Exit, Fault, Shutdown, Stats, TellError};
use crate::util::{at_once, not_in_transaction};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::time::Duration;
use tvar_stm::{Retry, Stop, Tx, atomically, try_atomically};

/// The address of an actor, or of a pool of them. Cheap to clone; it stays good across restarts.
///
/// Messages are handled in the order in which their sends committed. An actor that has no
/// supervisor ends when its last address is dropped and its mailbox is empty.
pub struct Addr<M> {
    pub(super) mailbox: Arc<Mailbox<M>>,
    /// False for the runtime's own copies, which must not keep the actor alive.
    counted: bool,
}

impl<M: Send + 'static> Addr<M> {
    pub(super) fn uncounted(mailbox: Arc<Mailbox<M>>) -> Self {
        Self { mailbox, counted: false }
    }

    /// Waits for room in the mailbox, and sends.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the message is dropped unsent.
    pub async fn tell(&self, message: M) -> Result<(), TellError<M>> {
        let letter = Letter::new(message);
        self.post(try_atomically(|tx| self.mailbox.gate.admit(tx)).await, letter, Control::wake)
    }

    /// [`tell`](Self::tell) for a plain thread.
    #[track_caller]
    pub fn blocking_tell(&self, message: M) -> Result<(), TellError<M>> {
        not_in_transaction("blocking_tell", "tell_tx");
        let letter = Letter::new(message);
        self.post(try_atomically(|tx| self.mailbox.gate.admit(tx)).wait(), letter, Control::wake)
    }

    /// Sends if there is room now.
    #[track_caller]
    pub fn try_tell(&self, message: M) -> Result<(), TellError<M>> {
        not_in_transaction("try_tell", "try_tell_tx");
        let letter = Letter::new(message);
        match at_once(|tx| self.mailbox.gate.try_admit(tx)) {
            Ok(number) => Ok(self.mailbox.deliver(number, letter, Control::wake)),
            Err(refusal) => Err(hand_back(refusal, letter.message)),
        }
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
        let letter = Letter::new(message);
        let number = self.mailbox.gate.admit(tx).map_err(Refusal::explain)?;
        Ok(self.deliver_on_commit(tx, number, letter))
    }

    /// Sends when the transaction commits if there is room, and otherwise hands the message back.
    pub fn try_tell_tx(&self, tx: &Tx, message: M) -> Result<(), TellError<M>> {
        let letter = Letter::new(message);
        match self.mailbox.gate.try_admit(tx) {
            Ok(number) => Ok(self.deliver_on_commit(tx, number, letter)),
            Err(refusal) => Err(hand_back(refusal, letter.message)),
        }
    }

    #[inline(always)]
    pub(super) fn post(
        &self,
        admitted: Result<u64, Refusal>,
        letter: Letter<M>,
        call: impl FnOnce(&Control),
    ) -> Result<(), TellError<M>> {
        match admitted {
            Ok(number) => Ok(self.mailbox.deliver(number, letter, call)),
            Err(refusal) => Err(hand_back(Stop::Abort(refusal), letter.message)),
        }
    }

    pub(super) fn deliver_on_commit(&self, tx: &Tx, number: u64, letter: Letter<M>) {
        let mailbox = self.mailbox.clone();
        tx.after_commit(move || mailbox.deliver(number, letter, Control::wake));
    }

    /// Has the actor end its run normally once the current message is done. A supervisor restarts
    /// a [permanent](super::Restart::Permanent) actor; any other ends, and its queued messages
    /// become dead letters.
    #[track_caller]
    pub fn stop(&self) {
        not_in_transaction("stop", "stop_tx");
        self.mailbox.gate.each_worker(|worker| worker.quit());
    }

    /// [`stop`](Self::stop), when the transaction commits.
    pub fn stop_tx(&self, tx: &Tx) {
        let gate = self.mailbox.gate.clone();
        tx.after_commit(move || gate.each_worker(|worker| worker.quit()));
    }

    /// Ends the actor for good, whatever its supervisor's policy. The mailbox closes in this call;
    /// the future only waits, until the stop hook has ended and all mail is accounted for.
    ///
    /// When `limit` passes, a running handler or hook is cancelled and the exit is
    /// [`Fault::TimedOut`]. Stop hooks that have not begun by then share one more `limit`.
    /// A later call can hasten a shutdown, but not slow it.
    #[track_caller]
    pub fn shutdown(
        &self,
        how: Shutdown,
        limit: Duration,
    ) -> impl Future<Output = Exit> + Send + use<M> {
        not_in_transaction("shutdown", "stop_tx");
        let gate = self.mailbox.gate.clone();
        gate.shut_down(&Order::new(how, limit, Ok(())));
        atomically(move |tx| gate.ended(tx))
    }

    /// Retries until the actor has ended for good, and tells how. A restart is not an end.
    pub fn ended(&self, tx: &Tx) -> Result<Exit, Retry> {
        self.mailbox.gate.ended(tx)
    }

    /// The number of messages in the mailbox. One that a single transactional actor is handling
    /// counts until its step commits.
    pub fn len(&self, tx: &Tx) -> usize {
        self.mailbox.gate.len(tx) as usize
    }

    /// Whether the mailbox is empty.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.len(tx) == 0
    }

    /// The number of messages at which senders wait.
    pub fn capacity(&self) -> usize {
        self.mailbox.gate.capacity as usize
    }

    /// The name that the actor has in events and dead letters.
    pub fn name(&self) -> &str {
        &self.mailbox.gate.name
    }

    /// The actor's counters.
    #[track_caller]
    pub fn stats(&self) -> Stats {
        not_in_transaction("stats", "len");
        self.mailbox.gate.counters.snapshot(|| self.mailbox.gate.accepted())
    }
}

fn hand_back<M>(refusal: Stop<Refusal>, message: M) -> TellError<M> {
    match refusal {
        Stop::Abort(Refusal::Stopped) => TellError::Stopped(message),
        _ => TellError::Full(message),
    }
}

impl<M> Clone for Addr<M> {
    fn clone(&self) -> Self {
        self.mailbox.gate.addresses.fetch_add(1, Relaxed);
        Self { mailbox: self.mailbox.clone(), counted: true }
    }
}

impl<M> Drop for Addr<M> {
    fn drop(&mut self) {
        if self.counted && self.mailbox.gate.addresses.fetch_sub(1, AcqRel) == 1 {
            self.mailbox.gate.each_worker(|worker| worker.nudge());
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
        f.debug_tuple("Addr").field(&self.mailbox.gate.name).finish()
    }
}
