//! An ask ends when it is answered or nobody can answer it, wherever its reply has gone.

use crate::bots::*;
use crate::probes::*;
use crate::support::*;
use futures::FutureExt;
use std::future::ready;
use tokio::time::{Instant, sleep};
use tvar::actor::{self, *};
use tvar::{TVar, spawn};

type Question = Reply<u32>;

/// Runs `test` with specs that keep their dead letters, and with specs that do not.
async fn kept_or_not<M: Send + 'static>(test: impl AsyncFn(&dyn Fn() -> Spec<M>)) {
    let dead = DeadLetters::new(99);
    test(&|| Spec::new("kept", 8).dead_letters(&dead)).await;
    test(&|| Spec::new("dropped", 8)).await;
}

fn slow_answerer() -> Bot<Question> {
    bot(|reply: &mut Question, _| {
        let reply = reply.clone();
        sleep(SECOND).map(move |()| Ok(reply.send(42)))
    })
}

fn failing<M: Send + 'static>(spec: Spec<M>) -> Addr<M> {
    spec.spawn(steps(|_, _, _| fail("down")))
}

#[tokio::test(start_paused = true)]
async fn forwarded_ask_outlives_the_actor_that_passed_it_on() {
    let tree = Supervisor::spawn("root", Policy::default());
    let back = slow_answerer().under(&tree, Spec::new("back", 8));
    let front = steps(move |tx, reply: &Question, _| back.tell_tx(tx, reply.clone()));
    let front = tree.add(Spec::new("front", 8), front);
    let asker = spawn(async move { front.ask(|reply| reply).await });
    settle().await;
    tree.shutdown(Shutdown::Drain, 5 * SECOND).await.unwrap();
    assert_eq!(asker.await.unwrap().unwrap(), 42);
}

