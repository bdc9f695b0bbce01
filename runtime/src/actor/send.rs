//! The ways of sending that an address and a recipient share.

use super::mailbox::{Core, Key, Letter, Refusal};
use super::{Fault, TellError};
use crate::Deadline;
use crate::time::deadline_after;
use crate::util::{drop_after_attempt, not_in_transaction};
use std::cell::Cell;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tvar_stm::{Poller, Retry, Stop, Tx, abort, try_atomically};

/// Where messages of type `T` go.
pub(super) trait Destination<T>: Send + Sync {
    fn core(&self) -> &Arc<Core>;

    /// Leaves a letter with the mailbox, for a send that may yet be undone.
    fn file(&self, letter: Letter<T>, previous: Key) -> Key;

    fn take_back(&self, key: Key) -> Letter<T>;
}

/// Sends a letter that has been admitted, and gives its number and its key.
#[inline]
fn post<T>(to: &(impl Destination<T> + ?Sized), tx: &Tx, letter: Letter<T>) -> (u64, Key) {
    letter.trail.note_forwarded(tx, to.core());
    to.core().room.occupy(tx, |previous| to.file(letter, previous))
}

/// One letter for all the attempts of a transaction of our own.
///
/// It has no destructor, because a panic may come after the commit: the letter then stays filed.
struct Outgoing<'a, T, D: ?Sized> {
    to: &'a D,
    letter: &'a Cell<Option<Letter<T>>>,
    key: Cell<Option<Key>>,
}

impl<'a, T, D: Destination<T> + ?Sized> Outgoing<'a, T, D> {
    fn new(to: &'a D, letter: &'a mut Option<Letter<T>>) -> Self {
        Self { to, letter: Cell::from_mut(letter), key: Cell::new(None) }
    }

    #[inline]
    fn post(&self, tx: &Tx) -> u64 {
        self.recall();
        let (number, key) = post(self.to, tx, self.letter.take().expect("it has been recalled"));
        self.key.set(Some(key));
        number
    }

    /// For when no attempt so far has committed.
    #[inline]
    fn recall(&self) {
        if let Some(key) = self.key.take() {
            self.letter.set(Some(self.to.take_back(key)));
        }
    }
}

#[cold]
pub(super) fn hand_back<T>(refusal: Refusal, letter: Option<Letter<T>>) -> TellError<T> {
    let mut letter = letter.expect("a refused letter has been recalled");
    letter.trail.note_arrived();
    refusal.hand_back(letter.message)
}

/// A poller that is made in the call gives the report of parked transactions the user's line.
#[track_caller]
pub(super) fn tell<T>(
    to: &(impl Destination<T> + ?Sized),
    message: T,
    limit: Option<Duration>,
) -> impl Future<Output = Result<(), TellError<T>>> {
    let mut poller = Poller::new();
    async move {
        let limit = limit.map(|limit| deadline_after(limit, to.core().runtime.get()));
        let admit = admit_until(to.core(), limit.as_ref());
        let mut letter = Some(Letter::new(message));
        let sent = poll_fn(|cx| poll_send(to, &mut letter, &mut poller, cx, &admit)).await;
        sent.map(drop).map_err(|refusal| hand_back(refusal, letter))
    }
}

/// Waits for room until `limit`.
#[inline]
pub(super) fn admit_until(
    actor: &Arc<Core>,
    limit: Option<&Deadline>,
) -> impl Fn(&Tx) -> Result<(), Stop<Refusal>> {
    move |tx| match actor.admit(tx) {
        Err(Stop::Retry) if limit.is_some_and(|limit| limit.is_reached(tx)) => abort(Refusal::Full),
        admitted => admitted,
    }
}

/// Sends `letter` if `admit` lets it, and gives its number. Otherwise leaves it where it is.
#[inline]
pub(super) fn poll_send<T>(
    to: &(impl Destination<T> + ?Sized),
    letter: &mut Option<Letter<T>>,
    poller: &mut Poller,
    cx: &mut Context<'_>,
    admit: impl Fn(&Tx) -> Result<(), Stop<Refusal>>,
) -> Poll<Result<u64, Refusal>> {
    let outgoing = Outgoing::new(to, letter);
    let sent = poller.poll(cx, |tx| match admit(tx) {
        Ok(()) => Ok(Ok(outgoing.post(tx))),
        Err(Stop::Abort(refusal)) => Ok(Err(refusal)),
        Err(Stop::Retry) => Err(Retry),
    });
    if !matches!(sent, Poll::Ready(Ok(_))) {
        outgoing.recall();
    }
    if let (Poll::Pending, Some(letter)) = (&sent, letter) {
        letter.trail.note_waiting_for(to.core());
    }
    sent
}

