//! A drain gives `Ok` only if no work was lost.

use crate::bots::*;
use crate::probes::*;
use crate::support::*;
use std::future::pending;
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tvar::TVar;
use tvar::actor::{self, *};

/// Pipes `work` for each `true`, and counts the results.
fn piper(work: Duration, done: &TVar<u32>) -> Steps<bool> {
    let done = done.clone();
    steps(move |tx, &is_request: &bool, me| match is_request {
        true => Ok(drop(me.pipe_tx(tx, sleep(work), |_| false))),
        false => Ok(done.modify(tx, |done| *done += 1)),
    })
}

#[tokio::test(start_paused = true)]
async fn drain_finishes_piped_work_or_says_that_it_did_not() {
    for (work, expected) in [(SECOND, (5, "Ok(())")), (60 * SECOND, (0, "Err(TimedOut)"))] {
        let done = TVar::new(0);
        let store = actor::spawn(piper(work, &done));
        send_all(&store, [true; 5]);
        let exit = store.shutdown(Shutdown::Drain, 5 * SECOND).await;
        assert_eq!((done.load(), format!("{exit:?}").as_str()), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn drain_waits_neither_for_timers_nor_for_cancelled_work() {
    let (actor, start) = (actor::spawn_async(quick()), Instant::now());
    let timer = look(|tx| actor.tell_after_tx(tx, SECOND, 1));
    look(|tx| actor.pipe_tx(tx, pending::<()>(), |_| 2)).cancel();
    actor.shutdown(Shutdown::Drain, 60 * SECOND).await.unwrap();
    assert_eq!((timer.await, start.elapsed().as_secs()), (Ok(Err(TellError::Stopped(1))), 0));
}

#[tokio::test(start_paused = true)]
async fn drain_that_is_overtaken_or_comes_too_late_is_not_ok() {
    for way in 0..4 {
        let actor = actor::spawn_async(worker(SECOND));
        send_all(&actor, [1, 2, 3]);
        let interrupt = || match way % 2 {
            0 => actor.stop(),
            _ => drop(actor.shutdown(Shutdown::Now, 60 * SECOND)),
        };
        if way < 2 {
            interrupt();
            actor.until_ended().await.unwrap();
        }
        let drain = actor.shutdown(Shutdown::Drain, 60 * SECOND);
        interrupt();
        assert_matches!(drain.await, Err(Fault::Stopped));
    }
}

#[tokio::test(start_paused = true)]
async fn trees_drain_reports_work_lost_in_a_branch_whose_turn_has_not_come() {
    let root = Supervisor::spawn("root", Policy::default());
    let branch = root.add_supervisor("branch", Policy::default());
    let early = worker(SECOND).under(&branch, Spec::new("early", 8).restart(Restart::Transient));
    let last = worker(9 * SECOND).under(&root, Spec::new("last", 8));
    send_all(&early, [1, 2]);
    send_all(&last, [1]);
    let drain = root.shutdown(Shutdown::Drain, 60 * SECOND);
    early.stop();
    assert_matches!(drain.await, Err(Fault::Stopped));
}

#[tokio::test(start_paused = true)]
async fn drain_is_held_up_neither_by_the_restart_limit_nor_by_an_earlier_childs_backoff() {
    let tree = Supervisor::spawn("root", Policy::default().backoff(3600 * SECOND, 3600 * SECOND));
    let sink = quick().under(&tree, Spec::new("sink", 1));
    let next = sink.clone();
    let source = tree.add(Spec::new("source", 16), steps(move |tx, n, _| next.tell_tx(tx, *n)));
    send_all(&source, [0, 1].repeat(6));
    settle().await;
    tree.shutdown(Shutdown::Drain, SECOND).await.unwrap();
    assert_eq!((sink.stats().handled, sink.stats().dead_letters), (6, 6));
}

#[tokio::test(start_paused = true)]
async fn start_that_fails_in_a_drain_is_tried_again_and_reported_if_it_never_succeeds() {
    for (failures, expected) in [(2, "Ok(())"), (99, r#"Err(Failed("refused"))"#)] {
        let policy = Policy::default().restart_limit(99, SECOND).backoff(SECOND, SECOND);
        let (tree, tries) = (Supervisor::spawn("root", policy), TVar::new(0));
        let db = quick().on_start(move |_| {
            tries.store(tries.load() + 1);
            std::future::ready(if tries.load() > failures { Ok(()) } else { Err("refused".into()) })
        });
        send_all(&db.under(&tree, Spec::new("db", 8)), [1]);
        assert_eq!(format!("{:?}", tree.shutdown(Shutdown::Drain, 5 * SECOND).await), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn draining_child_neither_holds_up_nor_suffers_a_siblings_restart() {
    let tree = Supervisor::spawn("root", Policy::new(Strategy::RestForOne).stop_limit(SECOND));
    let sink = quick().under(&tree, Spec::new("sink", 1));
    let next = sink.clone();
    let source = bot(move |&mut n: &mut u32, _| {
        let next = next.clone();
        async move { Ok(next.tell(n).await?) }
    });
    let source = source.under(&tree, Spec::new("source", 8));
    settle().await;
    send_all(&source, 0..5);
    soon(source.shutdown(Shutdown::Drain, 3600 * SECOND)).await.unwrap();
    settle().await;
    assert_eq!((sink.stats().restarts, sink.stats().handled), (1, 4));
}

#[tokio::test(start_paused = true)]
async fn drain_whose_piped_work_is_cancelled_while_a_handler_finishes_is_not_ok() {
    let actor = actor::spawn_async(worker(SECOND));
    look(|tx| actor.pipe_tx(tx, pending::<()>(), |_| 2));
    send_all(&actor, [1]);
    let drain = actor.shutdown(Shutdown::Drain, 60 * SECOND);
    settle().await;
    drop(actor.shutdown(Shutdown::Now, 60 * SECOND));
    assert_matches!(drain.await, Err(Fault::Stopped));
}
