//! Cycles of waits that go through asks and combinators.

use crate::bots::*;
use crate::probes::*;
use crate::support::*;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use std::time::Duration;
use tokio::time::{Instant, sleep, timeout};
use tvar::actor::{self, *};
use tvar::{TVar, atomically, try_atomically};

#[tokio::test(start_paused = true)]
async fn ring_is_found_when_a_handler_sends_through_futures_unordered() {
    let (a, b) = (Spec::<u32>::new("a", 1), Spec::<u32>::new("b", 1));
    let (to_a, to_b) = (a.addr(), b.addr());
    let relay = |next: Addr<u32>, pause: Duration| {
        bot(move |&mut n: &mut u32, _| {
            let next = next.clone();
            async move {
                sleep(pause).await;
                let mut work = FuturesUnordered::new();
                if n > 0 {
                    work.push(async { next.tell(n - 1).await.unwrap() }.boxed());
                    work.push(settle().boxed());
                }
                while work.next().await.is_some() {}
                Ok(())
            }
        })
    };
    a.spawn_async(relay(to_b.clone(), SECOND));
    b.spawn_async(relay(to_a.clone(), 2 * SECOND));
    for to in [&to_a, &to_b, &to_a, &to_b] {
        to.tell(1).await.unwrap();
    }
    sleep(100 * SECOND).await;
    assert_eq!(to_a.stats().handled + to_b.stats().handled, 8);
}

#[tokio::test(start_paused = true)]
async fn subscriber_that_asks_its_publisher_is_answered_while_its_own_mailbox_is_full() {
    for is_forwarded in [false, true] {
        let subscriber = Spec::<u32>::new("subscriber", 2);
        let events = subscriber.addr();
        let publisher = actor::spawn(steps(move |tx, ask: &Option<Reply<()>>, _| match ask {
            Some(reply) => Ok(reply.send_tx(tx, ())),
            None => events.tell_tx(tx, 1),
        }));
        let next = publisher.clone();
        let proxy = actor::spawn(steps(move |tx, ask: &Option<Reply<()>>, _| {
            next.tell_tx(tx, ask.clone())
        }));
        let asked = if is_forwarded { proxy } else { publisher.clone() };
        let subscriber = subscriber.spawn_async(bot(move |_, _| {
            let asked = asked.clone();
            async move { Ok(asked.ask(Some).await?) }
        }));
        send_all(&publisher, (0..10).map(|_| None));
        sleep(SECOND).await;
        assert_eq!(subscriber.stats().handled, 10);
    }
}

#[derive(Clone, Copy)]
enum Route {
    Ask,
    AskTimeout,
    AwaitAnswer,
    GetAnswer,
}

/// How many more actors to ask, and the reply, which is false if an ask met a deadlock.
type Chain = (u32, Reply<bool>);

fn chained(next: Addr<Chain>, route: Route) -> Bot<Chain> {
    bot(move |(hops, reply): &mut Chain, _| {
        let (next, hops, reply) = (next.clone(), *hops, reply.clone());
        async move {
            let make = |reply| (hops - 1, reply);
            let send = || try_atomically(|tx| next.ask_tx(tx, make));
            let fault =
                |error| if let AskError::NoAnswer(fault) = error { fault } else { Fault::Stopped };
            let answer = match route {
                _ if hops == 0 => Ok(true),
                Route::Ask => next.ask(make).await.map_err(fault),
                Route::AskTimeout => next.ask_timeout(make, 60 * SECOND).await.map_err(fault),
                Route::AwaitAnswer => send().await?.await,
                Route::GetAnswer => {
                    let answer = send().await?;
                    atomically(|tx| answer.get(tx)).await
                }
            };
            Ok(reply.send(if let Err(Fault::Deadlock) = answer { false } else { answer? }))
        }
    })
}

