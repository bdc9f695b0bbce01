//! Start order, waiting for start-up, and supervisors of many children.

use crate::bots::*;
use crate::probes::*;
use crate::support::*;
use futures::FutureExt;
use std::collections::BTreeSet;
use std::future::{pending, ready};
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tvar::TVar;
use tvar::actor::{self, *};

/// An actor whose first `failures` starts fail.
fn flaky(failures: u32, log: &Log) -> Bot<u32> {
    let (tries, log) = (TVar::new(0), log.clone());
    quick().on_start(move |_| {
        let is_up = look(|tx| *tries.replace(tx, tries.get(tx) + 1)) >= failures;
        log.write(if is_up { "up" } else { "refused" }.into());
        ready(if is_up { Ok(()) } else { Err("refused".into()) })
    })
}

#[tokio::test(start_paused = true)]
async fn child_does_not_start_while_the_one_before_has_only_failed_to() {
    for strategy in [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne] {
        let (root, log) = (Supervisor::spawn("root", Policy::default()), Log::default());
        let branch = root.add_supervisor("branch", Policy::new(strategy).backoff(SECOND, SECOND));
        flaky(2, &log).under(&branch, Spec::new("db", 8));
        probes(&branch, ["a"], &log);
        probes(&root, ["b"], &log);
        sleep(10 * SECOND).await;
        assert_eq!(log.take(), "refused refused up +a +b");
    }
}

#[tokio::test(start_paused = true)]
async fn until_started_gives_the_error_then_the_success() {
    let (tree, log) =
        (Supervisor::spawn("root", Policy::default().backoff(SECOND, SECOND)), Log::default());
    let db = flaky(1, &log).under(
        &tree.add_supervisor("branch", Policy::default().backoff(SECOND, SECOND)),
        Spec::new("db", 8),
    );
    assert_matches!(tree.until_started(60 * SECOND).await, Err(Fault::Failed(_)));
    assert_matches!(db.until_started(60 * SECOND).await, Err(Fault::Failed(_)));
    sleep(2 * SECOND).await;
    db.until_started(SECOND).await.and(tree.until_started(SECOND).await).unwrap();
}

#[tokio::test(start_paused = true)]
async fn until_started_has_a_limit_and_knows_of_ends() {
    let stuck = actor::spawn_async(quick().on_start(|_| pending()));
    assert_matches!(stuck.until_started(SECOND).await, Err(Fault::TimedOut));
    let never_spawned = Spec::<u32>::new("a", 1).addr();
    assert_matches!(never_spawned.until_started(SECOND).await, Err(Fault::Stopped));
    let vain = actor::spawn_async(quick().on_start(|me| {
        let me = me.clone();
        async move { Ok(me.until_started(60 * SECOND).await?) }
    }));
    assert_matches!(vain.until_started(SECOND).await, Err(Fault::Deadlock));

    let tree = Supervisor::spawn("root", Policy::default());
    flaky(1, &Log::default()).under(&tree, Spec::new("once", 1).restart(Restart::Temporary));
    settle().await;
    assert_matches!(tree.until_started(SECOND).await, Err(Fault::Failed(_)));
    tree.until_started(SECOND).await.unwrap();
    tree.shutdown(Shutdown::Now, SECOND).await.unwrap();
    assert_matches!(tree.until_started(SECOND).await, Err(Fault::Stopped));
}

#[tokio::test(start_paused = true)]
async fn timers_and_watches_set_in_the_start_hook_end_with_that_run() {
    let (tree, other) = (Supervisor::spawn("root", Policy::default()), actor::spawn_async(quick()));
    let watched = other.clone();
    let actor = quick().on_start(move |me| {
        me.tell_every(SECOND, || 1);
        me.tell_after(SECOND, 1);
        me.watch(&watched, |_| 1);
        ready(Ok(()))
    });
    let actor = actor.under(&tree, Spec::new("poller", 8));
    actor.tell_after(SECOND, 1);
    send_all(&actor, [0; 3]);
    settle().await;
    other.stop();
    sleep(10 * SECOND + SECOND / 2).await;
    assert_eq!(actor.stats().handled, 10 + 1 + 1 + 1);
}

#[tokio::test(start_paused = true)]
async fn one_stop_of_a_pool_counts_once() {
    for strategy in [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne] {
        let tree = Supervisor::spawn("root", Policy::new(strategy).restart_limit(2, 60 * SECOND));
        let pool = quick().under(&tree, Spec::new("pool", 8).workers(4));
        for stops in 1..=3 {
            settle().await;
            pool.stop();
            settle().await;
            assert_eq!((has_ended(&pool), pool.stats().restarts), (stops == 3, 4 * stops.min(2)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn independent_children_start_and_stop_side_by_side() {
    const HOOK: Duration = Duration::from_millis(20);
    let (tree, start) =
        (Supervisor::spawn("root", Policy::new(Strategy::Independent)), Instant::now());
    let add = |_| {
        let child = quick().on_start(|_| sleep(HOOK).map(Ok)).on_stop(|| sleep(HOOK));
        child.under(&tree, Spec::new("connection", 1))
    };
    let children: Vec<_> = (0..1000).map(add).collect();
    tree.until_started(5 * SECOND).await.unwrap();
    tree.shutdown(Shutdown::Drain, 5 * SECOND).await.unwrap();
    assert_eq!(start.elapsed(), 2 * HOOK);
    assert!(children.iter().all(has_ended));
}

#[tokio::test(start_paused = true)]
async fn children_are_listed_in_order_until_they_end() {
    let tree = Supervisor::spawn("root", Policy::default().backoff(SECOND, SECOND));
    let pool = quick().under(&tree, Spec::new("pool", 1).workers(2));
    let [failing, leaving] =
        ["failing", "leaving"].map(|name| quick().under(&tree, Spec::new(name, 1)));
    tree.add_supervisor("branch", Policy::default());
    settle().await;
    send_all(&failing, [0]);
    leaving.shutdown(Shutdown::Now, SECOND).await.unwrap();
    settle().await;
    let children = look(|tx| tree.children(tx));
    let seen: Vec<_> = children.iter().map(|child| (child.name(), child.is_running())).collect();
    assert_eq!(seen, [("pool", true), ("failing", false), ("branch", true)]);
    assert_eq!((children[0].addr(), children[0].addr::<u8>()), (Some(pool), None));
    assert!(children[0].supervisor().is_none() && children[2].supervisor().is_some());
}

#[tokio::test(start_paused = true)]
async fn jitter_spreads_restarts_below_the_backoff() {
    let policy = Policy::new(Strategy::Independent).restart_limit(99, SECOND);
    let tree = Supervisor::spawn("root", policy.backoff(100 * SECOND, 100 * SECOND).jitter(0.5));
    let (log, start) = (Log::default(), Instant::now());
    let downtime = async |_| {
        let actor = probe("a", &log).under(&tree, Restart::Permanent);
        send_all(&actor, [Do::Fail]);
        actor.ask(Do::Answer).await.unwrap();
        start.elapsed().as_secs()
    };
    let times = BTreeSet::from_iter(futures::future::join_all((0..40).map(downtime)).await);
    assert!(times.len() > 10 && times.iter().all(|time| (50..=100).contains(time)), "{times:?}");
    assert!(panic_message(|| Policy::default().jitter(f64::NAN)).contains("from 0 to 1"));
}