#[tokio::test(start_paused = true)]
async fn ask_fails_with_the_cause_when_its_piped_result_fails() {
    kept_or_not(async |spec| {
        let fetcher = spec().spawn(steps(|tx, (is_fetched, reply): &(bool, Question), me| {
            let reply = reply.clone();
            if *is_fetched {
                fail("bad page")
            } else {
                Ok(drop(me.pipe_tx(tx, async {}, |_| (true, reply))))
            }
        }));
        let asked = soon(fetcher.ask(|reply| (false, reply))).await;
        assert_eq!(asked.unwrap_err().to_string(), "no answer: failed: bad page");
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn ask_fails_when_the_reply_was_moved_into_a_message_that_fails() {
    kept_or_not(async |spec| {
        let back = failing(spec());
        let front = actor::spawn_async(bot(move |reply: &mut Option<Question>, _| {
            let (back, reply) = (back.clone(), reply.take());
            async move { Ok(back.tell(reply).await?) }
        }));
        assert_matches!(soon(front.ask(Some)).await, Err(AskError::NoAnswer(Fault::Failed(_))));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn ask_fails_when_a_refused_message_takes_the_reply_into_an_error() {
    kept_or_not(async |spec| {
        let gone = Spec::<Question>::new("gone", 1).addr();
        let front = spec().spawn_async(bot(move |reply: &mut Question, _| {
            let (gone, reply) = (gone.clone(), reply.clone());
            async move { Ok(gone.tell(reply).await?) }
        }));
        assert_matches!(
            soon(front.ask(|reply| reply)).await,
            Err(AskError::NoAnswer(Fault::Failed(_)))
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn error_holds_no_copy_if_it_is_too_small_or_the_copy_came_after_the_refusal() {
    for is_small in [true, false] {
        let gone = Spec::<Question>::new("gone", 1).addr();
        let front = actor::spawn_async(bot(move |reply: &mut Question, _| {
            let earlier = is_small.then(|| reply.clone());
            assert!(gone.try_tell(reply.clone()).is_err());
            let reply = earlier.unwrap_or_else(|| reply.clone());
            spawn(sleep(SECOND).map(move |()| reply.send(42)));
            async move { Err(if is_small { std::fmt::Error.into() } else { "refused".into() }) }
        }));
        assert_eq!(soon(front.ask(|reply| reply)).await.unwrap(), 42);
    }
}

#[tokio::test(start_paused = true)]
async fn one_copy_that_dies_leaves_the_other_to_answer() {
    kept_or_not(async |spec| {
        let backs = [failing(spec()), spec().spawn_async(slow_answerer())];
        let front = actor::spawn(steps(move |tx, reply: &Question, _| {
            backs.iter().try_for_each(|back| back.tell_tx(tx, reply.clone()))
        }));
        assert_eq!(soon(front.ask(|reply| reply)).await.unwrap(), 42);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn handler_that_fails_after_passing_the_reply_on_does_not_fail_the_ask() {
    kept_or_not(async |spec| {
        let front = spec().spawn_async(bot(|reply: &mut Question, _| {
            let reply = reply.clone();
            spawn(sleep(SECOND).map(move |()| reply.send(42)));
            async { Err("afterwards".into()) }
        }));
        assert_eq!(soon(front.ask(|reply| reply)).await.unwrap(), 42);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn failure_of_an_unrelated_message_does_not_fail_a_piped_ask() {
    kept_or_not(async |spec| {
        let audit = failing(spec());
        let fetcher = actor::spawn(steps(move |tx, (is_fetched, reply): &(bool, Question), me| {
            if *is_fetched {
                return Ok(reply.send_tx(tx, 42));
            }
            let reply = reply.clone();
            me.pipe_tx(tx, sleep(SECOND), |_| (true, reply));
            audit.tell_tx(tx, "asked".to_owned())
        }));
        assert_eq!(soon(fetcher.ask(|reply| (false, reply))).await.unwrap(), 42);
    })
    .await;
}

/// The answer to an ask whose step stores the reply and sends `note`, which fails.
async fn stored_beside<M: Clone + Send + Sync + 'static>(audit: Spec<M>, note: M) -> Option<u32> {
    let (audit, stored) = (failing(audit), TVar::new(None));
    let store = stored.clone();
    let actor = actor::spawn(steps(move |tx, reply: &Question, _| {
        store.write(tx, Some(reply.clone()));
        audit.tell_tx(tx, note.clone())
    }));
    let later = sleep(SECOND).map(|()| stored.load().unwrap().send(7));
    tokio::join!(actor.ask(|reply| reply), later).0.ok()
}

#[tokio::test(start_paused = true)]
async fn failure_of_an_unrelated_message_does_not_fail_a_stored_ask() {
    kept_or_not(async |spec| assert_eq!(stored_beside(spec(), 1).await, Some(7))).await;
    assert_eq!(stored_beside(Spec::new("dropped", 1), String::new()).await, Some(7));
}

#[tokio::test(start_paused = true)]
async fn answerable_letter_fails_no_ask_whose_reply_is_elsewhere() {
    let dead = DeadLetters::answerable(9);
    let audit = Spec::new("audit", 1).dead_letters(&dead);
    assert_eq!(stored_beside(audit, String::new()).await, Some(7));
    assert_eq!(look(|tx| dead.len(tx)), 1);
}

#[tokio::test(start_paused = true)]
async fn error_after_a_refused_send_leaves_an_answerable_letter_its_ask() {
    let (dead, gone) = (DeadLetters::answerable(9), Spec::<String>::new("gone", 1).addr());
    let audited =
        bot(move |_: &mut Question, _| ready(gone.try_tell(String::new()).map_err(Into::into)));
    let actor = Spec::new("audited", 1).dead_letters(&dead).spawn_async(audited);
    let answer = look(|tx| actor.ask_tx(tx, |reply| reply).unwrap());
    settle().await;
    look(|tx| dead.pop(tx).unwrap()).take::<Question>().unwrap().send(7);
    assert_eq!(answer.await.unwrap(), 7);
}

#[tokio::test(start_paused = true)]
async fn ask_ends_when_an_answerable_letter_and_the_error_with_its_reply_are_dropped() {
    let (dead, gone) = (DeadLetters::answerable(9), Spec::<Question>::new("gone", 1).addr());
    let tree = Supervisor::spawn("root", Policy::default().dead_letters(&dead));
    let refused =
        bot(move |reply: &mut Question, _| ready(gone.try_tell(reply.clone()).map_err(Into::into)));
    let back = refused.under(&tree, Spec::new("back", 1));
    let front = actor::spawn(steps(move |tx, reply: &Question, _| back.tell_tx(tx, reply.clone())));
    let answer = look(|tx| front.ask_tx(tx, |reply| reply).unwrap());
    settle().await;
    drop(look(|tx| dead.pop(tx).unwrap()));
    // Another thread's attempt may still see the queue's clone, and its end takes real time.
    tokio::time::resume();
    assert!(tokio::time::timeout(60 * SECOND, answer).await.unwrap().is_err());
}

#[tokio::test(start_paused = true)]
async fn ask_in_an_answerable_letter_waits_until_that_is_sent_again_or_dropped() {
    let dead = DeadLetters::answerable(2);
    let back = failing(Spec::new("back", 8).dead_letters(&dead));
    let to_back = back.clone();
    let front =
        actor::spawn(steps(move |tx, reply: &Question, _| to_back.tell_tx(tx, reply.clone())));
    for first in [front, back] {
        let ask = |_| look(|tx| first.ask_tx(tx, |reply| reply).unwrap());
        let [pushed_out, mut sent_again, mut dropped] = [(); 3].map(ask);
        assert_eq!(pushed_out.await.unwrap_err().to_string(), "failed: down");
        settle().await;
        assert!((&mut sent_again).now_or_never().or((&mut dropped).now_or_never()).is_none());

        let reply = look(|tx| dead.pop(tx).unwrap()).take::<Question>().unwrap();
        actor::spawn_async(slow_answerer()).tell(reply).await.unwrap();
        assert!(sent_again.await.is_ok());
        drop(look(|tx| dead.pop(tx)));
        assert_eq!(dropped.await.unwrap_err().to_string(), "failed: down");
    }
}

#[tokio::test(start_paused = true)]
async fn message_that_is_too_small_for_a_reply_holds_none() {
    #[derive(Clone)]
    struct Guard;
    impl Drop for Guard {
        fn drop(&mut self) {}
    }
    kept_or_not(async |spec| assert_eq!(stored_beside(spec(), Guard).await, Some(7))).await;
}

#[tokio::test(start_paused = true)]
async fn message_holds_no_copy_that_was_cloned_after_it_was_sent() {
    for is_answered in [true, false] {
        kept_or_not(async |spec| {
            let (audit, stored) = (failing(spec()), TVar::new(None));
            let store = stored.clone();
            let actor = actor::spawn(steps(move |tx, reply: &Question, _| {
                audit.tell_tx(tx, "asked".to_owned())?;
                Ok(store.write(tx, Some(reply.clone())))
            }));
            let later = sleep(SECOND).map(|()| match is_answered {
                true => stored.load().unwrap().send(7),
                false => stored.store(None),
            });
            match tokio::join!(actor.ask(|reply| reply), later).0 {
                Ok(7) => assert!(is_answered),
                asked => assert_matches!(asked, Err(AskError::NoAnswer(Fault::Unanswered)) if !is_answered),
            }
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn emptied_message_holds_no_copy_that_another_actor_has_cloned() {
    kept_or_not(async |spec| {
        let back = actor::spawn_async(bot(|reply: &mut Question, _| {
            let reply = reply.clone();
            spawn(sleep(SECOND).map(move |()| reply.send(42)));
            async { Ok(()) }
        }));
        let front = spec().spawn_async(bot(move |reply: &mut Option<Question>, _| {
            let (back, reply) = (back.clone(), reply.take().unwrap());
            async move { back.tell(reply).await.ok().map_or(Ok(()), |()| Err("afterwards".into())) }
        }));
        assert_eq!(soon(front.ask(Some)).await.unwrap(), 42);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn ask_fails_when_a_copy_cloned_in_a_pipe_or_in_another_ask_dies() {
    kept_or_not(async |spec: &dyn Fn() -> Spec<(Question, Option<Question>)>| {
        let back = failing(spec());
        let to = back.clone();
        let piping = actor::spawn(steps(move |tx, reply: &Question, _| {
            let reply = reply.clone();
            Ok(drop(to.pipe_tx(tx, async move { reply.clone() }, |reply| (reply.unwrap(), None))))
        }));
        let asking = actor::spawn_async(bot(move |reply: &mut Option<Question>, _| {
            let (back, outer) = (back.clone(), reply.take().unwrap());
            async move { Ok(drop(back.ask(|inner| (inner, Some(outer.clone()))).await)) }
        }));
        for asked in [soon(piping.ask(|reply| reply)).await.ok(), soon(asking.ask(Some)).await.ok()]
        {
            assert_eq!(asked, None);
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn dropped_reply_ends_the_ask_while_its_handler_goes_on() {
    let actor = actor::spawn_async(bot(|reply: &mut Option<Question>, _| {
        *reply = None;
        sleep(60 * SECOND).map(Ok)
    }));
    let start = Instant::now();
    assert_matches!(actor.ask(Some).await, Err(AskError::NoAnswer(Fault::Unanswered)));
    assert!(start.elapsed().is_zero());
}

fn actor_that_stores_replies() -> (Addr<Question>, TVar<Option<Question>>) {
    let stored = TVar::new(None);
    let store = stored.clone();
    let step = steps(move |tx, reply: &Question, _| Ok(store.write(tx, Some(reply.clone()))));
    (actor::spawn(step), stored)
}

#[tokio::test(start_paused = true)]
async fn reply_is_closed_once_the_asker_has_given_up() {
    let (actor, stored) = actor_that_stores_replies();
    let is_closed = || look(|tx| stored.read(tx).as_ref().unwrap().is_closed());
    let meanwhile = settle().map(|()| is_closed());
    let (_, was_closed) = tokio::join!(actor.ask_timeout(|reply| reply, SECOND), meanwhile);
    assert_eq!((was_closed, is_closed()), (false, true));
}

#[tokio::test(start_paused = true)]
async fn step_runs_on_the_actors_task_after_the_mail_sent_before_it() {
    tokio::task_local!(static ASKER: ());
    let value = TVar::new(0);
    let written = value.clone();
    let writer = actor::spawn(steps(move |tx, n: &u32, _| Ok(written.write(tx, *n))));
    let reader = actor::spawn(steps(move |tx, reply: &Question, _| {
        assert!(ASKER.try_with(|()| ()).is_err());
        Ok(reply.send_tx(tx, value.get(tx)))
    }));
    for n in 1..=100 {
        settle().await;
        writer.tell(n).await.unwrap();
        assert_eq!(ASKER.scope((), reader.ask(|reply| reply)).await.unwrap(), n);
    }
}

#[tokio::test(start_paused = true)]
async fn failure_of_an_asks_own_plain_message_leaves_the_reply_that_is_elsewhere() {
    kept_or_not(async |spec| {
        let delegate = |reply: Question| drop(spawn(sleep(SECOND).map(move |()| reply.send(42))));
        assert_eq!(soon(failing(spec()).ask(delegate)).await.unwrap(), 42);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn copying_a_stored_reply_does_not_put_it_in_a_letter() {
    kept_or_not(async |spec| {
        let (log, waiters) = (failing(spec()), TVar::new(Vec::new()));
        let list = waiters.clone();
        let front = actor::spawn(steps(move |tx, reply: &Question, _| {
            log.tell_tx(tx, String::from("asked"))?;
            Ok(list.modify(tx, |list| list.push(reply.clone())))
        }));
        let answers = [(); 3].map(|()| look(|tx| front.ask_tx(tx, |reply| reply).unwrap()));
        settle().await;
        waiters.load().iter().for_each(|reply| reply.send(7));
        for answer in answers {
            assert_eq!(answer.await.unwrap(), 7);
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn ask_has_the_cause_of_a_failed_copy_though_another_outlives_it() {
    kept_or_not(async |spec| {
        let back = failing(spec());
        let front = actor::spawn_async(bot(move |reply: &mut Question, _| {
            let sent = back.try_tell(reply.clone());
            sleep(SECOND).map(|()| Ok(sent?))
        }));
        let asked = front.ask(|reply| reply).await;
        assert_eq!(asked.unwrap_err().to_string(), "no answer: failed: down");
    })
    .await;
}

#[test]
fn ask_in_a_handler_is_stopped_with_its_runtime() {
    let dead = DeadLetters::new(9);
    for spec in [Spec::new("kept", 8).dead_letters(&dead), Spec::new("dropped", 8)] {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_time().start_paused(true).build().unwrap();
        let actor = spec.addr();
        let answer = look(|tx| actor.ask_tx(tx, |reply| reply).unwrap());
        runtime.block_on(async {
            let _actor = spec.spawn_async(bot(|_: &mut Question, _| std::future::pending()));
            settle().await;
        });
        drop(runtime);
        assert_matches!(attempt(|tx| answer.get(tx)), Some(Err(Fault::Stopped)));
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_step_cannot_deliver_is_dropped_after_it() {
    struct Lease(TVar<u32>);
    impl Drop for Lease {
        fn drop(&mut self) {
            self.0.update(|ends| *ends += 1);
        }
    }
    let (ends, gone) = (TVar::new(0), Spec::<Lease>::new("gone", 1).addr());
    let (spec, counter) = (Spec::<Reply<Lease>>::new("lender", 2), ends.clone());
    let lender = spec.addr();
    assert!(lender.ask_timeout(|reply| reply, SECOND).await.is_err());
    spec.spawn(steps(move |tx, reply: &Reply<Lease>, _| {
        (0..2).for_each(|_| reply.send_tx(tx, Lease(counter.clone())));
        Ok(assert!(gone.tell_tx(tx, Lease(counter.clone())).is_err()))
    }));
    let _lease = lender.ask(|reply| reply).await.unwrap();
    assert_eq!((lender.stats().handled, ends.load() >= 5), (2, true));
}

#[tokio::test(start_paused = true)]
async fn reply_is_closed_once_it_has_answered() {
    let (actor, stored) = actor_that_stores_replies();
    let _answer = look(|tx| actor.ask_tx(tx, |reply| reply).unwrap());
    settle().await;
    let reply = stored.load().unwrap();
    assert!(!reply.is_closed());
    reply.send(1);
    assert!(reply.is_closed());
}