#[tokio::test(start_paused = true)]
async fn ask_that_closes_a_cycle_of_asks_fails_at_once_and_no_other_does() {
    for route in [Route::Ask, Route::AskTimeout, Route::AwaitAnswer, Route::GetAnswer] {
        for (size, workers) in [(1, 1), (2, 1), (5, 1), (1, 3), (2, 2)] {
            let (tree, start) = (Supervisor::spawn("root", Policy::default()), Instant::now());
            let specs: Vec<_> = (0..size).map(|_| Spec::new("link", 4).workers(workers)).collect();
            let ring: Vec<_> = specs.iter().map(Spec::addr).collect();
            for (index, spec) in specs.into_iter().enumerate() {
                chained(ring[(index + 1) % size].clone(), route).under(&tree, spec);
            }
            let all = (size * workers) as u32;
            assert!(soon(ring[0].ask(|reply| (all - 1, reply))).await.unwrap());
            assert!(!soon(ring[0].ask(|reply| (all, reply))).await.unwrap());
            assert!(start.elapsed().is_zero());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn wait_that_was_given_up_is_part_of_no_cycle() {
    let (a, b) = (Spec::<u8>::new("a", 1), Spec::<u8>::new("b", 1));
    let (to_a, to_b) = (a.addr(), b.addr());
    let (next, back) = (to_b.clone(), to_a.clone());
    a.spawn_async(bot(move |_, _| {
        let next = next.clone();
        async move {
            timeout(SECOND, next.tell(0)).await.unwrap_err();
            std::future::pending().await
        }
    }));
    b.spawn_async(bot(move |_, _| {
        let back = back.clone();
        async move {
            sleep(2 * SECOND).await;
            Ok(back.tell(0).await?)
        }
    }));
    for to in [&to_b, &to_b, &to_a, &to_a] {
        to.tell(0).await.unwrap();
    }
    sleep(60 * SECOND).await;
    assert_eq!(look(|tx| to_a.len(tx)), 1);
}

#[tokio::test(start_paused = true)]
async fn looking_at_an_answer_without_waiting_is_no_deadlock() {
    let answer = TVar::new(None);
    let seen = answer.clone();
    let actor = actor::spawn_async(bot(move |reply: &mut Option<Reply<u8>>, me| {
        let (reply, me, seen) = (reply.take(), me.clone(), seen.clone());
        async move {
            let Some(reply) = reply else {
                let answer = try_atomically(|tx| me.ask_tx(tx, Some)).await?;
                assert!(attempt(|tx| answer.get(tx)).is_none());
                return Ok(seen.store(Some(answer)));
            };
            Ok(reply.send(1))
        }
    }));
    send_all(&actor, [None]);
    settle().await;
    assert_matches!(attempt(|tx| answer.read(tx).as_ref().unwrap().get(tx)), Some(Ok(1)));
}

#[tokio::test(start_paused = true)]
async fn actor_that_awaits_its_own_end_learns_so_at_once() {
    for way in 0..4 {
        let (root, log, start) =
            (Supervisor::spawn("root", Policy::default()), Log::default(), Instant::now());
        let (tree, seen) = (root.clone(), log.clone());
        let actor = bot(move |(): &mut (), me| {
            let end = match way {
                0 => me.shutdown(Shutdown::Drain, 60 * SECOND).boxed(),
                1 => tree.shutdown(Shutdown::Drain, 60 * SECOND).boxed(),
                2 => me.until_ended().boxed(),
                _ => tree.until_ended().boxed(),
            };
            let seen = seen.clone();
            end.map(move |exit| Ok(seen.write(format!("{exit:?}"))))
        });
        let actor =
            actor.under(&root.add_supervisor("branch", Policy::default()), Spec::new("a", 1));
        send_all(&actor, [()]);
        settle().await;
        assert_eq!((log.take().as_str(), has_ended(&actor)), ("Err(Deadlock)", way < 2));
        root.shutdown(Shutdown::Drain, SECOND).await.unwrap();
        assert!(start.elapsed() < SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn asking_ones_asker_is_a_deadlock_only_if_its_reply_was_not_passed_on() {
    type Message = Option<Reply<()>>;
    for passes_on in [true, false] {
        let log = Log::default();
        let helper = actor::spawn_async(bot(|reply: &mut Message, _| {
            let reply = reply.take();
            sleep(SECOND).map(|()| Ok(reply.into_iter().for_each(|reply| reply.send(()))))
        }));
        let asker = Spec::<Message>::new("asker", 4);
        let back = asker.addr();
        let asked = actor::spawn_async(bot(move |reply: &mut Message, _| {
            let (helper, back, reply) =
                (helper.clone(), back.clone(), reply.take_if(|_| passes_on));
            async move {
                helper.tell(reply).await?;
                Ok(back.ask(Some).await?)
            }
        }));
        let seen = log.clone();
        let asker = asker.spawn_async(bot(move |reply: &mut Message, _| {
            let (asked, seen, reply) = (asked.clone(), seen.clone(), reply.take());
            async move {
                match reply {
                    Some(reply) => Ok(reply.send(())),
                    None => Ok(seen.write(format!("{:?}", asked.ask(Some).await))),
                }
            }
        }));
        send_all(&asker, [None]);
        sleep(2 * SECOND).await;
        assert_eq!(log.take(), if passes_on { "Ok(())" } else { "Err(NoAnswer(Deadlock))" });
    }
}

/// A message that may hold a reply, for an actor that has no use for it.
type Note = Option<Reply<()>>;

/// Has an actor ask one that does `then` with the asker's address, fails, and keeps the dead letter.
async fn ask_of_one_that_fails_after<F>(
    then: impl Fn(Addr<Note>) -> F + Send + Sync + 'static,
) -> Option<String>
where
    F: Future<Output = ()> + Send + 'static,
{
    let (dead, asker, outcome) = (DeadLetters::new(9), Spec::new("asker", 1), TVar::new(None));
    let (to_asker, seen) = (asker.addr(), outcome.clone());
    let fail = bot(move |_: &mut Reply<()>, _| then(to_asker.clone()).map(|()| Err("down".into())));
    let failing = Spec::new("failing", 8).dead_letters(&dead).spawn_async(fail);
    let asker = asker.spawn_async(bot(move |_: &mut Note, _| {
        let (failing, seen) = (failing.clone(), seen.clone());
        async move {
            if seen.load().is_none() {
                seen.store(failing.ask(|reply| reply).await.err().map(|error| error.to_string()));
            }
            Ok(())
        }
    }));
    asker.tell(None).await.unwrap();
    sleep(100 * SECOND).await;
    outcome.load()
}

#[tokio::test(start_paused = true)]
async fn ask_in_a_kept_letter_does_not_wait_for_messages_that_wait_for_its_asker() {
    let told =
        ask_of_one_that_fails_after(async |asker: Addr<Note>| asker.tell(None).await.unwrap())
            .await;
    let asked_back =
        ask_of_one_that_fails_after(async |asker: Addr<Note>| _ = asker.ask(Some).await).await;
    let told_through_another = ask_of_one_that_fails_after(async |asker: Addr<Note>| {
        let relay = steps(move |tx, _: &Note, _| asker.tell_tx(tx, None));
        actor::spawn(relay).tell(None).await.unwrap();
    });
    let waits_for_room = ask_of_one_that_fails_after(async |asker: Addr<Note>| {
        asker.try_tell(None).unwrap();
        asker.tell_after(SECOND, None);
        atomically(|tx| Ok(asker.pipe_tx(tx, sleep(SECOND), |_| None))).await;
    });
    let asked_after_a_refusal = ask_of_one_that_fails_after(async |asker: Addr<Note>| {
        let relay = bot(move |_: &mut Note, _| {
            assert!(Spec::<Note>::new("gone", 1).addr().try_tell(None).is_err());
            let asker = asker.clone();
            async move { Ok(_ = asker.ask(Some).await) }
        });
        actor::spawn_async(relay).tell(None).await.unwrap();
    });
    let others = [told_through_another.await, waits_for_room.await, asked_after_a_refusal.await];
    for outcome in [told, asked_back].into_iter().chain(others) {
        assert_eq!(outcome.as_deref(), Some("no answer: failed: down"));
    }
}

#[tokio::test(start_paused = true)]
async fn ask_in_a_kept_letter_still_waits_for_a_message_that_is_not_held_up() {
    let (dead, asker) = (DeadLetters::new(9), Spec::new("asker", 8));
    let slow = actor::spawn_async(bot(|note: &mut Note, _| {
        let reply = note.take().unwrap();
        sleep(SECOND).map(move |()| Ok(reply.send(())))
    }));
    let to_asker = asker.addr();
    let fail = bot(move |note: &mut Note, _| {
        slow.try_tell(note.take()).and(to_asker.try_tell(None)).unwrap();
        settle().map(|()| Err("down".into()))
    });
    let failing = Spec::new("failing", 8).dead_letters(&dead).spawn_async(fail);
    let asker = asker.spawn_async(bot(move |note: &mut Note, _| {
        let (failing, reply) = (failing.clone(), note.take());
        async move {
            let Some(reply) = reply else { return Ok(()) };
            Ok(reply.send(failing.ask(Some).await?))
        }
    }));
    asker.ask_timeout(Some, 100 * SECOND).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn worker_that_asks_its_own_pool_learns_when_it_is_the_last() {
    let tree = Supervisor::spawn("root", Policy::default());
    let work = bot(|note: &mut Note, me| {
        let (me, reply) = (me.clone(), note.take());
        async move {
            let Some(reply) = reply else {
                return sleep(SECOND).map(|()| Err("down".into())).await;
            };
            let asked = me.ask(Some).await;
            assert!(matches!(asked, Err(AskError::NoAnswer(Fault::Deadlock))));
            Ok(reply.send(()))
        }
    });
    let pool = work.under(&tree, Spec::new("pool", 8).workers(2).restart(Restart::Temporary));
    pool.tell(None).await.unwrap();
    pool.ask_timeout(Some, 100 * SECOND).await.unwrap();
}
