use crate::probes::*;
use crate::rings::flood;
use crate::support::*;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use tvar::actor::*;
use tvar::{TVar, TaskGroup, atomically, check, try_atomically};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_senders_messages_arrive_in_order() {
    /// Neither `Clone` nor `Sync`.
    struct Numbered(usize, Cell<u32>);
    let next = TVar::new([0; 4]);
    let counts = next.clone();
    let checker = Spec::new("checker", 3).spawn(steps(move |tx, Numbered(from, n), _| {
        assert_eq!(counts.read(tx)[*from], n.get());
        Ok(counts.modify(tx, |counts| counts[*from] += 1))
    }));
    let senders = [0, 1, 2, 3].map(|from| {
        let to = checker.clone();
        tokio::task::spawn_blocking(move || {
            for n in 0..1000 {
                let message = || Numbered(from, Cell::new(n));
                match n % 2 {
                    0 => to.blocking_tell(message()).unwrap(),
                    _ => try_atomically(|tx| to.tell_tx(tx, message())).wait().unwrap(),
                }
            }
        })
    });
    futures::future::try_join_all(senders).await.unwrap();
    checker.shutdown(Shutdown::Drain, 60 * SECOND).await.unwrap();
    assert_eq!(next.load(), [1000; 4]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn receive_state_and_send_are_one_commit() {
    let (count, sink) = (TVar::new(0), Spec::new("sink", 2000));
    let (counted, next, out) = (count.clone(), sink.addr(), sink.addr());
    let spec = Spec::new("relay", 2000);
    send_all(&spec.addr(), [(); 2000]);
    let relay = spec.spawn(steps(move |tx, (), _| {
        counted.modify(tx, |count| *count += 1);
        next.tell_tx(tx, ())
    }));
    loop {
        let (queued, counted, sent) = look(|tx| (relay.len(tx), *count.read(tx), out.len(tx)));
        assert_eq!((queued + counted, sent), (2000, counted));
        if queued == 0 {
            break;
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn group_limit_holds_and_every_member_runs() {
    let group = TaskGroup::with_limit(3);
    let counts = Arc::new([const { AtomicUsize::new(0) }; 3]);
    for _ in 0..500 {
        let counts = counts.clone();
        let member = async move {
            let [running, most, done] = &*counts;
            most.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
            tokio::task::yield_now().await;
            running.fetch_sub(1, SeqCst);
            done.fetch_add(1, SeqCst);
        };
        group.spawn(member).await;
    }
    group.await;
    assert!(counts[1].load(SeqCst) <= 3);
    assert_eq!(counts[2].load(SeqCst), 500);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn flooded_ring_stays_within_its_capacity_in_parallel() {
    for size in 1..=4 {
        flood(size, 1).await;
        flood(size, 3).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn asks_race_with_restarts_and_a_shutdown() {
    for round in 0..20 {
        let (tree, count) =
            (Supervisor::spawn("root", Policy::default().restart_limit(999, SECOND)), TVar::new(0));
        let counted = count.clone();
        let counter = tree.add(
            Spec::new("counter", 2),
            steps(move |tx, reply: &Reply<u32>, _| {
                counted.modify(tx, |count| *count += 1);
                Ok(reply.send_tx(tx, *counted.read(tx)))
            }),
        );
        let askers = [(); 3].map(|()| {
            let counter = counter.clone();
            tokio::spawn(async move {
                let mut answers = Vec::new();
                while let Ok(answer) = counter.ask(|reply| reply).await {
                    if answer % 97 == 0 {
                        counter.stop();
                    }
                    answers.push(answer);
                }
                answers
            })
        });
        atomically(|tx| check(*count.read(tx) > 500 + round)).await;
        tree.shutdown(Shutdown::Now, 60 * SECOND).await.unwrap();
        let mut answers = futures::future::try_join_all(askers).await.unwrap().concat();
        answers.sort_unstable();
        assert_eq!(answers, Vec::from_iter(1..=count.load()));
    }
}

#[test]
fn timeout_around_an_ask_fires_during_a_slow_step_after_quick_ones() {
    let runtime =
        || tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_time().build();
    let (actors, askers) = (runtime().unwrap(), runtime().unwrap());
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let step = steps(move |tx, (is_slow, reply): &(bool, Reply<()>), _| {
        is_slow.then(|| released.lock().unwrap().recv());
        Ok(reply.send_tx(tx, ()))
    });
    let actor = actors.block_on(async { tvar::actor::spawn(step) });
    askers.block_on(async {
        for _ in 0..100 {
            actor.ask(|reply| (false, reply)).await.unwrap();
        }
        let asked = actor.ask_timeout(|reply| (true, reply), SECOND / 100).await;
        assert_matches!(asked, Err(AskError::NoAnswer(Fault::TimedOut)));
    });
    drop(release);
}
