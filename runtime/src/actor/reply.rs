//! The answering end of an ask, and how an ask learns that nobody can answer it.
//!
//! That is so when the last copy of its `Reply` is dropped. A kept dead letter is not dropped,
//! though, and nothing can look inside a message. So each message has a *trail*: the asks whose
//! handling led to it. Once no live message or piped work has an ask on its trail, each dead letter
//! that has it accounts for one copy, and the ask fails if that leaves none.

use super::Fault;
use super::mailbox::Core;
use crate::util::{at_once, lock, not_in_transaction};
use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::mem::replace;
use std::sync::{Arc, Mutex, Weak};
use tvar_stm::{TVar, Tx, after_attempt};

/// The handle inside a message with which an actor answers an ask.
///
/// Clone it to answer later or to pass the question on. The first answer counts. If every copy is
/// dropped unused, the asker gets [`Fault::Unanswered`].
pub struct Reply<T>(ReplyCopy, PhantomData<fn(T) -> T>);

impl<T: Send + 'static> Reply<T> {
    /// Answers now.
    #[track_caller]
    pub fn send(&self, value: T) {
        not_in_transaction("Reply::send", "send_tx");
        let answer = Arc::new(Mutex::new(Some(value)));
        at_once(|tx| self.answer(tx, || answer.clone()));
    }

    /// Answers when the transaction commits.
    pub fn send_tx(&self, tx: &Tx, value: T) {
        self.answer(tx, || Arc::new(Mutex::new(Some(value))));
    }

    /// Whether the asker has stopped waiting: it has its answer, timed out or was cancelled. Work
    /// that was only for the answer can then be skipped. This may be called in a transaction, but a
    /// change does not wake one.
    pub fn is_closed(&self) -> bool {
        self.0.0.strong_count() == 0
    }

    fn answer(&self, tx: &Tx, answer: impl FnOnce() -> Arc<Mutex<Option<T>>>) {
        if let Some(ask) = self.0.0.upgrade() {
            ask.settle(tx, || Stage::Answered(answer()));
        }
    }
}

impl<T> Clone for Reply<T> {
    fn clone(&self) -> Self {
        update(&self.0.0, |holders| holders.replies += 1);
        Self(ReplyCopy(self.0.0.clone()), PhantomData)
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

/// What the two ends of an ask share. Only the asker keeps it alive.
pub(super) struct Ask {
    pub stage: TVar<Stage>,
    holders: Mutex<Holders>,
    /// Only an actor can be part of a cycle, so only its asks keep their route.
    is_from_actor: bool,
}

pub(super) enum Stage {
    /// With the actors that it may have been forwarded to.
    Open(Vec<Weak<Core>>),
    /// A `Mutex<Option<T>>`, so that the value need be neither `Sync` nor `Clone`.
    Answered(Arc<dyn Any + Send + Sync>),
    Failed(Box<Fault>),
}

#[derive(Default)]
struct Holders {
    replies: usize,
    /// The live trails that it is on.
    trails: usize,
    /// Those of them whose sender did not wait for an answer.
    detached: usize,
    /// The causes of the dead letters that had it on their trail, while they last.
    dead_ends: Vec<Fault>,
    are_gone: bool,
}

impl Ask {
    /// Starts an ask, and adds it to the trail of its message.
    pub fn open<T>(trail: &mut Trail, is_from_actor: bool) -> (Arc<Self>, Reply<T>) {
        let ask = Arc::new(Self {
            stage: TVar::named("answer", Stage::Open(Vec::new())),
            holders: Mutex::new(Holders { replies: 1, trails: 1, ..Holders::default() }),
            is_from_actor,
        });
        trail.asks.push(Arc::downgrade(&ask));
        let reply = Reply(ReplyCopy(Arc::downgrade(&ask)), PhantomData);
        (ask, reply)
    }

    /// `None` once the ask has ended.
    pub fn route<'t>(&self, tx: &'t Tx) -> Option<&'t [Weak<Core>]> {
        if let Stage::Open(route) = self.stage.read(tx) { Some(route) } else { None }
    }

    /// Whether a told message or piped work may be carrying the reply.
    pub fn may_be_passed_on(&self) -> bool {
        lock(&self.holders).detached > 0
    }

