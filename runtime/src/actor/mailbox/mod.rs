//! An actor's mail: how it gets in, and how it leaves, handled or as a dead letter.

mod arrivals;
mod core;
mod letter;
mod room;
pub(super) mod waits;

pub(super) use self::core::{Core, Phase, Registration};
pub(super) use arrivals::Key;
pub(super) use letter::{Contents, Letter, MakeLetter, Refusal};

use super::ask::Trail;
use super::order::Outcome;
use super::send::Destination;
use super::{DeadLetter, Fault};
use crate::util::{at_once, catch};
use arrivals::Arrivals;
use std::any::type_name;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};
use tvar_stm::{Retry, Tx};

pub(super) struct Mailbox<M> {
    pub core: Arc<Core>,
    arrivals: Arrivals<M>,
}

// A panic commits nothing by halves.
impl<M> RefUnwindSafe for Mailbox<M> {}

impl<M: Send + 'static> Mailbox<M> {
    pub fn new(name: Arc<str>, capacity: usize) -> Self {
        Self { arrivals: Arrivals::new(), core: Arc::new(Core::new(name, capacity)) }
    }

    pub fn file_unmade(&self, unmade: Box<dyn MakeLetter<M>>, previous: Key) -> Key {
        self.arrivals.file(Contents::Unmade(unmade), previous)
    }

    pub fn take_back_contents(&self, key: Key) -> Contents<M> {
        self.arrivals.take_back(key)
    }

    /// Retries until there is a letter, and gives the first one's number. The attempt must not have
    /// sent to this mailbox.
    pub fn peek(&self, tx: &Tx) -> Result<u64, Retry> {
        self.core.room.peek(tx).inspect(|&number| self.collect(tx, number))
    }

    fn collect(&self, tx: &Tx, number: u64) {
        let (count, newest) = self.core.room.sent_so_far(tx);
        self.arrivals.collect(number, count, newest);
    }

    pub fn pop(&self, tx: &Tx) -> Result<u64, Retry> {
        self.peek(tx).inspect(|_| self.remove_first(tx))
    }

    /// Removes the first letter, which the caller has peeked at.
    pub fn remove_first(&self, tx: &Tx) {
        self.core.room.release(tx);
    }

    /// Opens a letter that the caller has popped, or alone can remove. Gives `None` if no peek has
    /// found it yet; also if a recipient's `wrap` panics, which is then reported.
    #[inline]
    pub fn open(&self, number: u64, is_queued: bool) -> Option<Letter<M>> {
        let contents = self.arrivals.take(number)?;
        let empty = || Letter::with_trail((), Trail::default());
        catch(|| contents.open())
            .map_err(|text| self.report(empty(), Fault::Panicked(text), is_queued))
            .ok()
    }

    /// Reports a letter as dead. If it `is_queued`, it leaves the mailbox in the same commit.
    #[cold]
    pub fn report<T: Send + 'static>(&self, letter: Letter<T>, cause: Fault, is_queued: bool) {
        let (core, Letter { message, span, trail }) = (&self.core, letter);
        core.counters.count_dead_letter();
        tracing::warn!(
            target: "tvar::actor",
            parent: span.as_ref().and_then(|span| span.id()),
            actor = &*core.name,
            message_type = type_name::<M>(),
            cause = cause.to_string(),
            "dead letter"
        );
        let (keeper, dead_end) =
            (core.dead_letters.get().and_then(Weak::upgrade), trail.end(&cause));
        // A message's destructor may panic, this one's or that of one pushed out of the keeper.
        let kept = match keeper {
            Some(keeper) => Some((keeper, DeadLetter::new(&core.name, cause, dead_end, message))),
            None => catch(|| drop((message, dead_end))).ok().and(None),
        };
        let _ = catch(move || {
            at_once(|tx| {
                kept.iter().for_each(|(keeper, letter)| keeper.push(tx, letter.clone()));
                is_queued.then(|| self.remove_first(tx));
            })
        });
    }

    /// Reports all that is left in a closed mailbox.
    pub fn report_rest(&self) {
        let first = |tx: &Tx| self.core.room.try_peek(tx).inspect(|&n| self.collect(tx, n));
        while let Some(number) = at_once(first) {
            if let Some(letter) = self.open(number, true) {
                self.report(letter, Fault::Stopped, true);
            }
        }
    }

    /// Ends a mailbox that never had a worker.
    pub fn abandon(&self) {
        at_once(|tx| self.core.close(tx, Phase::Closed));
        self.report_rest();
        at_once(|tx| {
            self.core.record(tx, &Outcome::of(Err(Fault::Stopped)));
            self.core.close(tx, Phase::Ended);
        });
        self.core.remove_registrations();
    }
}

impl<M: Send + 'static> Destination<M> for Mailbox<M> {
    fn core(&self) -> &Arc<Core> {
        &self.core
    }

    #[inline]
    fn file(&self, letter: Letter<M>, previous: Key) -> Key {
        self.arrivals.file(Contents::Ready(letter), previous)
    }

    fn take_back(&self, key: Key) -> Letter<M> {
        let Contents::Ready(letter) = self.arrivals.take_back(key) else {
            unreachable!("it was filed as a letter")
        };
        letter
    }
}
