//! Cycles of waits that go through `shutdown` and `until_ended`.

use crate::bots::*;
use crate::support::*;
use futures::FutureExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tokio::time::{Instant, sleep, timeout};
use tvar::actor::{self, *};

const LIMIT: Duration = Duration::from_secs(60);

/// Waits for `end` after `pause`, and answers with what that gave.
fn awaits<F: Future<Output = Exit> + Send + 'static>(
    pause: Duration,
    end: impl Fn() -> F + Clone + Send + Sync + 'static,
) -> Bot<Option<Reply<Exit>>> {
    bot(move |reply: &mut Option<Reply<Exit>>, _| {
        let (reply, end) = (reply.take(), end.clone());
        async move {
            if let Some(reply) = reply {
                sleep(pause).await;
                reply.send(end().await);
            }
            Ok(())
        }
    })
}

#[tokio::test(start_paused = true)]
async fn drain_of_an_actor_or_tree_that_sends_to_the_full_mailbox_of_its_awaiter_loses_nothing() {
    for (is_tree, drain_at) in [(false, 0), (false, 9), (true, 0), (true, 9)] {
        let (manager, tree) =
            (Spec::new("manager", 1), Supervisor::spawn("root", Policy::default()));
        let reports = manager.addr();
        let worker = bot(move |(): &mut (), _| {
            let reports = reports.clone();
            sleep(SECOND).then(|()| async move { Ok(reports.tell(None).await?) })
        });
        let worker =
            worker.under(&tree.add_supervisor("branch", Policy::default()), Spec::new("worker", 8));
        (0..5).for_each(|_| worker.try_tell(()).unwrap());
        let drained = worker.clone();
        let manager = manager.spawn_async(awaits(drain_at * SECOND, move || match is_tree {
            true => tree.shutdown(Shutdown::Drain, LIMIT).boxed(),
            false => drained.shutdown(Shutdown::Drain, LIMIT).boxed(),
        }));
        soon(manager.ask(Some)).await.unwrap().unwrap();
        assert_eq!(worker.stats().handled, 5);
    }
}

#[tokio::test(start_paused = true)]
async fn cycle_of_an_ask_and_an_end_fails_the_wait_that_closes_it() {
    for is_ask_last in [false, true] {
        let (start, worker) = (Instant::now(), Spec::new("worker", 1));
        let ending = worker.addr();
        let is_first = Arc::new(AtomicBool::new(true));
        let manager = awaits(2 * SECOND, move || match is_first.swap(false, Relaxed) {
            true => ending.shutdown(Shutdown::Drain, LIMIT).boxed(),
            false => async { Ok(()) }.boxed(),
        });
        let manager = actor::spawn_async(manager);
        let asked = manager.clone();
        let worker =
            worker.spawn_async(awaits(if is_ask_last { 3 * SECOND } else { SECOND }, move || {
                let asked = asked.clone();
                async move {
                    match asked.ask(Some).await {
                        Err(AskError::NoAnswer(fault)) => Err(fault),
                        answer => answer.map(drop).map_err(|_| Fault::Stopped),
                    }
                }
            }));
        let (ask, end) = soon(async { tokio::join!(worker.ask(Some), manager.ask(Some)) }).await;
        let (closer, other) = if is_ask_last { (ask, end) } else { (end, ask) };
        assert!(matches!((closer, other), (Ok(Err(Fault::Deadlock)), Ok(Ok(())))));
        assert!(start.elapsed() < LIMIT);
    }
}

#[tokio::test(start_paused = true)]
async fn of_two_actors_that_await_each_others_end_the_second_fails() {
    let (first, second) = (Spec::new("first", 1), Spec::new("second", 1));
    let (to_first, to_second) = (first.addr(), second.addr());
    let first = first.spawn_async(awaits(SECOND, move || to_second.until_ended()));
    let second = second.spawn_async(awaits(2 * SECOND, move || to_first.until_ended()));
    let closer = second.ask(Some).inspect(|_| second.stop());
    let exits = soon(async { tokio::join!(first.ask(Some), closer) }).await;
    assert!(matches!(exits, (Ok(Ok(())), Ok(Err(Fault::Deadlock)))), "{exits:?}");
}

#[tokio::test(start_paused = true)]
async fn wait_for_an_end_that_was_given_up_is_part_of_no_cycle() {
    let (first, second) = (Spec::new("first", 1), Spec::new("second", 1));
    let (to_first, to_second) = (first.addr(), second.addr());
    let give_up = move || timeout(SECOND, to_second.until_ended()).then(|_| sleep(LIMIT)).map(Ok);
    let first = first.spawn_async(awaits(SECOND, give_up));
    let second =
        second.spawn_async(awaits(3 * SECOND, move || to_first.shutdown(Shutdown::Drain, LIMIT)));
    let exits = soon(async { tokio::join!(first.ask(Some), second.ask(Some)) }).await;
    assert!(matches!(exits, (Ok(Ok(())), Ok(Ok(())))), "{exits:?}");
}
