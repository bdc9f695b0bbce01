//! Every stop has a limit, no bad exit is hidden, and a mailbox closes when its end is final.

use crate::bots::*;
use crate::probes::*;
use crate::support::*;
use std::future::pending;
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tvar::TVar;
use tvar::actor::{self, *};

fn stopping_for(time: Duration, name: &'static str, log: &Log) -> Probe {
    Probe { stop_takes: time, ..probe(name, log) }
}

#[tokio::test(start_paused = true)]
async fn stop_hook_that_hangs_is_cut_off_whatever_began_the_stop() {
    for way in 0..3 {
        let (start, log) = (Instant::now(), Log::default());
        let actor = actor::spawn_async(stopping_for(Duration::MAX, "a", &log));
        let end = actor.until_ended();
        match way {
            0 => actor.stop(),
            1 => send_all(&actor, [Do::Fail]),
            _ => drop(actor),
        }
        soon(end).await.unwrap_err();
        assert_eq!(start.elapsed(), 5 * SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn stop_cuts_off_a_handler_even_if_it_uses_up_its_budget() {
    let busy = bot(|(): &mut (), _| async {
        loop {
            tokio::time::advance(SECOND / 10).await;
            while tokio::task::coop::has_budget_remaining() {
                tokio::task::consume_budget().await;
            }
        }
    });
    let actor = Spec::new("busy", 1).stop_limit(SECOND).spawn_async(busy);
    send_all(&actor, [()]);
    settle().await;
    actor.stop();
    assert_matches!(soon(actor.until_ended()).await, Err(Fault::TimedOut));
}

#[tokio::test(start_paused = true)]
async fn each_child_has_its_own_limit_when_the_supervisor_gives_up() {
    for is_root in [true, false] {
        let policy = Policy::default().restart_limit(0, SECOND).stop_limit(3 * SECOND);
        let (root, log) = (Supervisor::spawn("root", policy.clone()), Log::default());
        let tree = if is_root { root.clone() } else { root.add_supervisor("branch", policy) };
        let [first, ..] = ["a", "b", "c", "d"]
            .map(|name| stopping_for(2 * SECOND, name, &log).under(&tree, Restart::Permanent));
        settle().await;
        send_all(&first, [Do::Fail]);
        assert_matches!(root.until_ended().await, Err(Fault::TooManyRestarts(_)));
        assert_eq!(log.take(), "+a +b +c +d -a -d -c -b");
    }
}

#[tokio::test(start_paused = true)]
async fn hooks_that_hang_do_not_use_up_the_time_of_the_others() {
    let (tree, log) = (Supervisor::spawn("root", Policy::default()), Log::default());
    for (name, time) in [("a", SECOND), ("b", Duration::MAX), ("c", Duration::MAX)] {
        stopping_for(time, name, &log).under(&tree, Restart::Permanent);
    }
    settle().await;
    assert_matches!(tree.shutdown(Shutdown::Now, 10 * SECOND).await, Err(Fault::TimedOut));
    assert_eq!(log.take(), "+a +b +c -a");
}

#[tokio::test(start_paused = true)]
async fn shutdowns_limit_replaces_the_default_but_not_the_actors_own() {
    for (own, seconds) in [(None, 20), (Some(2 * SECOND), 2)] {
        let spec = own.into_iter().fold(Spec::new("a", 1), Spec::stop_limit);
        let (actor, start) =
            (spec.spawn_async(quick().on_stop(|| sleep(20 * SECOND))), Instant::now());
        assert_eq!(actor.shutdown(Shutdown::Now, 60 * SECOND).await.is_ok(), own.is_none());
        assert_eq!(start.elapsed(), seconds * SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_from_a_plain_thread_gets_its_whole_limit_on_paused_time() {
    let tree = Supervisor::spawn("root", Policy::default());
    let actors =
        [actor::spawn_async(worker(SECOND)), worker(SECOND).under(&tree, Spec::new("a", 1))];
    sleep(3600 * SECOND).await;
    actors.iter().for_each(|actor| send_all(actor, [1]));
    let order = || {
        (
            actors[0].shutdown(Shutdown::Drain, 60 * SECOND),
            tree.shutdown(Shutdown::Drain, 60 * SECOND),
        )
    };
    let (alone, tree) = std::thread::scope(|threads| threads.spawn(order).join().unwrap());
    alone.await.and(tree.await).unwrap();
}

#[tokio::test(start_paused = true)]
async fn bad_exit_of_a_worker_is_not_hidden_by_a_later_good_one() {
    for is_shutdown in [true, false] {
        let (tree, is_first) = (Supervisor::spawn("root", Policy::default()), TVar::new(true));
        let pool = quick().on_stop(move || {
            let panics = look(|tx| *is_first.replace(tx, false));
            async move {
                assert!(!panics, "flush");
                sleep(SECOND).await;
            }
        });
        let pool = pool.under(&tree, Spec::new("pool", 1).workers(3).restart(Restart::Transient));
        settle().await;
        if is_shutdown {
            drop(pool.shutdown(Shutdown::Drain, 60 * SECOND))
        } else {
            pool.stop()
        }
        assert_matches!(pool.until_ended().await, Err(Fault::Panicked(_)));
    }
}

#[tokio::test(start_paused = true)]
async fn mailbox_closes_as_soon_as_the_end_is_final() {
    let is_refused = |actor: &Addr<u32>| actor.try_tell(9) == Err(TellError::Stopped(9));
    let tree = Supervisor::spawn("root", Policy::default().restart_limit(0, SECOND));
    let lingering =
        |restart| quick().on_stop(pending).under(&tree, Spec::new("a", 8).restart(restart));
    let failing = quick().under(&tree, Spec::new("failing", 8));
    let [temporary, transient, _slow] =
        [Restart::Temporary, Restart::Transient, Restart::Permanent].map(lingering);
    let alone = actor::spawn_async(worker(SECOND));
    send_all(&alone, [1]);
    settle().await;
    alone.stop();
    assert!(is_refused(&alone));

    send_all(&temporary, [0]);
    transient.stop();
    send_all(&failing, [0]);
    settle().await;
    assert!([&temporary, &transient, &failing].into_iter().all(is_refused));
    assert!(!has_ended(&temporary));
}

#[test]
fn runtime_without_timers_can_stop_an_actor_whose_hook_waits() {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let actor = actor::spawn_async(quick().on_stop(tokio::task::yield_now));
        actor.stop();
        actor.until_ended().await.unwrap();
    });
}