/// Sends a letter once `admit` lets it.
pub(super) async fn send_letter<T>(
    to: &impl Destination<T>,
    letter: Letter<T>,
    admit: impl Fn(&Tx) -> Result<(), Stop<Refusal>>,
) -> Result<(), TellError<T>> {
    let (mut letter, mut poller) = (Some(letter), Poller::new());
    let sent = poll_fn(|cx| poll_send(to, &mut letter, &mut poller, cx, &admit)).await;
    sent.map(drop).map_err(|refusal| hand_back(refusal, letter))
}

/// Sends from code that cannot await, if or as soon as `admit` lets it.
#[track_caller]
fn send_now<T>(
    to: &(impl Destination<T> + ?Sized),
    message: T,
    admit: impl Fn(&Tx) -> Result<(), Stop<Refusal>>,
) -> Result<(), TellError<T>> {
    let mut letter = Some(Letter::new(message));
    let outgoing = Outgoing::new(to, &mut letter);
    let sent = try_atomically(|tx| admit(tx).map(|()| _ = outgoing.post(tx))).wait();
    sent.inspect_err(|_| outgoing.recall()).map_err(|refusal| hand_back(refusal, letter))
}

#[track_caller]
pub(super) fn blocking_tell<T>(to: &impl Destination<T>, message: T) -> Result<(), TellError<T>> {
    not_in_transaction("blocking_tell", "tell_tx");
    send_now(to, message, |tx| to.core().admit(tx))
}

#[track_caller]
pub(super) fn try_tell<T>(
    to: &(impl Destination<T> + ?Sized),
    message: T,
) -> Result<(), TellError<T>> {
    not_in_transaction("try_tell", "try_tell_tx");
    send_now(to, message, |tx| to.core().try_admit(tx).map_err(Stop::Abort))
}

/// A letter that a user's transaction has sent. Dropping this takes it back.
struct Uncommitted<T, D: Destination<T> + ?Sized> {
    to: Arc<D>,
    key: Option<Key>,
    message: PhantomData<T>,
}

impl<T, D: Destination<T> + ?Sized> Uncommitted<T, D> {
    fn keep(mut self) {
        self.key = None;
    }
}

impl<T, D: Destination<T> + ?Sized> Drop for Uncommitted<T, D> {
    fn drop(&mut self) {
        drop(self.key.map(|key| self.to.take_back(key)));
    }
}

/// Sends a letter that has been admitted, and gives its number.
pub(super) fn post_tx<T: 'static>(
    to: &Arc<impl Destination<T> + ?Sized + 'static>,
    tx: &Tx,
    letter: Letter<T>,
) -> u64 {
    let (number, key) = post(&**to, tx, letter);
    let letter = Uncommitted { to: to.clone(), key: Some(key), message: PhantomData };
    tx.after_commit(|| letter.keep());
    number
}

/// Gives `message` back once a user's transaction may send it.
pub(super) fn admitted<T: 'static>(
    actor: &Arc<Core>,
    tx: &Tx,
    message: T,
) -> Result<T, Stop<Fault>> {
    let Err(stop) = actor.admit(tx) else { return Ok(message) };
    drop_after_attempt(message);
    Err(Refusal::explain(stop))
}

pub(super) fn tell_tx<T: 'static>(
    to: &Arc<impl Destination<T> + ?Sized + 'static>,
    tx: &Tx,
    message: T,
) -> Result<(), Stop<Fault>> {
    let message = admitted(to.core(), tx, message)?;
    Ok(_ = post_tx(to, tx, Letter::new(message)))
}

pub(super) fn try_tell_tx<T: 'static>(
    to: &Arc<impl Destination<T> + ?Sized + 'static>,
    tx: &Tx,
    message: T,
) -> Result<(), TellError<T>> {
    match to.core().try_admit(tx) {
        Ok(()) => Ok(_ = post_tx(to, tx, Letter::new(message))),
        Err(refusal) => Err(refusal.hand_back(message)),
    }
}
