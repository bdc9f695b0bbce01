use crate::probes::*;
use crate::support::*;
use tokio::time::Instant;
use tvar::actor::{self, *};
use tvar::{Deadline, TVar, atomically, spawn, try_atomically};

type Question = Reply<u32>;

/// An actor that puts each question aside.
fn keeper(kept: &TVar<Option<Question>>) -> Addr<Question> {
    let kept = kept.clone();
    actor::spawn(steps(move |tx, reply: &Question, _| Ok(kept.write(tx, Some(reply.clone())))))
}

#[tokio::test]
async fn answer_need_not_be_clone_and_the_first_counts() {
    struct Unique(u8);
    let actor = actor::spawn(steps(|tx, reply: &Reply<Unique>, _| {
        reply.send_tx(tx, Unique(1));
        Ok(reply.send_tx(tx, Unique(2)))
    }));
    assert_eq!(actor.ask(|reply| reply).await.unwrap().0, 1);
}

#[tokio::test]
async fn failed_step_takes_back_its_answer_and_gives_the_cause() {
    let dead = DeadLetters::new(4);
    let actor = Spec::new("a", 1).dead_letters(&dead).spawn(steps(|tx, reply: &Question, _| {
        reply.send_tx(tx, 1);
        panic!("late")
    }));
    let asked = actor.ask(|reply| reply).await;
    assert_matches!(asked, Err(AskError::NoAnswer(Fault::Panicked(text))) if text == "late");
    assert_eq!(look(|tx| dead.len(tx)), 1);
}

#[tokio::test]
async fn dropped_reply_ends_the_wait() {
    let deaf = actor::spawn(steps(|_, _: &Question, _| Ok(())));
    assert_matches!(deaf.ask(|reply| reply).await, Err(AskError::NoAnswer(Fault::Unanswered)));
}

#[tokio::test(start_paused = true)]
async fn kept_reply_can_be_answered_even_after_the_actors_end() {
    let kept = TVar::new(None);
    let actor = keeper(&kept);
    let (answer, ()) = tokio::join!(actor.ask(|reply| reply), async {
        settle().await;
        actor.shutdown(Shutdown::Now, SECOND).await.unwrap();
        settle().await;
        kept.load().unwrap().send(7);
    });
    assert_eq!(answer.unwrap(), 7);
    assert_matches!(actor.ask(|reply| reply).await, Err(AskError::NotSent(TellError::Stopped(_))));
}

#[tokio::test(start_paused = true)]
async fn forwarded_question_that_dies_ends_the_wait() {
    for kept in [false, true] {
        let (dead, back) = (DeadLetters::new(4), Spec::new("back", 1));
        let back = if kept { back.dead_letters(&dead) } else { back };
        let back = back.spawn(steps(|_, _: &Question, _| fail("no")));
        let front =
            actor::spawn(steps(move |tx, reply: &Question, _| back.tell_tx(tx, reply.clone())));
        let asked = front.ask_timeout(|reply| reply, SECOND).await;
        assert_matches!(asked, Err(AskError::NoAnswer(Fault::Failed(_) | Fault::Unanswered)));
    }
}

#[tokio::test(start_paused = true)]
async fn one_timeout_covers_room_and_answer() {
    let (spec, start) = (Spec::<Question>::new("unstarted", 1), Instant::now());
    let actor = spec.addr();
    let ask = || actor.ask_timeout(|reply| reply, SECOND);
    assert_matches!(ask().await, Err(AskError::NoAnswer(Fault::TimedOut)));
    assert_matches!(ask().await, Err(AskError::NotSent(TellError::Full(_))));
    assert_eq!(start.elapsed(), 2 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn answers_are_transaction_branches() {
    let kept = TVar::new(None);
    let (quick, silent) = (actor::spawn_async(probe("a", &Log::default())), keeper(&kept));
    let ask_both = |tx: &_| Ok((quick.ask_tx(tx, Do::Answer)?, silent.ask_tx(tx, |reply| reply)?));
    let (first, second) = try_atomically(ask_both).await.unwrap();
    let limit = Deadline::after(SECOND);
    let timed_out = |tx: &_| limit.reached(tx).map(|()| Err(Fault::TimedOut));
    assert_matches!(atomically(|tx| tx.or_else(|| first.get(tx), || timed_out(tx))).await, Ok(42));
    let late = atomically(|tx| tx.or_else(|| second.get(tx), || timed_out(tx))).await;
    assert_matches!(late, Err(Fault::TimedOut));
    let second = spawn(second);
    kept.store(None);
    assert_matches!(second.await, Ok(Err(Fault::Unanswered)));
}

#[tokio::test(start_paused = true)]
async fn asking_oneself_is_an_error() {
    let log = Log::default();
    let actor = actor::spawn_async(probe("a", &log));
    send_all(&actor, [Do::AskSelf]);
    settle().await;
    assert_eq!(log.take(), "+a Err(NoAnswer(Deadlock))");
}
