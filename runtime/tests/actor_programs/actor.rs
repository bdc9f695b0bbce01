//! An actor of either kind that does what each message's id says.

use crate::client;
use crate::world::{Message, World};
use futures::FutureExt;
use std::future::pending;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::sleep;
use tvar::actor::*;
use tvar::{Deadline, Retry, Stop, Tx, spawn_tx, try_atomically};

const MAX_DEPTH: u8 = 5;

#[derive(Clone)]
pub struct Player {
    pub world: Arc<World>,
    pub index: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Answer,
    Ignore,
    Fail,
    Panic,
    Stop,
    Hang,
    /// Only for an async actor.
    Ask,
    /// A task answers later. A message without the reply may go out first.
    Delegate,
    Forward(u8),
    Pipe,
    Delay,
}

impl Player {
    fn action(&self, message: &Message) -> Action {
        use Action::*;
        let may_pass_on = self.world.has_hangs || !message.is_awaited_by_actor;
        match self.world.dice(message.id, "action").u8(..40) {
            0..2 => Ignore,
            2..4 => Fail,
            4 => Panic,
            5 => Stop,
            6 if self.world.has_hangs => Hang,
            7..9 => Delegate,
            _ if message.depth == MAX_DEPTH => Answer,
            9..17 => Ask,
            17..24 if may_pass_on => Forward(1),
            24..31 if may_pass_on => Forward(2),
            31..35 if may_pass_on => Pipe,
            35 if may_pass_on => Delay,
            _ => Answer,
        }
    }

    /// The `nth` message that `message` leads to, and its addressee.
    fn onward(&self, message: &Message, nth: u8) -> (&Addr<Message>, Message) {
        let mut dice = self.world.dice(message.id, nth);
        let (id, depth, reply) = (dice.u64(..), message.depth + 1, message.reply.clone());
        let onward = Message { id, depth, reply, is_piped: false, ..*message };
        (&self.world.actors[dice.usize(..self.world.actors.len())], onward)
    }

    fn step(&self, tx: &Tx, message: &Message, me: &Addr<Message>) -> Step {
        let (world, index, pause) = (self.world.clone(), self.index, self.world.pause(message.id));
        match self.action(message) {
            Action::Answer | Action::Ask => answer(tx, &world, &message.reply),
            Action::Ignore => {}
            Action::Fail | Action::Panic => return fail("told to"),
            Action::Stop => me.stop_tx(tx),
            Action::Hang => Deadline::after(Duration::MAX).reached(tx)?,
            Action::Delegate => {
                if message.depth < MAX_DEPTH && world.dice(message.id, "note").bool() {
                    let (to, onward) = self.onward(message, 0);
                    let _ = to.try_tell_tx(tx, Message { reply: None, ..onward });
                }
                let (reply, due) = (message.reply.clone(), Deadline::after(pause));
                let later = move |tx: &Tx| due.reached(tx).map(|()| answer(tx, &world, &reply));
                spawn_tx(tx, tvar::atomically(later));
            }
            Action::Forward(count) => {
                for (to, onward) in (0..count).map(|nth| self.onward(message, nth)) {
                    let (world, id) = (world.clone(), onward.id);
                    to.tell_tx(tx, onward)?;
                    tx.after_commit(move || _ = world.books().accepted.insert(id));
                }
            }
            Action::Pipe => {
                let result = Message { is_piped: true, ..self.onward(message, 0).1 };
                me.pipe_tx(tx, sleep(pause), |_| result);
                tx.after_commit(move || world.books().actors[index].pipes += 1);
            }
            Action::Delay => {
                let (to, onward) = self.onward(message, 0);
                to.tell_after_tx(tx, pause, onward);
            }
        }
        Ok(())
    }

