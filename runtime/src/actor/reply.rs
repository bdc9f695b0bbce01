//! The answering end of an ask, and the two ways an answer travels.
//!
//! A transaction that waits for an answer needs it in a variable. A plain `await` does not, and a
//! slot with a waker costs far less than making a variable and parking on it.

use super::gate::Gate;
use super::{Fault, scope};
use crate::util::{at_once, lock, not_in_transaction};
use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll, Waker};
use tvar_stm::{Retry, TVar, Tx, after_attempt};

/// The handle inside a message with which an actor answers an ask.
///
/// Clone it to answer later or to pass the question on. The first answer counts. If every copy is
/// dropped unused, the asker gets [`Fault::Unanswered`].
pub struct Reply<T>(Arc<Exchange<T>>);

impl<T: Send + 'static> Reply<T> {
    /// Answers now.
    #[track_caller]
    pub fn send(&self, value: T) {
        not_in_transaction("Reply::send", "send_tx");
        self.0.settle(Ok(value));
    }

    /// Answers when the transaction commits.
    pub fn send_tx(&self, tx: &Tx, value: T) {
        match &self.0.route {
            Route::Variable(variable) => variable.answer(tx, value),
            Route::Slot(_) => {
                // A counted copy, so that the ask is not given up before the hook has run.
                let reply = self.copy();
                tx.after_commit(move || reply.0.settle(Ok(value)));
            }
        }
    }
}

impl<T> Reply<T> {
    fn copy(&self) -> Self {
        self.0.replies.fetch_add(1, Relaxed);
        Self(self.0.clone())
    }
}

impl<T> Clone for Reply<T> {
    fn clone(&self) -> Self {
        drop(scope::with(|scope| scope.forwarding.replace((self.0.erase)(self.0.clone()))));
        self.copy()
    }
}

impl<T> Drop for Reply<T> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.settled.load(Relaxed) && self.0.replies.fetch_sub(1, AcqRel) == 1 {
            let ask = (self.0.erase)(self.0.clone());
            after_attempt(move || ask.fail(&Fault::Unanswered));
        }
    }
}

impl<T> fmt::Debug for Reply<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}

/// What the two ends of an ask share.
pub(super) struct Exchange<T> {
    route: Route<T>,
    /// Copies of the `Reply`. No longer kept up once `settled`.
    replies: AtomicUsize,
    /// Set when a slot is filled, to save work on an ask that is over.
    settled: AtomicBool,
    /// Lets `Clone` and `Drop`, and so users' types, do without bounds on `T`.
    erase: fn(Arc<Self>) -> Arc<dyn Asked>,
}

enum Route<T> {
    Slot(Mutex<Slot<T>>),
    Variable(Variable<T>),
}

struct Slot<T> {
    outcome: Option<Result<T, Box<Fault>>>,
    waker: Option<Waker>,
    /// The message has been handled and the answer is still to come.
    deferred: bool,
}

/// What an asker finds in its slot.
pub(super) enum Found<T> {
    Outcome(Result<T, Fault>),
    /// The reply handle has been kept or passed on, so the actor's end has to be watched too.
    Deferred,
}

