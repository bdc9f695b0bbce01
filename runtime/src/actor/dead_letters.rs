//! A bounded queue of the messages that were accepted but not handled.

use super::Fault;
use super::ask::{DeadEnd, Trail, may_hold_reply};
use crate::util::{lock, not_in_transaction};
use std::any::Any;
use std::fmt;
use std::mem::replace;
use std::sync::{Arc, Mutex, Weak};
use tvar_channels::TQueue;
use tvar_stm::{Retry, TVar, Tx};

/// Keeps the latest dead letters of the actors that it is given to, through
/// [`Spec::dead_letters`](super::Spec::dead_letters) or
/// [`Policy::dead_letters`](super::Policy::dead_letters). Clones share one queue.
///
/// A full queue drops its oldest letter, so it never holds an actor up. Without a queue, a dead
/// letter is counted, logged through `tracing` and dropped.
///
/// ```
/// use tvar::actor::{DeadLetters, Fault, Spec};
/// use tvar::atomically;
///
/// let dead = DeadLetters::new(100);
/// let never_started = Spec::new("printer", 8).dead_letters(&dead);
/// never_started.addr().try_tell("page one").unwrap();
/// drop(never_started);
///
/// let letter = atomically(|tx| dead.pop(tx)).wait();
/// assert!(matches!(letter.cause(), Fault::Stopped));
/// assert_eq!(letter.take::<&str>(), Some("page one"));
/// ```
///
/// # Replies in kept letters
///
/// Nothing can see whether a message holds a [`Reply`](super::Reply), because a move runs no code.
/// A pipe that moves a reply into its result and one that moves it into a task look the same, yet
/// when that result fails, the first ask should fail and the second wait. Only dropping the message
/// would tell them apart. So in an [`answerable`](Self::answerable) queue both wait for that, and
/// in one from [`new`](Self::new) a rule decides.
///
/// Once all the messages and piped work that an ask has led to have ended, or are in a cycle of
/// waits with the asker that would give [`Fault::Deadlock`], each kept letter among them counts for
/// one copy that could have reached it. If that leaves none, the ask fails with the cause of the
/// last such letter. Unless its actor has an answerable queue, a handler's error after a refused
/// send counts in the same way, since `tell(message).await?` puts the message in it.
///
/// - A clone that one of the ask's steps has made is looked for only in that step's own message, and
///   in what follows from its later sends and pipes. A clone made elsewhere is looked for where its
///   source is. The first copy may be in any of them.
/// - Nothing smaller than a pointer holds a copy, nor does a message without a destructor.
///
/// So an ask can fail early if its reply is stored elsewhere while letters without it are kept. It
/// fails late if it has set off other work, and never if that goes on for ever. A copy in a letter
/// that does not count for it, such as a second one or one stored by another step, keeps its ask
/// waiting until the letter is dropped. To avoid the rule, give every actor that an ask can reach
/// an answerable queue, and have a task empty it.
#[derive(Clone)]
pub struct DeadLetters(Arc<Keeper>);

/// Actors hold this weakly: a kept message may hold their address.
pub(super) struct Keeper {
    letters: TQueue<DeadLetter>,
    total: TVar<u64>,
    discarded: TVar<u64>,
    pub is_answerable: bool,
}

