use crate::support::*;
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tvar::{Deadline, Interval, Retry, TVar, atomically, spawn};

#[tokio::test(start_paused = true)]
async fn earliest_deadline_wins_on_paused_time() {
    let start = Instant::now();
    let (never, soon) = (Deadline::after(Duration::MAX), Deadline::after(60 * SECOND).clone());
    atomically(|tx| tx.or_else(|| never.reached(tx), || soon.reached(tx))).await;
    assert_eq!(start.elapsed(), 60 * SECOND);
    assert!(!look(|tx| never.is_reached(tx)));
}

#[tokio::test]
async fn past_deadline_is_reached_at_once() {
    for past in [Deadline::after(Duration::ZERO), Deadline::at(std::time::Instant::now())] {
        assert!(look(|tx| past.is_reached(tx)));
    }
}

#[tokio::test(start_paused = true)]
async fn deadlines_need_no_task_and_no_budget() {
    let many: Vec<_> = (0..1000).map(|_| Deadline::after(SECOND)).collect();
    while tokio::task::coop::has_budget_remaining() {
        tokio::task::consume_budget().await;
    }
    let out_of_budget = Deadline::after(SECOND);
    settle().await;
    assert_eq!(alive_tasks(), 0);
    assert!(!look(|tx| many.iter().chain([&out_of_budget]).any(|limit| limit.is_reached(tx))));
}

#[tokio::test(start_paused = true)]
async fn interval_skips_missed_ticks_and_keeps_its_schedule() {
    let start = Instant::now();
    let ticks = Interval::every(10 * SECOND);
    assert_eq!(atomically(|tx| ticks.tick(tx)).await, start + 10 * SECOND);
    sleep(35 * SECOND).await;
    attempt(|tx| ticks.tick(tx).and(Err::<(), _>(Retry)));
    assert_eq!(attempt(|tx| ticks.tick(tx)), Some(start + 20 * SECOND));
    assert_eq!(atomically(|tx| ticks.tick(tx)).await, start + 50 * SECOND);
    assert_eq!(start.elapsed(), 50 * SECOND);
}

#[tokio::test]
async fn plain_thread_can_take_ticks() {
    let ticks = Interval::every(Duration::from_millis(1));
    let thread =
        std::thread::spawn(move || [(); 2].map(|()| atomically(|tx| ticks.tick(tx)).wait()));
    let [first, second] = tokio::task::spawn_blocking(|| thread.join().unwrap()).await.unwrap();
    assert!(first < second);
}

#[test]
fn misuse_names_the_fix() {
    assert!(panic_message(|| Deadline::after(SECOND)).contains("`Deadline::after` needs a tokio"));
    assert!(panic_message(|| Interval::every(SECOND)).contains("`Interval::every` needs a tokio"));
    assert!(panic_message(|| Interval::every(Duration::ZERO)).contains("longer than zero"));
}

#[tokio::test(start_paused = true)]
async fn deadline_made_from_state_inside_the_closure_follows_the_state() {
    let (start, due) = (Instant::now(), TVar::new(Instant::now() + 60 * SECOND));
    let moment = due.clone();
    let waiter = spawn(atomically(move |tx| Deadline::at(moment.get(tx)).reached(tx)));
    settle().await;
    due.store(start + 5 * SECOND);
    soon(waiter).await.unwrap();
    assert_eq!(start.elapsed(), 5 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn delay_inside_the_closure_counts_from_the_first_wait_for_it() {
    let (start, noise) = (Instant::now(), TVar::new(0));
    let read = noise.clone();
    let waiter = spawn(atomically(move |tx| {
        tvar::check(read.get(tx) >= 2)?;
        Deadline::after(5 * SECOND).reached(tx)
    }));
    for n in 1..=6 {
        sleep(SECOND).await;
        noise.store(n);
    }
    soon(waiter).await.unwrap();
    assert_eq!(start.elapsed(), 7 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn stored_deadline_counts_from_the_attempt_that_commits() {
    let (start, gate) = (Instant::now(), Deadline::after(3 * SECOND));
    let expiry = atomically(|tx| {
        let expiry = Deadline::after(5 * SECOND);
        gate.reached(tx).map(|()| expiry)
    });
    let expiry = expiry.await;
    atomically(|tx| expiry.reached(tx)).await;
    assert_eq!(start.elapsed(), 8 * SECOND);
}

#[test]
fn nothing_panics_when_the_runtime_has_gone() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (ticks, handle) =
        (runtime.block_on(async { Interval::every(3600 * SECOND) }), runtime.handle().clone());
    drop(runtime);
    assert!([(); 2].iter().all(|()| attempt(|tx| ticks.tick(tx)).is_some()));
    let _entered = handle.enter();
    assert!(look(|tx| Deadline::after(SECOND).is_reached(tx)));
}

#[tokio::test(start_paused = true)]
async fn interval_made_inside_the_closure_gives_the_moment_that_it_waited_for() {
    let start = Instant::now();
    assert_eq!(atomically(|tx| Interval::every(SECOND).tick(tx)).await, start + SECOND);
}