    async fn step_async(&self, message: &mut Message, me: &Addr<Message>) -> Result<(), BoxError> {
        sleep(self.world.pause(message.id)).await;
        match self.action(message) {
            Action::Panic => crash(),
            Action::Hang => pending().await,
            Action::Ask => {
                let (to, onward) = self.onward(message, 0);
                client::ask(
                    &self.world,
                    to,
                    Message { reply: None, is_awaited_by_actor: true, ..onward },
                )
                .await;
            }
            Action::Forward(1) => {
                let (to, onward) = self.onward(message, 0);
                message.reply = None;
                return Ok(to.tell(onward).await?);
            }
            _ => {}
        }
        Ok(try_atomically(|tx| self.step(tx, message, me)).await?)
    }

    fn note_end(&self, id: u64, is_piped: bool, is_handled: bool) {
        let mut books = self.world.books();
        assert!(!is_handled || books.handled.insert(id), "a message was handled twice");
        let account = &mut books.actors[self.index];
        account.pipes -= i64::from(is_piped);
        *if is_handled { &mut account.handled } else { &mut account.failed_by_itself } += 1;
    }

    async fn hook(&self, name: &str) -> bool {
        let start = self.world.books().actors[self.index].starts;
        let mut dice = self.world.dice(start, (name, self.index));
        sleep(self.world.pause(dice.u64(..))).await;
        if self.world.has_hangs && dice.u8(..12) == 0 {
            pending::<()>().await;
        }
        dice.u8(..10) > 0
    }

    async fn start(&self, me: &Addr<Message>) -> Result<(), BoxError> {
        self.world.books().actors[self.index].starts += 1;
        // A timer that outlived its actor would show as a task that is left.
        me.tell_every(Duration::from_secs(1 << 20), || unreachable!());
        if self.hook("start").await { Ok(()) } else { Err("no start".into()) }
    }

    async fn stop(&self) {
        if !self.hook("stop").await {
            crash();
        }
    }
}

fn answer(tx: &Tx, world: &Arc<World>, reply: &Option<(u64, Reply<u64>)>) {
    let Some((id, reply)) = reply else { return };
    reply.send_tx(tx, *id);
    let (world, id) = (world.clone(), *id);
    tx.after_commit(move || {
        assert!(!world.books().failed_asks.contains(&id), "an ask failed that was answered later");
        world.books().answered.insert(id);
    });
}

/// Panics without the hook, so that the simulator goes on failing a run for any other panic.
fn crash() -> ! {
    resume_unwind(Box::new("told to"))
}

impl Actor for Player {
    type Message = Message;

    fn handle(&self, tx: &Tx, message: &Message, me: &Addr<Message>) -> Step {
        let (player, id, is_piped) = (self.clone(), message.id, message.is_piped);
        let step = self.step(tx, message, me);
        match step {
            Ok(()) => tx.after_commit(move || player.note_end(id, is_piped, true)),
            Err(Stop::Abort(_)) => self.note_end(id, is_piped, false),
            Err(Stop::Retry) => {}
        }
        if self.action(message) == Action::Panic { crash() } else { step }
    }

    async fn started(&self, me: &Addr<Message>) -> Result<(), BoxError> {
        self.start(me).await
    }

    async fn stopped(&self, _: &Exit) {
        self.stop().await;
    }
}

impl AsyncActor for Player {
    type Message = Message;

    fn input(&self, tx: &Tx) -> Result<Message, Retry> {
        self.world.inputs.pop(tx).map(Message::new)
    }

    async fn handle(&mut self, message: &mut Message, me: &Addr<Message>) -> Result<(), BoxError> {
        self.world.books().actors[self.index].pipes -= i64::from(message.is_piped);
        let result = AssertUnwindSafe(self.step_async(message, me)).catch_unwind().await;
        self.note_end(message.id, false, matches!(result, Ok(Ok(()))));
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    async fn started(&mut self, me: &Addr<Message>) -> Result<(), BoxError> {
        self.start(me).await
    }

    async fn stopped(&mut self, _: &Exit) {
        self.stop().await;
    }
}