impl<T: Send + 'static> Exchange<T> {
    #[inline]
    pub fn with_slot() -> (Arc<Self>, Reply<T>) {
        // With diagnostics, every asker parks on a variable and so shows in the report.
        let slot = Slot { outcome: None, waker: None, deferred: cfg!(feature = "diagnostics") };
        Self::open(Route::Slot(Mutex::new(slot)))
    }

    pub fn with_variable() -> (Arc<Self>, Reply<T>) {
        let variable = Variable { stage: TVar::new(Stage::Open), fault: OnceLock::new() };
        Self::open(Route::Variable(variable))
    }

    #[inline]
    fn open(route: Route<T>) -> (Arc<Self>, Reply<T>) {
        let (replies, settled) = (AtomicUsize::new(1), AtomicBool::new(false));
        let exchange = Arc::new(Self { route, replies, settled, erase: |exchange| exchange });
        (exchange.clone(), Reply(exchange))
    }

    /// Keeps the waker unless it gives an outcome.
    #[inline]
    pub fn poll_slot(&self, cx: &Context<'_>) -> Poll<Found<T>> {
        let Route::Slot(slot) = &self.route else { unreachable!("asked with a slot") };
        let waker = (!self.settled.load(Relaxed)).then(|| cx.waker().clone());
        let mut slot = lock(slot);
        if let Some(outcome) = slot.outcome.take() {
            return Poll::Ready(Found::Outcome(outcome.map_err(|fault| *fault)));
        }
        let (_replaced, deferred) = (std::mem::replace(&mut slot.waker, waker), slot.deferred);
        drop(slot);
        if deferred { Poll::Ready(Found::Deferred) } else { Poll::Pending }
    }

    /// Retries until the answer has come or cannot come.
    pub fn read_variable<'t>(
        &self,
        tx: &'t Tx,
        actor: &Gate,
    ) -> Result<Result<&'t Mutex<Option<T>>, Fault>, Retry> {
        let Route::Variable(Variable { stage, fault }) = &self.route else {
            unreachable!("asked with a variable")
        };
        match stage.read(tx) {
            Stage::Answered(value) => Ok(Ok(value)),
            Stage::Failed => Ok(Err(*fault.get().expect("set before `Failed`").clone())),
            Stage::Open if actor.has_ended(tx) => Ok(Err(Fault::Stopped)),
            Stage::Open | Stage::Claimed => Err(Retry),
        }
    }

    #[inline]
    fn settle(&self, outcome: Result<T, Box<Fault>>) {
        let mut slot = match &self.route {
            Route::Slot(slot) => lock(slot),
            Route::Variable(variable) => return variable.settle(outcome),
        };
        if !self.settled.load(Relaxed) {
            self.settled.store(true, Relaxed);
            slot.outcome = Some(outcome);
            let waker = slot.waker.take();
            drop(slot);
            waker.into_iter().for_each(Waker::wake);
        }
    }
}

/// An ask, whatever the type of its answer.
pub(super) trait Asked: Send + Sync {
    /// Ends the wait, unless it has ended.
    fn fail(&self, fault: &Fault);

    /// Says that the message has been handled and dropped. Until then the mailbox would fail the
    /// ask at the actor's end; from now on the asker has to look out for that itself.
    fn handled(&self);
}

impl<T: Send + 'static> Asked for Exchange<T> {
    fn fail(&self, fault: &Fault) {
        self.settle(Err(Box::new(fault.clone())));
    }

    fn handled(&self) {
        if let (Route::Slot(slot), false) = (&self.route, self.settled.load(Relaxed)) {
            let mut slot = lock(slot);
            slot.deferred = true;
            let waker = slot.waker.take();
            drop(slot);
            waker.into_iter().for_each(Waker::wake);
        }
    }
}

struct Variable<T> {
    stage: TVar<Stage<T>>,
    /// Kept out of `stage`, which is then cheap to write whenever `T` is.
    fault: OnceLock<Box<Fault>>,
}

enum Stage<T> {
    Open,
    /// An outcome from outside a transaction has won, and is about to be stored.
    Claimed,
    /// The option lets the asker move the value out.
    Answered(Mutex<Option<T>>),
    Failed,
}

impl<T: Send + 'static> Variable<T> {
    fn answer(&self, tx: &Tx, value: T) {
        self.advance(tx, Stage::Answered(Mutex::new(Some(value))));
    }

    /// Claims first, because an attempt that had to run again would have used up the value.
    fn settle(&self, outcome: Result<T, Box<Fault>>) {
        if at_once(|tx| self.advance(tx, Stage::Claimed)) {
            self.stage.store(match outcome {
                Ok(value) => Stage::Answered(Mutex::new(Some(value))),
                Err(fault) => {
                    self.fault.get_or_init(|| fault);
                    Stage::Failed
                }
            });
        }
    }

    /// Tells whether the ask was still open.
    fn advance(&self, tx: &Tx, stage: Stage<T>) -> bool {
        let open = matches!(self.stage.read(tx), Stage::Open);
        if open {
            self.stage.write(tx, stage);
        }
        open
    }
}
