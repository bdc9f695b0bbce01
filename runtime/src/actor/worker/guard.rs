//! The conditions under which a worker runs an actor's own code.

use crate::actor::ask::Trail;
use crate::actor::behavior::Cut;
use crate::actor::scope::{self, Activity};
use crate::actor::{Exit, Fault};
use crate::util::catch;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use tokio::task::coop::unconstrained;
use tracing::Span;
use tvar_stm::{Retry, Tx, atomically};

/// Runs an actor's code with its panics caught, until it finishes or `cut` stops retrying.
pub(super) async fn guard<F: Future<Output = Result<(), Cut>>>(
    code: impl FnOnce() -> F,
    span: Option<&Span>,
    cut: impl Fn(&Tx) -> Result<Cut, Retry>,
) -> Result<(), Cut> {
    // Unconstrained, or code that uses up the task's budget in each poll could never be cut off.
    let (mut code, mut cut) = (pin!(Some(code())), pin!(unconstrained(atomically(cut))));
    let result = poll_fn(|cx| {
        let code = code.as_mut().as_pin_mut().expect("dropped only at the end");
        let poll = || {
            let _entered = span.map(Span::enter);
            code.poll(cx)
        };
        match catch(poll) {
            Ok(Poll::Pending) => cut.as_mut().poll(cx).map(Err),
            Ok(ready) => ready,
            Err(text) => Poll::Ready(Err(Cut::panicked(text))),
        }
    })
    .await;
    result.and(catch(|| code.set(None)).map_err(Cut::panicked))
}

/// Boxes a start or stop hook, so that it adds nothing to the size of an idle actor.
pub(super) fn hook(
    code: impl Future<Output = Exit>,
    time_is_up: impl Fn(&Tx) -> Result<(), Retry>,
) -> impl Future<Output = Exit> {
    Box::pin(async move {
        scope::begin(Activity::Hook, &mut Trail::default());
        let cut = move |tx: &Tx| time_is_up(tx).map(|()| Cut::TimedOut);
        let result = guard(|| async { code.await.map_err(Cut::failed) }, None, cut).await;
        scope::begin(Activity::Idle, &mut Trail::default());
        result.map_err(|cut| if let Cut::Failed(fault) = cut { *fault } else { Fault::TimedOut })
    })
}
