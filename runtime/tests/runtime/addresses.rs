//! Weak addresses, recipients, watches, timed sends and an async actor's input.

use crate::bots::*;
use crate::probes::*;
use crate::support::*;
use std::cell::Cell;
use std::panic::{RefUnwindSafe, UnwindSafe};
use tokio::time::{Instant, sleep};
use tvar::actor::{self, *};
use tvar::{CancellationToken, Deadline, Interval, Retry, TQueue, TVar, Task, TaskGroup, Tx};

#[tokio::test(start_paused = true)]
async fn weak_address_keeps_nothing_alive_and_works_while_the_actor_is_held() {
    let tree = Supervisor::spawn("root", Policy::default());
    let (alone, supervised) =
        (actor::spawn_async(quick()), quick().under(&tree, Spec::new("a", 1)).downgrade());
    let (weak, end) = (alone.downgrade(), alone.until_ended());
    assert_eq!(weak.upgrade(), Some(alone));
    assert_eq!(weak.upgrade(), None);
    soon(end).await.unwrap();
    supervised.upgrade().unwrap().tell(1).await.unwrap();
    tree.shutdown(Shutdown::Drain, SECOND).await.unwrap();
    assert_eq!(supervised.upgrade(), None);
}

#[tokio::test(start_paused = true)]
async fn recipient_wraps_what_is_accepted_and_hands_back_what_is_not() {
    let (log, dead) = (Log::default(), DeadLetters::new(4));
    let actor = Spec::new("a", 3).dead_letters(&dead).spawn_async(probe("a", &log));
    let notes = actor.recipient(|n: Box<u32>| Do::Note(12 / *n));
    notes.try_tell(Box::new(1)).unwrap();
    look(|tx| notes.tell_tx(tx, Box::new(0))).unwrap();
    notes.tell(Box::new(2)).await.unwrap();
    assert_eq!(look(|tx| notes.try_tell_tx(tx, Box::new(3))), Err(TellError::Full(Box::new(3))));
    assert_eq!(actor.recipient(Do::Answer).ask(|reply| reply).await.unwrap(), 42);
    assert_matches!(look(|tx| dead.try_pop(tx)).unwrap().cause(), Fault::Panicked(_));

    notes.try_tell(Box::new(4)).unwrap();
    actor.shutdown(Shutdown::Now, SECOND).await.unwrap();
    assert_eq!(notes.tell(Box::new(5)).await, Err(TellError::Stopped(Box::new(5))));
    assert_eq!(log.take(), "+a a12 a6 -a");
    assert_eq!(read_dead::<Do>(&dead), ["Note(3): Stopped"]);
}

#[tokio::test(start_paused = true)]
async fn end_arrives_as_a_message_and_the_watch_keeps_nobody_alive() {
    let seen = TVar::new(vec![]);
    let (watcher, [failing, forgotten]) =
        (actor::spawn(collect(&seen)), [(); 2].map(|()| actor::spawn_async(quick())));
    let text = |exit: Exit| format!("{exit:?}");
    watcher.watch(&forgotten, text);
    drop(forgotten);
    send_all(&failing, [0]);
    settle().await;
    look(|tx| watcher.watch_tx(tx, &failing, text));
    settle().await;
    assert_eq!(seen.load(), ["Ok(())", r#"Err(Failed("zero"))"#]);

    let lasting = actor::spawn_async(quick());
    let watch = watcher.watch(&lasting, text);
    drop(watcher);
    soon(watch).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn tell_timeout_hands_the_message_back() {
    let (actor, start) = (Spec::new("a", 1).spawn_async(worker(10 * SECOND)), Instant::now());
    for n in [1, 2] {
        actor.tell_timeout(n, SECOND).await.unwrap();
    }
    assert_eq!(actor.tell_timeout(3, SECOND).await, Err(TellError::Full(3)));
    assert_eq!(start.elapsed(), SECOND);
    actor.tell_timeout(3, 60 * SECOND).await.unwrap();
}

/// Takes notes from a queue too, and note 0 after ten idle seconds. It is not `Sync`.
struct TwoInputs(TQueue<u32>, Log, std::marker::PhantomData<Cell<()>>);

impl AsyncActor for TwoInputs {
    type Message = u32;

    fn input(&self, tx: &Tx) -> Result<u32, Retry> {
        let note =
            tx.or_else(|| self.0.pop(tx), || Deadline::after(10 * SECOND).reached(tx).map(|()| 0))?;
        assert_ne!(note, 13);
        Ok(note)
    }

    async fn handle(&mut self, n: &mut u32, _: &Addr<u32>) -> Done {
        Ok(self.1.write(n.to_string()))
    }
}

#[tokio::test(start_paused = true)]
async fn input_takes_turns_with_the_mail_until_a_shutdown() {
    let (queue, log) = (TQueue::new(), Log::default());
    let push = |notes: &[u32]| look(|tx| notes.iter().for_each(|n| queue.push(tx, *n).unwrap()));
    let spawn = || actor::spawn_async(TwoInputs(queue.clone(), log.clone(), Default::default()));
    let actor = spawn();
    send_all(&actor, [1, 2]);
    push(&[7, 8, 9]);
    sleep(15 * SECOND).await;
    send_all(&actor, [3]);
    push(&[13]);
    actor.shutdown(Shutdown::Drain, SECOND).await.unwrap();
    assert_eq!(log.take(), "1 7 2 8 9 0 3");
    assert_eq!((actor.stats().accepted, actor.stats().handled), (7, 7));

    let actor = spawn();
    assert_matches!(actor.until_ended().await, Err(Fault::Panicked(_)));
    assert_eq!(attempt(|tx| queue.pop(tx)), Some(13));
}

/// Fails to compile if a released auto trait is lost.
#[expect(dead_code)]
fn auto_traits(actor: Addr<u8>, tree: Supervisor, group: TaskGroup) {
    type Odd = (Cell<u8>, std::marker::PhantomPinned, &'static mut u8);
    fn portable<T: Send + Sync + Unpin>(_: Option<T>) {}
    fn all<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(_: Option<T>) {}
    all::<(Addr<Odd>, Spec<Odd>, Registry, Task<Odd>, TaskGroup, Interval, CancellationToken)>(
        None,
    );
    portable::<(Answer<Odd>, Reply<Odd>, DeadLetter, DeadLetters, Policy, Supervisor, Deadline)>(
        None,
    );
    all(Some(actor.shutdown(Shutdown::Now, SECOND)));
    portable(Some(tree.shutdown(Shutdown::Now, SECOND)));
    portable(Some(Box::pin((actor.tell(1), actor.ask(|_: Reply<u8>| 1)))));
    all(Some(Box::pin(group.spawn(async {}))));
}
