//! Which actor's code this thread is running, so that a plain `tell` knows who is sending.

use super::gate::Gate;
use super::jam;
use super::reply::Asked;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::Arc;

thread_local! {
    /// Empty between polls, so it needs no destructor, which every access would have to check for.
    static CURRENT: ManuallyDrop<Cell<Option<Box<Scope>>>> =
        const { ManuallyDrop::new(Cell::new(None)) };
}

/// A worker's identity. It moves into the thread for each poll, which touches no reference count.
pub(super) struct Scope {
    pub gate: Arc<Gate>,
    /// The ask whose `Reply` was cloned last: the next message sent is taken to carry it.
    pub forwarding: Option<Arc<dyn Asked>>,
    has_waits: bool,
}

impl Scope {
    pub fn new(gate: Arc<Gate>) -> Box<Self> {
        Box::new(Self { gate, forwarding: None, has_waits: false })
    }

    /// Gives the worker's mailbox, and the number that its waits are recorded under.
    pub fn begin_wait(&mut self) -> (Arc<Gate>, usize) {
        self.has_waits = true;
        (self.gate.clone(), self.id())
    }

    #[inline]
    pub fn end_waits(&mut self) {
        if self.has_waits {
            self.has_waits = false;
            jam::end_waits(&self.gate, self.id());
        }
    }

    fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

/// Runs `poll`, which must not panic, as the worker that owns `scope`.
/// Waits that still hold are recorded anew by each poll.
#[inline(always)]
pub(super) fn enter<R>(scope: &mut Option<Box<Scope>>, poll: impl FnOnce() -> R) -> R {
    if let Some(scope) = scope {
        scope.end_waits();
    }
    swap_current(scope);
    let result = poll();
    swap_current(scope);
    if let Some(scope) = scope.as_mut().filter(|scope| scope.forwarding.is_some()) {
        scope.forwarding = None;
    }
    result
}

/// `None` outside an actor.
#[inline]
pub(super) fn with<R>(f: impl FnOnce(&mut Scope) -> R) -> Option<R> {
    let mut scope = CURRENT.with(|current| current.take())?;
    let result = f(&mut scope);
    CURRENT.with(|current| current.set(Some(scope)));
    Some(result)
}

#[inline(always)]
pub(super) fn swap_current(scope: &mut Option<Box<Scope>>) {
    CURRENT.with(|current| current.swap(Cell::from_mut(scope)));
}

#[inline]
pub(super) fn is_inside(gate: &Arc<Gate>) -> bool {
    with(|scope| Arc::ptr_eq(&scope.gate, gate)).unwrap_or(false)
}
