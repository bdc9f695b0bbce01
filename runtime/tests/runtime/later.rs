use crate::probes::*;
use crate::support::*;
use std::future::pending;
use std::sync::Arc;
use tokio::time::sleep;
use tvar::actor::{self, *};
use tvar::{JoinError, Retry, TVar};

#[tokio::test(start_paused = true)]
async fn piped_work_reports_its_value_or_panic_only_if_committed() {
    let seen = TVar::new(vec![]);
    let actor = actor::spawn(collect(&seen));
    attempt(|tx| {
        actor.pipe_tx(tx, async { 0 }, |result| result);
        Err::<(), _>(Retry)
    });
    look(|tx| actor.pipe_tx(tx, async { 1 }, |result| result));
    look(|tx| actor.pipe_tx(tx, async { panic!("work") }, |result| result));
    settle().await;
    assert_eq!(seen.load(), [Ok(1), Err(JoinError::Panicked("work".into()))]);
}

#[tokio::test(start_paused = true)]
async fn actors_end_cancels_its_work_and_timers() {
    let (actor, held) = (actor::spawn(collect(&TVar::new(vec![]))), Arc::new(()));
    look(|tx| {
        let held = held.clone();
        actor.pipe_tx(tx, async move { (pending::<()>().await, held) }, |_| 0)
    });
    let delayed = actor.tell_after(3600 * SECOND, 1);
    actor.tell_every(3600 * SECOND, || 2);
    actor.stop();
    settle().await;
    assert_eq!((alive_tasks(), Arc::strong_count(&held)), (0, 1));
    assert_eq!(delayed.await, Ok(Err(TellError::Stopped(1))));
}

#[tokio::test(start_paused = true)]
async fn delayed_and_periodic_messages_keep_time_until_cancelled() {
    let seen = TVar::new(vec![]);
    let actor = actor::spawn(collect(&seen));
    actor.tell_after(25 * SECOND, "once");
    actor.tell_after(SECOND, "never").cancel();
    let ticker = actor.tell_every(10 * SECOND, || "tick");
    sleep(35 * SECOND).await;
    ticker.cancel();
    sleep(60 * SECOND).await;
    assert_eq!(seen.load(), ["tick", "tick", "once", "tick"]);
}
