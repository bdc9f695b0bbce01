//! Steps that run on the asker's task.
//!
//! Whether a step counts as quick depends on the machine, so these ask until one is visited.

use crate::probes::*;
use crate::support::*;
use futures::FutureExt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::task::{Id, try_id};
use tvar::actor::{self, *};
use tvar::{TVar, check};

const SLOW: Duration = Duration::from_micros(60);
const ENOUGH_ASKS: usize = 100_000;

/// A test's own future is no task, and neither is a step that it runs.
fn is_visit() -> bool {
    try_id().is_none()
}

fn compute_for(time: Duration) {
    let start = Instant::now();
    while start.elapsed() < time {}
}

/// An actor that answers whether it was visited.
fn witness(work: Duration) -> Addr<Reply<bool>> {
    actor::spawn(steps(move |tx, reply: &Reply<bool>, _| {
        compute_for(work);
        Ok(reply.send_tx(tx, is_visit()))
    }))
}

async fn is_ever_visited(actor: &Addr<Reply<bool>>, asks: usize) -> bool {
    for _ in 0..asks {
        if actor.ask(|reply| reply).await.unwrap() {
            return true;
        }
    }
    false
}

#[tokio::test]
async fn quick_actor_is_visited_once_it_has_shown_that() {
    let actor = witness(Duration::ZERO);
    assert!(!is_ever_visited(&actor, 8).await);
    assert!(is_ever_visited(&actor, ENOUGH_ASKS).await);
}

#[tokio::test]
async fn slow_actor_keeps_to_its_own_task() {
    assert!(!is_ever_visited(&witness(SLOW), 100).await);
}

#[tokio::test]
async fn slow_failure_ends_the_visits() {
    let visits = Arc::new(Mutex::new(0));
    let count = visits.clone();
    let actor = actor::spawn(steps(move |tx, reply: &Reply<()>, _| {
        let mut count = count.lock().unwrap();
        *count += u32::from(is_visit());
        if *count == 0 {
            return Ok(reply.send_tx(tx, ()));
        }
        compute_for(SLOW);
        fail("too hard")
    }));
    let mut failures = 0;
    for _ in 0..ENOUGH_ASKS {
        failures += u32::from(actor.ask(|reply| reply).await.is_err());
        if failures == 10 {
            break;
        }
    }
    assert_eq!((failures, *visits.lock().unwrap()), (10, 1));
}

#[tokio::test]
async fn ask_with_a_timeout_does_not_visit() {
    let actor = witness(Duration::ZERO);
    for _ in 0..200 {
        assert!(!actor.ask_timeout(|reply| reply, 60 * SECOND).await.unwrap());
    }
}

#[tokio::test]
async fn what_a_visit_drops_is_not_sent_in_the_visitors_name() {
    type Question = (Reply<Option<Id>>, OnDrop<Box<dyn FnMut() + Send>>);
    struct Asker(Addr<Question>, TVar<bool>);

    impl AsyncActor for Asker {
        type Message = bool;

        async fn handle(&mut self, asks: &mut bool, me: &Addr<bool>) -> Result<(), BoxError> {
            for _ in 0..if *asks { ENOUGH_ASKS } else { 0 } {
                let me = me.clone();
                let tell = OnDrop(Box::new(move || assert!(me.try_tell(false).is_err())) as _);
                if self.0.ask(|reply| (reply, tell)).await.ok() == Some(try_id()) {
                    return Ok(self.1.store(true));
                }
            }
            Ok(())
        }
    }

    let asked = actor::spawn(steps(|tx, (reply, _): &Question, _| Ok(reply.send_tx(tx, try_id()))));
    let has_visited = TVar::new(false);
    let asker = actor::spawn_async(Asker(asked, has_visited.clone()));
    send_all(&asker, [true]);
    asker.shutdown(Shutdown::Drain, 60 * SECOND).await.unwrap();
    assert_eq!((has_visited.load(), asker.stats().accepted), (true, 1));
}

