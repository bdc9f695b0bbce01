//! Actors for tests to shape.

use crate::support::*;
use std::future::pending;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::sleep;
use tvar::actor::*;
use tvar::{TVar, Tx, atomically};

type Handler<M> = dyn Fn(&Tx, &M, &Addr<M>) -> Step + Send + Sync;

/// A transactional actor made of a closure.
pub struct Steps<M>(Box<Handler<M>>);

pub fn steps<M>(step: impl Fn(&Tx, &M, &Addr<M>) -> Step + Send + Sync + 'static) -> Steps<M> {
    Steps(Box::new(step))
}

impl<M: Send + 'static> Actor for Steps<M> {
    type Message = M;

    fn handle(&self, tx: &Tx, message: &M, me: &Addr<M>) -> Step {
        (self.0)(tx, message, me)
    }
}

/// An actor that appends its messages to `seen`.
pub fn collect<M: Clone + Send + Sync + 'static>(seen: &TVar<Vec<M>>) -> Steps<M> {
    let seen = seen.clone();
    steps(move |tx, message: &M, _| Ok(seen.modify(tx, |seen| seen.push(message.clone()))))
}

#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn write(&self, line: String) {
        self.0.lock().unwrap().push(line);
    }

    /// All that has happened since the last call: `+a` started, `-a` stopped, `a1` handled note 1.
    pub fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock().unwrap()).join(" ")
    }
}

#[derive(Debug)]
pub enum Do {
    Note(u32),
    Sleep(Duration),
    Hang,
    Panic,
    Fail,
    Pass(Addr<Do>, u32),
    Answer(Reply<u32>),
    AskSelf,
}

/// An async actor that does as it is told, and logs its life.
#[derive(Clone)]
pub struct Probe {
    pub name: &'static str,
    pub log: Log,
    pub start_takes: Duration,
    pub stop_takes: Duration,
}

pub fn probe(name: &'static str, log: &Log) -> Probe {
    Probe { name, log: log.clone(), start_takes: Duration::ZERO, stop_takes: Duration::ZERO }
}

impl Probe {
    pub fn under(self, tree: &Supervisor, restart: Restart) -> Addr<Do> {
        tree.add_async(Spec::new(self.name, 16).restart(restart), move || self.clone())
    }
}

/// Adds permanent probes.
pub fn probes<const N: usize>(
    tree: &Supervisor,
    names: [&'static str; N],
    log: &Log,
) -> [Addr<Do>; N] {
    names.map(|name| probe(name, log).under(tree, Restart::Permanent))
}

async fn spend(time: Duration) {
    if !time.is_zero() {
        sleep(time).await;
    }
}

impl AsyncActor for Probe {
    type Message = Do;

    async fn handle(&mut self, message: &mut Do, me: &Addr<Do>) -> Result<(), BoxError> {
        match message {
            Do::Note(n) => self.log.write(format!("{}{n}", self.name)),
            Do::Sleep(time) => sleep(*time).await,
            Do::Hang => pending().await,
            Do::Panic => panic!("told to"),
            Do::Fail => return Err("told to".into()),
            Do::Pass(to, n) => to.tell(Do::Note(*n)).await?,
            Do::Answer(reply) => reply.send(42),
            Do::AskSelf => self.log.write(format!("{:?}", me.ask(Do::Answer).await)),
        }
        Ok(())
    }

    async fn started(&mut self, _: &Addr<Do>) -> Result<(), BoxError> {
        spend(self.start_takes).await;
        Ok(self.log.write(format!("+{}", self.name)))
    }

    async fn stopped(&mut self, _: &Exit) {
        spend(self.stop_takes).await;
        self.log.write(format!("-{}", self.name));
    }
}

pub fn send_all<M: Send + 'static>(to: &Addr<M>, messages: impl IntoIterator<Item = M>) {
    messages.into_iter().for_each(|message| to.try_tell(message).unwrap());
}

pub async fn end_of<M: Send + 'static>(actor: &Addr<M>) -> Exit {
    atomically(|tx| actor.ended(tx)).await
}

pub fn has_ended<M: Send + 'static>(actor: &Addr<M>) -> bool {
    attempt(|tx| actor.ended(tx)).is_some()
}

/// Empties `dead`, and gives each letter as `message: cause`.
pub fn read_dead<M: std::fmt::Debug + 'static>(dead: &DeadLetters) -> Vec<String> {
    let letters = std::iter::from_fn(|| look(|tx| dead.try_pop(tx)));
    letters
        .map(|letter| format!("{:?}: {:?}", letter.take::<M>().unwrap(), letter.cause()))
        .collect()
}

/// Matches a value against a pattern, and shows it if it differs.
macro_rules! assert_matches {
    ($value:expr, $($pattern:tt)+) => {
        match $value {
            $($pattern)+ => {}
            other => panic!("{other:?} does not match {}", stringify!($($pattern)+)),
        }
    };
}
pub(crate) use assert_matches;
