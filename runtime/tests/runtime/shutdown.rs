use crate::bots::{bot, quick};
use crate::probes::*;
use crate::support::*;
use std::time::Duration;
use tokio::time::Instant;
use tvar::actor::{self, *};
use tvar::{TVar, check, spawn, try_atomically};

fn tree(policy: Policy) -> (Supervisor, Log, DeadLetters) {
    let dead = DeadLetters::new(99);
    (Supervisor::spawn("root", policy.dead_letters(&dead)), Log::default(), dead)
}

#[tokio::test(start_paused = true)]
async fn drain_goes_in_reverse_so_a_pipeline_empties() {
    let (tree, log, _) = tree(Policy::default());
    let sink = Probe { stop_takes: SECOND, ..probe("a", &log) }.under(&tree, Restart::Permanent);
    let [source] = probes(&tree.add_supervisor("branch", Policy::default()), ["b"], &log);
    send_all(&source, [Do::Sleep(SECOND), Do::Pass(sink.clone(), 1)]);
    tree.shutdown(Shutdown::Drain, 60 * SECOND).await.unwrap();
    assert_matches!(log.take().as_str(), "+a +b a1 -b -a" | "+a +b -b a1 -a");
    assert_matches!(sink.try_tell(Do::Note(2)), Err(TellError::Stopped(Do::Note(2))));
    assert!(has_ended(&probes(&tree, ["late"], &log)[0]));
    let late = tree.add_supervisor("late", Policy::default());
    assert!(attempt(|tx| late.ended(tx)).is_some());
    settle().await;
    assert_eq!(alive_tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn stop_now_finishes_the_message_in_hand_and_reports_the_rest() {
    let (tree, log, dead) = tree(Policy::default());
    let [a] = probes(&tree, ["a"], &log);
    send_all(&a, [Do::Sleep(SECOND), Do::Note(1)]);
    settle().await;
    tree.shutdown(Shutdown::Now, 60 * SECOND).await.unwrap();
    assert_eq!((log.take().as_str(), a.stats().handled), ("+a -a", 1));
    assert_eq!(read_dead::<Do>(&dead), ["Note(1): Stopped"]);
}

#[tokio::test(start_paused = true)]
async fn limit_cuts_off_handlers_and_stop_hooks_still_run() {
    let (tree, log, dead) = tree(Policy::default());
    let never = TVar::new(false);
    let waiter =
        tree.add(Spec::new("waiter", 4), steps(move |tx, _, _| Ok(check(*never.read(tx))?)));
    let [a, b] = probes(&tree, ["a", "b"], &log);
    send_all(&waiter, [Do::Note(0)]);
    send_all(&b, [Do::Hang, Do::Note(1)]);
    let start = Instant::now();
    assert_matches!(tree.shutdown(Shutdown::Drain, SECOND).await, Err(Fault::TimedOut));
    assert_eq!((start.elapsed(), log.take().as_str()), (SECOND, "+a +b -b -a"));
    assert_eq!(read_dead::<Do>(&dead), ["Hang: TimedOut", "Note(1): Stopped", "Note(0): TimedOut"]);
    end_of(&a).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn hooks_that_hang_take_twice_the_limit_at_most() {
    for (count, seconds) in [(1, 1), (5, 2)] {
        let (tree, log, _) = tree(Policy::default());
        for _ in 0..count {
            Probe { stop_takes: Duration::MAX, ..probe("a", &log) }
                .under(&tree, Restart::Permanent);
        }
        settle().await;
        let start = Instant::now();
        assert_matches!(tree.shutdown(Shutdown::Now, SECOND).await, Err(Fault::TimedOut));
        assert_eq!(start.elapsed(), seconds * SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn start_hook_that_hangs_does_not_outlast_the_limit() {
    let (tree, log, dead) = tree(Policy::default());
    Probe { start_takes: Duration::MAX, ..probe("a", &log) }.under(&tree, Restart::Permanent);
    send_all(&probes(&tree, ["b"], &log)[0], [Do::Note(1)]);
    assert_matches!(tree.shutdown(Shutdown::Drain, SECOND).await, Err(Fault::TimedOut));
    assert_eq!(read_dead::<Do>(&dead), ["Note(1): Stopped"]);
}

#[tokio::test(start_paused = true)]
async fn drain_goes_on_through_failures_and_backoff() {
    let (tree, log, dead) = tree(Policy::default().backoff(3600 * SECOND, 3600 * SECOND));
    let [a] = probes(&tree, ["a"], &log);
    send_all(&a, [Do::Fail, Do::Note(1), Do::Panic, Do::Note(2)]);
    settle().await;
    tree.shutdown(Shutdown::Drain, SECOND).await.unwrap();
    assert_eq!(log.take(), "+a -a +a a1 -a +a a2 -a");
    assert_eq!(look(|tx| dead.total(tx)), 2);
}

#[tokio::test(start_paused = true)]
async fn draining_actor_may_send_to_itself_and_waiting_senders_get_their_message_back() {
    let spec = Spec::new("countdown", 1);
    let actor = spec.addr();
    send_all(&actor, [5]);
    let to = actor.clone();
    let sender = spawn(async move { to.tell(9).await });
    settle().await;
    let end = actor.shutdown(Shutdown::Drain, SECOND);
    assert_eq!(sender.await, Ok(Err(TellError::Stopped(9))));
    spec.spawn(steps(|tx, n: &u8, me| n.checked_sub(1).map_or(Ok(()), |n| me.tell_tx(tx, n))));
    end.await.unwrap();
    assert_eq!(actor.stats().handled, 6);
}

#[tokio::test(start_paused = true)]
async fn second_order_hastens_the_first() {
    let actor = actor::spawn_async(probe("a", &Log::default()));
    send_all(&actor, [Do::Hang]);
    let (start, patient) = (Instant::now(), actor.shutdown(Shutdown::Drain, Duration::MAX));
    settle().await;
    drop(actor.shutdown(Shutdown::Now, SECOND));
    drop(actor.shutdown(Shutdown::Drain, 60 * SECOND));
    assert_matches!(patient.await, Err(Fault::TimedOut));
    assert_eq!(start.elapsed().as_secs(), 1);
}

#[test]
fn send_that_commits_just_before_the_end_is_reported_before_the_end_shows() {
    let dead = DeadLetters::new(4);
    let spec = Spec::new("a", 4).dead_letters(&dead);
    let (actor, spec) = (spec.addr(), std::rc::Rc::new(std::cell::Cell::new(Some(spec))));
    let send = try_atomically(|tx| {
        let (spec, dead) = (spec.clone(), dead.clone());
        tx.after_commit(move || {
            drop(spec.take());
            assert_eq!(look(|tx| dead.len(tx)), 1);
        });
        actor.tell_tx(tx, 1)
    });
    send.wait().unwrap();
    assert!(has_ended(&actor));
    assert_eq!(read_dead::<i32>(&dead), ["1: Stopped"]);
}

#[test]
fn runtime_shutdown_accounts_for_everything() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (tree, actor, dead, answer) = runtime.block_on(async {
        tokio::time::pause();
        let (tree, log, dead) = tree(Policy::default());
        let [a] = probes(&tree, ["a"], &log);
        send_all(&a, [Do::Hang]);
        let answer = try_atomically(|tx| a.ask_tx(tx, Do::Answer)).await.unwrap();
        settle().await;
        (tree, a, dead, answer)
    });
    drop(runtime);
    assert_matches!(attempt(|tx| answer.get(tx)), Some(Err(Fault::Stopped)));
    assert_matches!(attempt(|tx| tree.ended(tx)), Some(Err(Fault::Stopped)));
    assert!(has_ended(&actor));
    assert_eq!(read_dead::<Do>(&dead), ["Hang: Stopped", "Answer(Reply { .. }): Stopped"]);
}

/// Enough for a worker to take them all at once.
const BACKLOG: u32 = 40;

fn notes(numbers: std::ops::Range<u32>) -> impl Iterator<Item = Do> {
    numbers.map(Do::Note)
}

fn stopped_notes(numbers: std::ops::Range<u32>) -> Vec<String> {
    notes(numbers).map(|note| format!("{note:?}: Stopped")).collect()
}

#[tokio::test(start_paused = true)]
async fn backlog_keeps_its_order_through_a_restart_and_is_reported_on_a_stop() {
    let (tree, log, dead) = tree(Policy::default());
    let probe = probe("a", &log);
    let a = tree.add_async(Spec::new("a", 99), move || probe.clone());
    send_all(&a, [Do::Note(0), Do::Sleep(SECOND), Do::Fail, Do::Note(1), Do::Sleep(9 * SECOND)]);
    send_all(&a, notes(2..BACKLOG));
    settle().await;
    send_all(&a, notes(BACKLOG..BACKLOG + 2));
    tokio::time::sleep(5 * SECOND).await;
    tree.shutdown(Shutdown::Now, 60 * SECOND).await.unwrap();
    assert_eq!(log.take(), "+a a0 -a +a a1 -a");
    assert_eq!(read_dead::<Do>(&dead)[1..], stopped_notes(2..BACKLOG + 2));
}

#[test]
fn backlog_is_reported_when_the_runtime_is_dropped() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let dead = DeadLetters::new(99);
    let _actor = runtime.block_on(async {
        let spec = Spec::new("a", 99).dead_letters(&dead);
        send_all(&spec.addr(), [Do::Hang].into_iter().chain(notes(0..BACKLOG)));
        let actor = spec.spawn_async(probe("a", &Log::default()));
        tokio::task::yield_now().await;
        actor
    });
    drop(runtime);
    assert_eq!(read_dead::<Do>(&dead)[1..], stopped_notes(0..BACKLOG));
}

#[tokio::test(start_paused = true)]
async fn reporting_a_long_mailbox_lets_other_tasks_run() {
    let actor = Spec::new("long", 2000).spawn_async(quick());
    settle().await;
    (0..2000).for_each(|n| actor.try_tell(n).unwrap());
    let shutdown = actor.shutdown(Shutdown::Now, SECOND);
    while actor.stats().dead_letters == 0 {
        tokio::task::yield_now().await;
    }
    assert!(actor.stats().dead_letters < 2000);
    _ = shutdown.await;
    assert_eq!(actor.stats().dead_letters, 2000);
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_keeps_asking_itself_can_be_cut_off() {
    let actor = actor::spawn_async(bot(|_: &mut Option<Reply<()>>, me| {
        let me = me.clone();
        async move {
            let mut asks = 0..1000;
            let ask_on = async { while asks.next().is_some() && me.ask(Some).await.is_err() {} };
            Ok(assert!(futures::FutureExt::now_or_never(ask_on).is_none()))
        }
    }));
    actor.tell(None).await.unwrap();
    settle().await;
    assert_eq!(actor.stats().handled, 1);
}
