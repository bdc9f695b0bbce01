//! An actor's mail: how it gets in, and how it leaves, handled or as a dead letter.

mod arrivals;
mod core;
mod letter;
mod room;
pub(super) mod waits;

pub(super) use self::core::{Core, Phase, Registration};
pub(super) use arrivals::Key;
pub(super) use letter::{Contents, Letter, MakeLetter, Refusal};

use super::Fault;
use super::ask::Trail;
use super::order::Outcome;
use super::send::Destination;
use crate::util::{at_once, catch};
use arrivals::Arrivals;
use std::any::type_name;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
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

    /// Retries until letter `number` has come, and gives the number after the last that has. All of
    /// those can then be opened. The attempt must not have sent to this mailbox.
    #[inline]
    pub fn wait_for(&self, tx: &Tx, number: u64) -> Result<u64, Retry> {
        let (count, newest) = self.core.room.sent_past(tx, number).ok_or(Retry)?;
        self.arrivals.collect(count, newest);
        Ok(count)
    }

    /// For a pool: retries until there is a letter, then removes it and gives its number.
    pub fn pop_in_turn(&self, tx: &Tx) -> Result<u64, Retry> {
        let number = self.core.room.pop_in_turn(tx)?;
        self.wait_for(tx, number).map(|_| number)
    }

    /// Opens a letter that the caller has removed, or alone can remove. Gives `None`, and reports
    /// that, if a recipient's `wrap` panics.
    #[inline]
    pub fn open(&self, number: u64, is_queued: bool) -> Option<Letter<M>> {
        let contents = self.arrivals.take(number);
        let empty = || Letter::with_trail((), Trail::default());
        contents.open().map_err(|text| self.report(empty(), Fault::Panicked(text), is_queued)).ok()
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
        // A message's destructor may panic, this one's or that of one pushed out of the keeper.
        let kept = match core.keeper() {
            Some(keeper) => {
                let letter = keeper.letter(&core.name, cause, &trail, message);
                Some((keeper, letter))
            }
            None => catch(|| drop((message, trail.end(&cause, false)))).ok().and(None),
        };
        let _ = catch(move || {
            at_once(|tx| {
                kept.iter().for_each(|(keeper, letter)| keeper.push(tx, letter.clone()));
                is_queued.then(|| core.room.release(tx, core.room.first(tx)));
            })
        });
    }

    /// Reports the first of what is left in a closed mailbox, and tells whether there was any.
    pub fn report_first(&self) -> bool {
        let first = |tx: &Tx| {
            let number = self.core.room.first(tx);
            self.wait_for(tx, number).ok().and(Some(number))
        };
        let Some(number) = at_once(first) else { return false };
        if let Some(letter) = self.open(number, true) {
            self.report(letter, Fault::Stopped, true);
        }
        true
    }

    /// Ends a mailbox that never had a worker.
    pub fn abandon(&self) {
        at_once(|tx| self.core.close(tx, Phase::Closed));
        while self.report_first() {}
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