#[tokio::test]
async fn asker_on_another_runtime_does_not_visit() {
    let actor = witness(Duration::ZERO);
    let outsider = tokio::task::spawn_blocking(move || {
        let ask = async { is_ever_visited(&actor, 200).await };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        std::thread::scope(|scope| scope.spawn(|| runtime.block_on(ask)).join().unwrap())
    });
    assert!(!outsider.await.unwrap());
}

#[tokio::test]
async fn visitor_handles_only_its_own_message() {
    let followed_up = TVar::new(None);
    let record = followed_up.clone();
    let actor = actor::spawn(steps(move |tx, reply: &Option<Reply<bool>>, me| {
        let Some(reply) = reply else { return Ok(record.write(tx, Some(is_visit()))) };
        reply.send_tx(tx, is_visit());
        if is_visit() { me.tell_tx(tx, None) } else { Ok(()) }
    }));
    for _ in 0..ENOUGH_ASKS {
        if actor.ask(Some).await.unwrap() {
            break;
        }
    }
    assert_eq!(followed_up.load(), None);
    tokio::task::yield_now().await;
    actor.shutdown(Shutdown::Drain, 60 * SECOND).await.unwrap();
    assert_eq!(followed_up.load(), Some(false));
}

#[tokio::test(start_paused = true)]
async fn step_that_waits_in_a_visit_goes_on_without_the_asker() {
    let (open, passed) = (TVar::new(false), TVar::new(false));
    let (gate, record, has_waited) = (open.clone(), passed.clone(), Arc::new(Mutex::new(false)));
    let waiting = has_waited.clone();
    let actor = actor::spawn(steps(move |tx, reply: &Reply<()>, _| {
        let mut waiting = waiting.lock().unwrap();
        *waiting |= is_visit();
        if *waiting {
            check(*gate.read(tx))?;
            record.write(tx, true);
        }
        Ok(reply.send_tx(tx, ()))
    }));
    for _ in 0..ENOUGH_ASKS {
        assert!(actor.ask(|reply| reply).now_or_never().is_none());
        if *has_waited.lock().unwrap() {
            break;
        }
        settle().await;
    }
    settle().await;
    assert!(!passed.load());
    open.store(true);
    settle().await;
    assert!(passed.load());
}

#[tokio::test(start_paused = true)]
async fn panic_in_a_visit_is_the_actors_and_its_hooks_run_on_its_own_task() {
    struct Shy(Arc<Mutex<Vec<Option<Id>>>>);

    impl Actor for Shy {
        type Message = Reply<()>;

        fn handle(&self, tx: &tvar::Tx, reply: &Reply<()>, _: &Addr<Reply<()>>) -> Step {
            assert!(!is_visit(), "go away");
            Ok(reply.send_tx(tx, ()))
        }

        async fn started(&self, _: &Addr<Reply<()>>) -> Result<(), BoxError> {
            Ok(self.0.lock().unwrap().push(try_id()))
        }

        async fn stopped(&self, _: &Exit) {
            self.0.lock().unwrap().push(try_id());
        }
    }

    let (tree, hooks) = (Supervisor::spawn("root", Policy::default()), Arc::default());
    let actor = tree.add(Spec::new("shy", 1), Shy(Arc::clone(&hooks)));
    let mut asked = Ok(());
    for _ in 0..ENOUGH_ASKS {
        asked = actor.ask(|reply| reply).await;
        if asked.is_err() {
            break;
        }
    }
    assert_matches!(asked, Err(AskError::NoAnswer(Fault::Panicked(text))) if text == "go away");
    actor.ask(|reply| reply).await.unwrap();
    let hooks = hooks.lock().unwrap();
    assert!(hooks[0].is_some());
    assert_eq!((&hooks[..], actor.stats().restarts), (&[hooks[0]; 3][..], 1));
}
