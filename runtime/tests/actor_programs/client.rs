//! What happens to the actors from outside, and the checks on each call's result.

use crate::world::{Message, World, look};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep, timeout};
use tvar::actor::*;
use tvar::{atomically, try_atomically};

pub async fn act(world: Arc<World>, client: u64) {
    let mut dice = world.dice(client, "client");
    let (id, index, tree) =
        (dice.u64(..), dice.usize(..world.actors.len()), dice.usize(..world.trees.len()));
    let (actor, message, limit) = (&world.actors[index], Message::new(id), world.limit(id));
    let how = if dice.u8(..3) == 0 { Shutdown::Now } else { Shutdown::Drain };
    sleep(world.pause(id)).await;
    let is_accepted = match dice.u8(..40) {
        0..12 => return ask(&world, actor, message).await,
        12..24 => actor.tell(message).await.is_ok(),
        24..26 => actor.try_tell(message).is_ok(),
        26..28 => actor.tell_timeout(message, limit).await.is_ok(),
        28..30 => actor.recipient(Message::new).tell(id).await.is_ok(),
        30..32 => return atomically(|tx| world.inputs.push(tx, id)).await,
        32 => return drop(actor.watch(&world.actors[0], |_| message)),
        33 => return drop(world.trees[tree].until_started(limit).await),
        34..37 => return actor.stop(),
        37..39 => return shut_down_actor(&world, index, how, limit).await,
        _ => return shut_down_tree(&world, tree, how, limit).await,
    };
    is_accepted.then(|| world.books().accepted.insert(id));
}

pub async fn ask(world: &World, actor: &Addr<Message>, message: Message) {
    let (id, limit) = (message.id, world.limit(message.id));
    let make = |reply| Message { reply: Some((id, reply)), ..message };
    let was_sent = |error| if let AskError::NoAnswer(fault) = error { Some(fault) } else { None };
    let result = match world.dice(id, "route").u8(..5) {
        0 => actor.ask_timeout(make, limit).await.map_err(was_sent),
        1 => match timeout(limit, actor.ask(make)).await {
            Ok(result) => result.map_err(was_sent),
            Err(_) => return,
        },
        2 => match try_atomically(|tx| actor.ask_tx(tx, make)).await {
            Ok(answer) => atomically(|tx| answer.get(tx)).await.map_err(Some),
            Err(_) => Err(None),
        },
        _ => actor.ask(make).await.map_err(was_sent),
    };
    let mut books = world.books();
    match result {
        Ok(answer) => assert!(answer == id && books.answered.contains(&id)),
        // An actor that asks itself sends nothing.
        Err(None | Some(Fault::Deadlock)) => return,
        // Here the asker has given up, whether or not an answer could come.
        Err(Some(Fault::TimedOut)) => {}
        Err(Some(fault)) => {
            assert!(!books.answered.contains(&id), "an answered ask gave {fault:?}");
            books.failed_asks.insert(id);
        }
    }
    books.accepted.insert(id);
}

pub async fn shut_down_actor(world: &World, index: usize, how: Shutdown, limit: Duration) {
    check_shutdown(world, &[index], how, limit, || world.actors[index].shutdown(how, limit)).await;
}

pub async fn shut_down_tree(world: &World, tree: usize, how: Shutdown, limit: Duration) {
    let members =
        Vec::from_iter((0..world.actors.len()).filter(|index| world.homes[*index].contains(&tree)));
    let is_open = |index: &usize| {
        let probe = |tx: &_| world.actors[*index].try_tell_tx(tx, Message::new(0)).err();
        !matches!(
            look(|tx| tx.nested(|| Err::<(), _>(probe(tx)))),
            Err(Some(TellError::Stopped(_)))
        )
    };
    let open = Vec::from_iter(members.iter().copied().filter(is_open));
    check_shutdown(world, &open, how, limit, || world.trees[tree].shutdown(how, limit)).await;
    assert!(look(|tx| members.iter().all(|index| world.actors[*index].ended(tx).is_ok())));
}

async fn check_shutdown<F: Future<Output = Exit>>(
    world: &World,
    actors: &[usize],
    how: Shutdown,
    limit: Duration,
    shut_down: impl FnOnce() -> F,
) {
    let lost = || {
        let lost = |index: &usize| {
            world.actors[*index].stats().dead_letters
                - world.books().actors[*index].failed_by_itself
        };
        actors.iter().map(lost).sum::<u64>()
    };
    let (start, lost_before) = (Instant::now(), lost());
    let exit = shut_down().await;
    // Timers are rounded up to a millisecond.
    assert!(
        start.elapsed() <= 2 * limit + Duration::from_millis(2),
        "{:?} of {limit:?}",
        start.elapsed()
    );
    if how == Shutdown::Drain && exit.is_ok() {
        assert_eq!(lost(), lost_before, "a drain gave `Ok` and lost mail");
        let has_pipes = |index: &usize| world.books().actors[*index].pipes > 0;
        assert!(!actors.iter().any(has_pipes), "a drain gave `Ok` and lost piped work");
    }
}