impl DeadLetters {
    /// A queue that keeps up to `capacity` letters.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        Self::with(capacity, false)
    }

    /// Like [`new`](Self::new), but keeping a letter never fails an ask. Whoever takes the message
    /// can still answer it, or send it again. If the letter is dropped with the last copy of the
    /// reply in it, the ask fails with its cause.
    ///
    /// An ask waits for as long as its letter is kept, so empty the queue or use `ask_timeout`. It
    /// also waits while a handler's error holds its reply, and an actor that has ended keeps its
    /// last error for as long as it has an address.
    ///
    /// ```
    /// use tvar::actor::{DeadLetters, Reply, Spec};
    /// use tvar::atomically;
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let dead = DeadLetters::answerable(100);
    /// let never_started = Spec::<Reply<u32>>::new("prices", 8).dead_letters(&dead);
    /// let prices = never_started.addr();
    /// let stand_in = async {
    ///     drop(never_started);
    ///     let letter = atomically(|tx| dead.pop(tx)).await;
    ///     letter.take::<Reply<u32>>().unwrap().send(99);
    /// };
    /// let (price, ()) = tokio::join!(biased; prices.ask(|reply| reply), stand_in);
    /// assert_eq!(price.unwrap(), 99);
    /// # }
    /// ```
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn answerable(capacity: usize) -> Self {
        Self::with(capacity, true)
    }

    #[track_caller]
    fn with(capacity: usize, is_answerable: bool) -> Self {
        let (letters, total, discarded) = (TQueue::bounded(capacity), TVar::new(0), TVar::new(0));
        Self(Arc::new(Keeper { letters, total, discarded, is_answerable }))
    }

    /// Takes the oldest letter, or retries until there is one.
    pub fn pop(&self, tx: &Tx) -> Result<DeadLetter, Retry> {
        self.0.letters.pop(tx)
    }

    /// Takes the oldest letter, if there is one.
    pub fn try_pop(&self, tx: &Tx) -> Option<DeadLetter> {
        self.0.letters.try_pop(tx)
    }

    /// The number of letters kept.
    pub fn len(&self, tx: &Tx) -> usize {
        self.0.letters.len(tx)
    }

    /// Whether no letter is kept.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        self.0.letters.is_empty(tx)
    }

    /// The number of letters that have ever arrived.
    pub fn total(&self, tx: &Tx) -> u64 {
        *self.0.total.read(tx)
    }

    /// The number of letters that were dropped to make room.
    pub fn discarded(&self, tx: &Tx) -> u64 {
        *self.0.discarded.read(tx)
    }

    pub(super) fn keeper(&self) -> Weak<Keeper> {
        Arc::downgrade(&self.0)
    }
}

impl Keeper {
    pub fn letter<M>(&self, actor: &Arc<str>, cause: Fault, trail: &Trail, message: M) -> DeadLetter
    where
        M: Send + 'static,
    {
        let end = may_hold_reply::<M>().then(|| trail.end(&cause, self.is_answerable));
        let (dead_end, late) = if self.is_answerable { (None, end) } else { (end, None) };
        let slot = Mutex::new(Slot { message: Some(message), _late_dead_end: late });
        DeadLetter(Arc::new(Contents {
            actor: actor.clone(),
            cause,
            dead_end: dead_end.into(),
            slot,
        }))
    }

    pub fn push(&self, tx: &Tx, mut letter: DeadLetter) {
        self.total.modify(tx, |total| *total += 1);
        while let Err(refused) = self.letters.try_push(tx, letter) {
            self.letters.try_pop(tx);
            self.discarded.modify(tx, |discarded| *discarded += 1);
            letter = refused;
        }
    }
}

impl fmt::Debug for DeadLetters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadLetters").finish_non_exhaustive()
    }
}

/// A message that was accepted but not handled, and why. Clones share the message.
#[derive(Clone)]
pub struct DeadLetter(Arc<Contents<dyn Any + Send>>);

struct Contents<S: ?Sized> {
    actor: Arc<str>,
    cause: Fault,
    /// Goes before the message, so that no ask counts a `Reply` in it twice.
    dead_end: Mutex<Option<DeadEnd>>,
    /// A [`Slot`] for the actor's message type.
    slot: Mutex<S>,
}

struct Slot<M> {
    message: Option<M>,
    /// That of an answerable letter. It goes after the message, to give a `Reply` in it the cause.
    _late_dead_end: Option<DeadEnd>,
}

impl DeadLetter {
    /// The name of the actor that it was sent to.
    pub fn actor(&self) -> &str {
        &self.0.actor
    }

    /// Why it was not handled.
    pub fn cause(&self) -> &Fault {
        &self.0.cause
    }

    /// Moves the message out, if it is an `M` and is still there.
    ///
    /// # Panics
    ///
    /// Inside a transaction, which could not undo it.
    #[track_caller]
    pub fn take<M: 'static>(&self) -> Option<M> {
        not_in_transaction("DeadLetter::take", "after_commit");
        let empty = Slot { message: None, _late_dead_end: None };
        let taken = replace(lock(&self.0.slot).downcast_mut::<Slot<M>>()?, empty);
        *lock(&self.0.dead_end) = None;
        taken.message
    }
}

impl fmt::Debug for DeadLetter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut letter = f.debug_struct("DeadLetter");
        letter.field("actor", &self.actor()).field("cause", self.cause()).finish_non_exhaustive()
    }
}
