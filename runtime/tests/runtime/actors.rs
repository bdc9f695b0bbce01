use crate::probes::*;
use crate::support::*;
use std::sync::Arc;
use tvar::actor::{self, *};
use tvar::{Parcel, TVar, atomically, check, spawn, try_atomically};

#[tokio::test(start_paused = true)]
async fn order_is_that_of_the_commits_even_if_a_delivery_is_late() {
    let seen = TVar::new(vec![]);
    let to = actor::spawn(collect(&seen));
    let send = try_atomically(|tx| {
        let overtaker = to.clone();
        tx.after_commit(move || overtaker.try_tell(2).unwrap());
        to.tell_tx(tx, 1)
    });
    send.await.unwrap();
    settle().await;
    assert_eq!(seen.load(), [1, 2]);
}

#[tokio::test(start_paused = true)]
async fn error_or_panic_undoes_the_whole_step() {
    let (total, seen, dead) = (TVar::new(0), TVar::new(vec![]), DeadLetters::new(8));
    let (sum, next) = (total.clone(), actor::spawn(collect(&seen)));
    let adder = Spec::new("adder", 8).dead_letters(&dead).spawn(steps(move |tx, n: &i32, _| {
        sum.modify(tx, |sum| *sum += n);
        next.tell_tx(tx, *n)?;
        assert!(*n != 13, "unlucky");
        if *n < 0 { fail("negative") } else { Ok(()) }
    }));
    send_all(&adder, [1, 13, -4, 2]);
    settle().await;
    assert_eq!((total.load(), seen.load()), (3, vec![1, 2]));
    assert_eq!(
        read_dead::<i32>(&dead),
        [r#"13: Panicked("unlucky")"#, r#"-4: Failed("negative")"#]
    );
    let stats = adder.stats();
    assert_eq!((stats.accepted, stats.handled, stats.dead_letters), (4, 2, 2));
}

#[tokio::test(start_paused = true)]
async fn panic_in_a_commit_hook_leaves_the_message_handled() {
    for workers in [1, 2] {
        let (tree, seen) = (Supervisor::spawn("root", Policy::default()), TVar::new(vec![]));
        let next = actor::spawn(collect(&seen));
        let relay = steps(move |tx, n: &u8, _| {
            tx.after_commit(|| panic!("hook"));
            next.tell_tx(tx, *n)
        });
        let relay = tree.add(Spec::new("relay", 4).workers(workers), relay);
        send_all(&relay, [1]);
        settle().await;
        let stats = relay.stats();
        assert_eq!((stats.handled, stats.dead_letters, stats.restarts), (1, 0, 1));
        assert_eq!(seen.load(), [1]);
    }
}

#[tokio::test(start_paused = true)]
async fn handler_may_wait_and_can_be_stopped_meanwhile() {
    let (allowed, dead) = (TVar::new(0), DeadLetters::new(8));
    let limit = allowed.clone();
    let waiter = steps(move |tx, n: &u8, _| Ok(check(n <= limit.read(tx))?));
    let waiter = Spec::new("waiter", 8).dead_letters(&dead).spawn(waiter);
    send_all(&waiter, [1, 2, 0]);
    settle().await;
    assert_eq!(waiter.stats().handled, 0);
    allowed.store(1);
    settle().await;
    assert_eq!(waiter.stats().handled, 1);
    waiter.stop();
    end_of(&waiter).await.unwrap();
    assert_eq!(read_dead::<u8>(&dead), ["2: Stopped", "0: Stopped"]);
}

#[tokio::test(start_paused = true)]
async fn send_to_several_waits_for_room_in_all() {
    let (left, right) = (Spec::new("left", 1), Spec::new("right", 1));
    let (to_left, to_right, seen) = (left.addr(), right.addr(), TVar::new(vec![]));
    send_all(&to_right, [0]);
    assert_eq!(to_right.try_tell(9), Err(TellError::Full(9)));
    assert_eq!(look(|tx| to_right.try_tell_tx(tx, 9)), Err(TellError::Full(9)));
    let both = spawn(try_atomically(move |tx| {
        to_left.tell_tx(tx, 1)?;
        to_right.tell_tx(tx, 2)
    }));
    settle().await;
    assert_eq!(left.addr().stats().accepted, 0);
    right.spawn(collect(&seen));
    both.await.unwrap().unwrap();
    settle().await;
    assert_eq!((left.addr().stats().accepted, seen.load()), (1, vec![0, 2]));
}

#[tokio::test(start_paused = true)]
async fn async_failure_keeps_the_message_and_ends_a_lone_actor() {
    let (log, dead) = (Log::default(), DeadLetters::new(8));
    let actor = Spec::new("a", 8).dead_letters(&dead).spawn_async(probe("a", &log));
    send_all(&actor, [Do::Note(1), Do::Panic, Do::Note(2)]);
    assert_matches!(end_of(&actor).await, Err(Fault::Panicked(_)));
    assert_eq!(log.take(), "+a a1 -a");
    assert_eq!(read_dead::<Do>(&dead), [r#"Panic: Panicked("told to")"#, "Note(2): Stopped"]);
    assert_matches!(actor.tell(Do::Note(3)).await.unwrap_err().into_inner(), Do::Note(3));
}

#[tokio::test(start_paused = true)]
async fn actor_ends_with_its_last_address_and_leaves_nothing() {
    let log = Log::default();
    let actor = actor::spawn_async(probe("a", &log));
    actor.tell_every(SECOND, || Do::Note(0));
    settle().await;
    send_all(&actor, [Do::Note(1)]);
    drop(actor);
    settle().await;
    assert_eq!((log.take().as_str(), alive_tasks()), ("+a a1 -a", 0));
}

#[tokio::test(start_paused = true)]
async fn actor_can_stop_itself_in_its_step() {
    let quitter = actor::spawn(steps(|tx, (), me| Ok(me.stop_tx(tx))));
    send_all(&quitter, [(), ()]);
    end_of(&quitter).await.unwrap();
    assert_eq!((quitter.stats().handled, quitter.stats().dead_letters), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn busy_actor_lets_other_tasks_run() {
    let spinner = actor::spawn(steps(|tx, (), me| me.tell_tx(tx, ())));
    send_all(&spinner, [()]);
    tokio::task::yield_now().await;
    spinner.shutdown(Shutdown::Now, SECOND).await.unwrap();
    assert!(spinner.stats().handled > 0);
}

#[test]
fn dead_letters_are_bounded_and_counted() {
    let (dead, held) = (DeadLetters::new(2), Arc::new(()));
    let spec = Spec::new("unstarted", 8).dead_letters(&dead);
    send_all(&spec.addr(), (0..5).map(|n| (n, held.clone())));
    drop(spec);
    assert_eq!(look(|tx| (dead.len(tx), dead.total(tx), dead.discarded(tx))), (2, 5, 3));
    let oldest = atomically(|tx| dead.pop(tx)).wait();
    assert_eq!((oldest.actor(), oldest.take::<u8>()), ("unstarted", None));
    assert_eq!(oldest.take::<(i32, Arc<()>)>().unwrap().0, 3);
}

#[tokio::test]
async fn misuse_names_the_fix() {
    let idle = || steps(|_, (), _| Ok(()));
    let actor = actor::spawn(idle());
    assert!(panic_message(|| Spec::<()>::new("a", 0)).contains("1 or more"));
    assert!(
        panic_message(|| Spec::new("a", 1).workers(2).spawn(idle())).contains("Supervisor::add")
    );
    assert!(panic_message(|| look(|_| actor.try_tell(()))).contains("try_tell_tx"));
    assert!(panic_message(|| look(|_| actor.stop())).contains("stop_tx"));
}

#[tokio::test(start_paused = true)]
async fn parcel_passes_on_or_stays_with_the_dead_letter() {
    struct Unique(u8);
    let dead = DeadLetters::new(4);
    let sink = Spec::new("sink", 4).dead_letters(&dead);
    let next = sink.addr();
    let relay = steps(move |tx, parcel: &Parcel<Unique>, _| {
        let refused = parcel.inspect(tx, |value| value.0 == 2)?;
        next.tell_tx(tx, parcel.transfer(tx))?;
        if refused { fail("refused") } else { Ok(()) }
    });
    let relay = Spec::new("relay", 4).dead_letters(&dead).spawn(relay);
    send_all(&relay, [1, 2].map(|n| Parcel::new(Unique(n))));
    settle().await;
    drop(sink);
    for expected in [("relay", 2), ("sink", 1)] {
        let letter = look(|tx| dead.try_pop(tx)).unwrap();
        let value = letter.take::<Parcel<Unique>>().and_then(Parcel::into_inner).unwrap();
        assert_eq!((letter.actor(), value.0), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn send_that_is_undone_drops_its_message_and_leaves_the_order_of_the_others() {
    let (seen, undone) = (TVar::new(Vec::new()), std::sync::Arc::new(0));
    let log = seen.clone();
    let actor = actor::spawn(steps(move |tx, n: &std::sync::Arc<u32>, _| {
        Ok(log.modify(tx, |log| log.push(**n)))
    }));
    let recipient = actor.recipient(|n| n);
    let sent = tvar::try_atomically(|tx| {
        actor.tell_tx(tx, 1.into())?;
        let _ = tx.nested(|| {
            actor.tell_tx(tx, undone.clone())?;
            recipient.tell_tx(tx, undone.clone())?;
            fail::<()>("undone")
        });
        recipient.tell_tx(tx, 2.into())
    });
    sent.await.unwrap();
    assert_eq!(std::sync::Arc::strong_count(&undone), 1);
    actor.tell(3.into()).await.unwrap();
    settle().await;
    assert_eq!(seen.load(), [1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn stop_takes_effect_between_two_queued_messages() {
    let actor = actor::spawn(steps(|tx, &stops: &bool, me| Ok(_ = stops.then(|| me.stop_tx(tx)))));
    send_all(&actor, [false, true, false, false]);
    actor.until_ended().await.unwrap();
    assert_eq!((actor.stats().handled, actor.stats().dead_letters), (2, 2));
}
