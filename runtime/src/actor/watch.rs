//! The conditions under which a worker runs an actor's own code.

use super::behavior::Verdict;
use super::control::{Control, Order, Orders, Timer};
use super::gate::Gate;
use super::scope::{self, Scope};
use super::{Exit, Fault};
use crate::util::catch;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use tokio::time::Instant;
use tracing::Span;

#[cold]
pub(super) fn panicked(message: String) -> Box<Fault> {
    Box::new(Fault::Panicked(message))
}

/// Polls an actor's code: as that actor, with panics caught, and within the orders' time limit.
pub(super) struct Watch {
    pub orders: Orders,
    timer: Timer,
    scope: Option<Box<Scope>>,
}

impl Watch {
    pub fn new(control: Arc<Control>, gate: Arc<Gate>) -> Self {
        Self {
            orders: Orders::new(control),
            timer: Timer::default(),
            scope: Some(Scope::new(gate)),
        }
    }

    #[inline(always)]
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        code: Pin<&mut impl Future<Output = Verdict>>,
        span: Option<&Span>,
        limit: impl Fn(&Order) -> Instant,
    ) -> Poll<Verdict> {
        let polled = scope::enter(&mut self.scope, || {
            catch(|| {
                let _entered = span.map(Span::enter);
                code.poll(cx)
            })
        });
        let exit = match polled {
            Ok(Poll::Ready(exit)) => exit,
            Err(message) => Err(panicked(message)),
            Ok(Poll::Pending) => {
                self.orders.refresh(cx);
                if !self.timer.has_come(self.orders.limit(limit), cx) {
                    return Poll::Pending;
                }
                Err(Box::new(Fault::TimedOut))
            }
        };
        self.end_waits();
        Poll::Ready(exit)
    }

    /// Boxes the hook, so that it adds nothing to the size of an idle actor.
    pub fn hook(
        &mut self,
        hook: impl Future<Output = Exit>,
        limit: impl Fn(&Order) -> Instant + Copy,
    ) -> impl Future<Output = Exit> {
        let mut hook = Box::pin(async { Ok(hook.await?) });
        poll_fn(move |cx| self.poll(cx, hook.as_mut(), None, limit).map_err(|fault| *fault))
    }

    #[inline]
    pub fn end_waits(&mut self) {
        self.scope.iter_mut().for_each(|scope| scope.end_waits());
    }
}
