use crate::probes::*;
use crate::support::*;
use tokio::time::{Instant, sleep};
use tvar::actor::*;
use tvar::{TVar, atomically, check};

fn tree(policy: Policy) -> (Supervisor, Log) {
    (Supervisor::spawn("root", policy), Log::default())
}

async fn after(actor: &Addr<Do>, messages: impl IntoIterator<Item = Do>, log: &Log) -> String {
    settle().await;
    log.take();
    send_all(actor, messages);
    settle().await;
    log.take()
}

#[tokio::test(start_paused = true)]
async fn strategies_stop_in_reverse_and_start_in_order_and_mail_survives() {
    for (strategy, expected) in [
        (Strategy::OneForOne, "-b +b b1"),
        (Strategy::OneForAll, "-b -d -c -a +a +b b1 +c +d"),
        (Strategy::RestForOne, "-b -d -c +b b1 +c +d"),
    ] {
        let (tree, log) = tree(Policy::new(strategy));
        let [_, b, _, _] = probes(&tree, ["a", "b", "c", "d"], &log);
        assert_eq!(after(&b, [Do::Panic, Do::Note(1)], &log).await, expected);
        assert_eq!(b.stats().restarts, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn child_starts_when_the_one_before_has() {
    let (tree, log) = tree(Policy::default());
    let branch = tree.add_supervisor("branch", Policy::default());
    Probe { start_takes: SECOND, ..probe("a", &log) }.under(&branch, Restart::Permanent);
    probes(&tree, ["b"], &log);
    sleep(2 * SECOND).await;
    assert_eq!(log.take(), "+a +b");
}

#[tokio::test(start_paused = true)]
async fn restart_types() {
    for (restart, after_stop, after_failure) in [
        (Restart::Permanent, None, None),
        (Restart::Transient, Some(true), None),
        (Restart::Temporary, Some(true), Some(false)),
    ] {
        let (tree, log) = tree(Policy::default());
        let [stopped, failed] = ["s", "f"].map(|name| probe(name, &log).under(&tree, restart));
        stopped.stop();
        send_all(&failed, [Do::Fail]);
        settle().await;
        let ended_well = |actor: &Addr<Do>| attempt(|tx| actor.ended(tx)).map(|exit| exit.is_ok());
        assert_eq!((ended_well(&stopped), ended_well(&failed)), (after_stop, after_failure));
        assert_eq!(stopped.stats().restarts, u64::from(after_stop.is_none()));
    }
}

#[tokio::test(start_paused = true)]
async fn temporary_child_restarts_nobody_and_ends_in_a_siblings_restart() {
    let (tree, log) = tree(Policy::new(Strategy::OneForAll));
    let [a] = probes(&tree, ["a"], &log);
    let [t, u] = ["t", "u"].map(|name| probe(name, &log).under(&tree, Restart::Temporary));
    assert_eq!(after(&t, [Do::Fail], &log).await, "-t");
    assert_eq!(after(&a, [Do::Fail], &log).await, "-a -u +a");
    assert!(has_ended(&u));
}

#[tokio::test(start_paused = true)]
async fn transactional_state_and_a_waiting_message_survive_a_siblings_restart() {
    let (tree, log) = tree(Policy::new(Strategy::OneForAll));
    let (open, seen) = (TVar::new(1), TVar::new(vec![]));
    let (limit, handled) = (open.clone(), seen.clone());
    let waiter = steps(move |tx, n: &u8, _| {
        handled.modify(tx, |seen| seen.push(*n));
        Ok(check(n <= limit.read(tx))?)
    });
    let waiter = tree.add(Spec::new("waiter", 4), waiter);
    let [a] = probes(&tree, ["a"], &log);
    send_all(&waiter, [1, 2, 3]);
    assert_eq!(after(&a, [Do::Panic], &log).await, "-a +a");
    open.store(9);
    settle().await;
    assert_eq!((seen.load(), waiter.stats().restarts), (vec![1, 2, 3], 1));
}

#[tokio::test(start_paused = true)]
async fn stuck_sibling_is_cut_off_at_the_stop_limit() {
    let dead = DeadLetters::new(4);
    let (tree, log) = tree(Policy::new(Strategy::OneForAll).stop_limit(SECOND).dead_letters(&dead));
    let [a, b] = probes(&tree, ["a", "b"], &log);
    send_all(&b, [Do::Hang, Do::Note(1)]);
    assert_eq!(after(&a, [Do::Fail], &log).await, "-a");
    sleep(SECOND).await;
    assert_eq!(log.take(), "-b +a +b b1");
    assert_eq!(read_dead::<Do>(&dead), [r#"Fail: Failed("told to")"#, "Hang: TimedOut"]);
}

#[tokio::test(start_paused = true)]
async fn restart_limit_slides_and_then_ends_the_tree() {
    let dead = DeadLetters::new(99);
    let (tree, log) = tree(Policy::default().restart_limit(2, 10 * SECOND).dead_letters(&dead));
    let [a, b] = probes(&tree, ["a", "b"], &log);
    for _ in 0..5 {
        sleep(6 * SECOND).await;
        assert_eq!(after(&a, [Do::Fail], &log).await, "-a +a");
    }
    assert_eq!(after(&a, [Do::Panic, Do::Note(1)], &log).await, "-a -b");
    let exit = atomically(|tx| tree.ended(tx)).await.unwrap_err();
    assert_eq!(exit.to_string(), "too many restarts, last: panicked: told to");
    assert_matches!(end_of(&b).await, Err(Fault::TooManyRestarts(_)));
    assert_eq!(read_dead::<Do>(&dead).last().unwrap(), "Note(1): Stopped");
    assert_eq!(alive_tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn backoff_doubles_to_its_cap_holds_up_no_sibling_and_resets() {
    let policy = Policy::default().restart_limit(99, 60 * SECOND).backoff(SECOND, 4 * SECOND);
    let (tree, log) = tree(policy);
    let [a, b] = probes(&tree, ["a", "b"], &log);
    let downtime = async |actor: &Addr<Do>| {
        let start = Instant::now();
        send_all(actor, [Do::Fail]);
        actor.ask(Do::Answer).await.unwrap();
        start.elapsed().as_secs()
    };
    for expected in [1, 2, 4] {
        assert_eq!(downtime(&a).await, expected);
    }
    assert_eq!(tokio::join!(downtime(&a), downtime(&b)), (4, 1));
    sleep(60 * SECOND).await;
    assert_eq!(downtime(&a).await, 1);
}

#[tokio::test(start_paused = true)]
async fn escalation_restarts_the_subtree_with_its_mail_and_then_goes_higher() {
    let (root, log) = tree(Policy::default().restart_limit(1, 60 * SECOND));
    let [other] = probes(&root, ["x"], &log);
    let branch = root.add_supervisor("branch", Policy::default().restart_limit(0, SECOND));
    let [a, b] = probes(&branch, ["a", "b"], &log);
    assert_eq!(after(&a, [Do::Fail, Do::Note(1)], &log).await, "-a -b +a a1 +b");
    assert!(!has_ended(&b));
    assert_eq!(after(&b, [Do::Fail], &log).await, "-b -a -x");
    assert!(has_ended(&a) && has_ended(&b) && has_ended(&other));
    assert_matches!(attempt(|tx| root.ended(tx)), Some(Err(Fault::TooManyRestarts(_))));
}

#[tokio::test(start_paused = true)]
async fn factory_that_panics_counts_as_a_failure() {
    let (tree, _) = tree(Policy::default());
    let actor = tree.add_async(Spec::new("a", 1), || -> Probe { panic!("no config") });
    assert_matches!(actor.ask(Do::Answer).await, Err(AskError::NoAnswer(Fault::Stopped)));
    assert_eq!(actor.stats().restarts, 3);
}

#[tokio::test(start_paused = true)]
async fn pool_works_side_by_side_and_outlives_a_worker() {
    let (tree, log) = tree(Policy::default());
    let worker = probe("w", &log);
    let spec = Spec::new("pool", 1).workers(4).restart(Restart::Temporary);
    let (pool, start) = (tree.add_async(spec, move || worker.clone()), Instant::now());
    pool.tell(Do::Panic).await.unwrap();
    for _ in 0..9 {
        pool.tell(Do::Sleep(SECOND)).await.unwrap();
    }
    pool.shutdown(Shutdown::Drain, 60 * SECOND).await.unwrap();
    assert_eq!((start.elapsed().as_secs(), pool.stats().handled), (3, 9));
}

#[tokio::test(start_paused = true)]
async fn waiting_worker_does_not_hold_up_a_transactional_pool() {
    let (tree, _) = tree(Policy::default());
    let turn = TVar::new(0);
    let next = turn.clone();
    let in_turn = steps(move |tx, n: &u8, _| {
        check(next.read(tx) == n)?;
        Ok(next.write(tx, n + 1))
    });
    send_all(&tree.add(Spec::new("pool", 8).workers(3), in_turn), [2, 1, 0, 4, 3]);
    settle().await;
    assert_eq!(turn.load(), 5);
}

#[tokio::test(start_paused = true)]
async fn transactional_hooks_run_around_each_run_and_the_state_is_gone_at_the_end() {
    struct Hooked(Log, #[expect(dead_code)] std::sync::Arc<()>);
    impl Actor for Hooked {
        type Message = ();

        fn handle(&self, _: &tvar::Tx, (): &(), _: &Addr<()>) -> Step {
            fail("no")
        }

        async fn started(&self, _: &Addr<()>) -> Result<(), BoxError> {
            Ok(self.0.write("started".into()))
        }

        async fn stopped(&self, exit: &Exit) {
            self.0.write(format!("{exit:?}"));
        }
    }
    let ((tree, log), held) = (tree(Policy::default()), std::sync::Arc::new(()));
    let actor = tree.add(Spec::new("hooked", 1), Hooked(log.clone(), held.clone()));
    send_all(&actor, [()]);
    actor.shutdown(Shutdown::Drain, SECOND).await.unwrap();
    assert_eq!(log.take(), r#"started Err(Failed("no")) started Ok(())"#);
    assert_eq!(std::sync::Arc::strong_count(&held), 1);
}

#[tokio::test(start_paused = true)]
async fn message_put_back_in_a_pool_is_not_mistaken_for_one_that_was_handled() {
    let ((tree, log), open) = (tree(Policy::new(Strategy::OneForAll)), TVar::new(false));
    let gate = open.clone();
    let worker = steps(move |tx, bad: &bool, _| {
        check(!bad || *gate.read(tx))?;
        if *bad { fail("bad") } else { Ok(()) }
    });
    let pool = tree.add(Spec::new("pool", 4).workers(2), worker);
    let [sibling] = probes(&tree, ["a"], &log);
    for bad in [true, false] {
        settle().await;
        send_all(&pool, [bad]);
    }
    after(&sibling, [Do::Fail], &log).await;
    open.store(true);
    settle().await;
    assert_eq!((pool.stats().handled, pool.stats().dead_letters), (1, 1));
}
