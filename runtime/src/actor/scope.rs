//! Which actor's code this task is running, so that a plain `tell` knows who is sending.

use super::Fault;
use super::ask::{Trail, Way};
use super::mailbox::Core;
use super::node::Node;
use crate::CancellationToken;
use std::cell::{Cell, RefCell};
use std::mem;
use std::sync::Arc;

// Boxed, because each poll moves it in and out.
tokio::task_local!(static SCOPE: Box<Scope>);

pub(super) struct Scope {
    pub actor: Arc<Core>,
    /// `None` in the task that delivers piped work.
    worker: Option<Arc<Node>>,
    pub activity: Cell<Activity>,
    /// That of the message being handled.
    pub trail: RefCell<Trail>,
    /// The trail as it was when a message was last handed back to this step.
    refused: RefCell<Trail>,
    /// During the start hook, what ends the timers that it sets.
    pub end_of_run: RefCell<Option<CancellationToken>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    /// Whatever the task waits for now does not keep the actor from its mail.
    Idle,
    Hook,
    /// Handling the message with this number.
    Message(u64),
}

/// Runs `work` in the name of `actor`.
pub(super) fn enter<F: Future>(
    actor: Arc<Core>,
    worker: Option<Arc<Node>>,
    work: F,
) -> impl Future<Output = F::Output> {
    let activity = Activity::Idle.into();
    let (trail, refused, end_of_run) = Default::default();
    SCOPE.scope(Box::new(Scope { actor, worker, activity, trail, refused, end_of_run }), work)
}

/// `None` outside an actor.
#[inline]
pub(super) fn with<R>(f: impl FnOnce(&Scope) -> R) -> Option<R> {
    SCOPE.try_with(|scope| f(scope)).ok()
}

/// Says what the worker does next, and swaps its `trail` for that of what it did before.
pub(super) fn begin(activity: Activity, trail: &mut Trail) {
    SCOPE.with(|scope| {
        scope.activity.set(activity);
        mem::swap(&mut *scope.trail.borrow_mut(), trail);
        if !scope.refused.borrow().is_empty() {
            forget_refusal(scope);
        }
    });
}

#[cold]
fn forget_refusal(scope: &Scope) {
    scope.refused.take();
}

#[inline(never)]
pub(super) fn is_entered() -> bool {
    with(|_| ()).is_some()
}

pub(super) fn is_inside(actor: &Core) -> bool {
    with(|scope| std::ptr::eq(&*scope.actor, actor)).unwrap_or(false)
}

/// Whether the caller is one of `actor`'s handlers or hooks.
pub(super) fn is_busy_in(actor: &Core) -> bool {
    is_inside(actor) && busy_worker().is_some()
}

/// The worker that a wait here would keep from its mail.
#[inline]
pub(super) fn busy_worker() -> Option<(Arc<Core>, Arc<Node>, Activity)> {
    with(|scope| match scope.activity.get() {
        Activity::Idle => None,
        activity => Some((scope.actor.clone(), scope.worker.clone()?, activity)),
    })?
}

/// The trail for a message that is sent now, or for work that is piped.
pub(super) fn trail(way: Way) -> Trail {
    with(|scope| scope.trail.borrow().fork(way)).unwrap_or_default()
}

/// Notes that a message that may hold a `Reply` has been handed back to the running step.
pub(super) fn note_refusal() {
    with(|scope| {
        let trail = scope.trail.borrow().fork(Way::Refused);
        scope.refused.replace(trail);
    });
}

/// Notes that the running step has failed. After `next.tell(message).await?` its error holds the
/// message, and exits and dead letters keep errors.
pub(super) fn note_failure(fault: &Fault) {
    if let Fault::Failed(error) = fault
        && size_of_val(&**error) >= size_of::<usize>()
    {
        with(|scope| {
            if !scope.actor.keeper().is_some_and(|keeper| keeper.is_answerable) {
                scope.refused.take().end(fault, false).keep_for_good();
            }
        });
    }
}