    pub fn fail(&self, tx: &Tx, fault: &Fault) {
        self.settle(tx, || Stage::Failed(Box::new(fault.clone())));
    }

    fn settle(&self, tx: &Tx, stage: impl FnOnce() -> Stage) {
        if self.route(tx).is_some() {
            self.stage.write(tx, stage());
        }
    }
}

/// Changes an ask's holders, and fails it if that leaves nobody who could answer.
fn update(ask: &Weak<Ask>, change: impl FnOnce(&mut Holders)) {
    let Some(ask) = ask.upgrade() else { return };
    let mut holders = lock(&ask.holders);
    change(&mut holders);
    let unreachable = if holders.trails == 0 { holders.dead_ends.len() } else { 0 };
    if holders.replies <= unreachable && !replace(&mut holders.are_gone, true) {
        let fault = holders.dead_ends.last().cloned().unwrap_or(Fault::Unanswered);
        drop(holders);
        after_attempt(move || at_once(|tx| ask.fail(tx, &fault)));
    }
}

struct ReplyCopy(Weak<Ask>);

impl Drop for ReplyCopy {
    fn drop(&mut self) {
        update(&self.0, |holders| holders.replies -= 1);
    }
}

/// The asks whose `Reply` a message, or a piece of piped work, may hold.
#[derive(Default)]
pub(super) struct Trail {
    asks: Vec<Weak<Ask>>,
    is_detached: bool,
    /// It was not made by an attempt that was then undone.
    pub has_arrived: bool,
}

impl Trail {
    /// The trail of something that this one's message has led to. An ask is not detached.
    pub fn fork(&self, is_detached: bool) -> Self {
        let join = |holders: &mut Holders| {
            holders.trails += 1;
            holders.detached += usize::from(is_detached);
        };
        let open = self.asks.iter().filter(|ask| ask.strong_count() > 0);
        Self {
            asks: open.inspect(|ask| update(ask, join)).cloned().collect(),
            is_detached,
            has_arrived: false,
        }
    }

    fn of_actors(&self) -> impl Iterator<Item = Arc<Ask>> {
        self.asks.iter().filter_map(Weak::upgrade).filter(|ask| ask.is_from_actor)
    }

    pub fn note_forwarded(&self, tx: &Tx, to: &Arc<Core>) {
        for ask in self.of_actors() {
            if let Some(route) = ask.route(tx)
                && !route.iter().any(|actor| actor.as_ptr() == Arc::as_ptr(to))
            {
                ask.stage.write(tx, Stage::Open([route, &[Arc::downgrade(to)]].concat()));
            }
        }
    }

    /// Notes for good that a message with this trail is where nobody will answer it.
    pub fn add_dead_end(&self, cause: &Fault) {
        self.asks
            .iter()
            .for_each(|ask| update(ask, |holders| holders.dead_ends.push(cause.clone())));
    }

    /// Notes that the message is a dead letter, for as long as the result lives.
    pub fn end(&self, cause: &Fault) -> DeadEnd {
        self.add_dead_end(cause);
        DeadEnd(self.asks.clone())
    }
}

impl Drop for Trail {
    fn drop(&mut self) {
        let leave = |holders: &mut Holders| {
            holders.trails -= 1;
            holders.detached -= usize::from(self.is_detached);
        };
        self.asks.iter().for_each(|ask| update(ask, leave));
        // An undone attempt must not write, or it could wake itself for ever.
        if self.is_detached && self.has_arrived {
            // A write has the asker look for a deadlock again, now that one can be certain.
            for ask in self.of_actors().filter(|ask| !ask.may_be_passed_on()) {
                let rewrite = move |tx: &Tx| {
                    ask.settle(tx, || Stage::Open(ask.route(tx).unwrap_or_default().to_vec()))
                };
                after_attempt(move || at_once(rewrite));
            }
        }
    }
}

/// The trail of a dead letter.
pub(super) struct DeadEnd(Vec<Weak<Ask>>);

impl Drop for DeadEnd {
    fn drop(&mut self) {
        for ask in self.0.iter().filter_map(Weak::upgrade) {
            // Dropped after the lock, since an error may hold a `Reply`.
            let _cause = lock(&ask.holders).dead_ends.pop();
        }
    }
}
