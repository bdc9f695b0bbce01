//! 100 actors pass 100,000 tokens amid panics, restarts, cancelled asks and a shutdown.
//! Every token must be consumed, reported dead or handed back, exactly once.
//!
//! The seed fixes each token's route and fate; the interleaving is left to the threads.
//! Set `TVAR_SEED` to try another.

use crate::support::*;
use futures::FutureExt;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;
use tvar::actor::*;
use tvar::{Tx, spawn};

const ACTORS: usize = 100;
const TOKENS: u32 = 100_000;
const FEEDERS: u32 = 4;
/// The shutdown begins when one feeder has this many tokens left.
const LATE: u32 = 500;

struct Token {
    id: u32,
    hop: u32,
    reply: Option<Reply<u32>>,
}

enum Fate {
    Consume,
    Pass(usize),
    Panic,
    Fail,
    ConsumeAndStop,
}

struct World {
    seed: u64,
    actors: Vec<Addr<Token>>,
    /// How often each token has been accounted for.
    marks: Vec<AtomicU8>,
}

impl World {
    fn fate(&self, token: &Token) -> Fate {
        let roll = roll(self.seed, token.id, token.hop);
        match roll % 1000 {
            0..4 => Fate::Panic,
            4..7 => Fate::Fail,
            7 => Fate::ConsumeAndStop,
            8..600 => Fate::Pass(roll / 1000 % ACTORS),
            _ => Fate::Consume,
        }
    }

    fn mark(&self, id: u32) {
        self.marks[id as usize].fetch_add(1, Relaxed);
    }
}

impl Token {
    fn onward(&self) -> Self {
        Self { id: self.id, hop: self.hop + 1, reply: self.reply.clone() }
    }
}

/// Panics without printing.
fn crash() -> ! {
    resume_unwind(Box::new("chaos"))
}

#[derive(Clone)]
struct Passer(Arc<World>);

impl Actor for Passer {
    type Message = Token;

    fn handle(&self, tx: &Tx, token: &Token, me: &Addr<Token>) -> Step {
        let (world, id, fate) = (self.0.clone(), token.id, self.0.fate(token));
        if let Fate::Pass(to) = fate {
            return self.0.actors[to].tell_tx(tx, token.onward());
        }
        // A step that fails does all of this first, and all of it must be undone.
        tx.after_commit(move || world.mark(id));
        token.reply.iter().for_each(|reply| reply.send_tx(tx, id));
        match fate {
            Fate::Panic => {
                let _ = self.0.actors[0].try_tell_tx(tx, token.onward());
                crash()
            }
            Fate::Fail => fail("chaos"),
            Fate::ConsumeAndStop => Ok(me.stop_tx(tx)),
            _ => Ok(()),
        }
    }
}

impl AsyncActor for Passer {
    type Message = Token;

    async fn handle(&mut self, token: &mut Token, me: &Addr<Token>) -> Result<(), BoxError> {
        match self.0.fate(token) {
            Fate::Pass(to) => return Ok(self.0.actors[to].tell(token.onward()).await?),
            Fate::Panic => crash(),
            Fate::Fail => return Err("chaos".into()),
            Fate::ConsumeAndStop => me.stop(),
            Fate::Consume => {}
        }
        self.0.mark(token.id);
        Ok(token.reply.iter().for_each(|reply| reply.send(token.id)))
    }
}

/// Ten branches of ten, with every strategy. A third of the branches escalate often.
fn plant(specs: Vec<Spec<Token>>, world: &Arc<World>, dead: &DeadLetters) -> Supervisor {
    let policy = |strategy, restarts| {
        Policy::new(strategy)
            .restart_limit(restarts, 600 * SECOND)
            .stop_limit(Duration::from_millis(5))
    };
    let root =
        Supervisor::spawn("root", policy(Strategy::OneForOne, usize::MAX).dead_letters(dead));
    let strategies = [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne];
    let branches: Vec<_> = (0..10)
        .map(|n| policy(strategies[n % 3], if n < 3 { 5 } else { usize::MAX }))
        .map(|policy| root.add_supervisor("branch", policy))
        .collect();
    for (n, spec) in specs.into_iter().enumerate() {
        let (branch, passer) = (&branches[n / 10], Passer(world.clone()));
        let spec = spec.workers(if n % 7 == 0 { 2 } else { 1 });
        match n % 4 {
            0 => branch.add_async(spec, move || passer.clone()),
            _ => branch.add(spec, passer),
        };
    }
    root
}

async fn feed(world: &World, id: u32) {
    let roll = roll(world.seed, id, u32::MAX);
    let (to, token) = (&world.actors[roll / 100 % ACTORS], |reply| Token { id, hop: 0, reply });
    let refused = match roll % 100 {
        0 => match to.ask(|reply| token(Some(reply))).await {
            Ok(answer) => return assert_eq!(answer, id),
            Err(error) => matches!(error, AskError::NotSent(_)),
        },
        1..10 => match tvar::try_atomically(|tx| to.ask_tx(tx, |reply| token(Some(reply)))).await {
            Ok(answer) => return drop(answer.now_or_never()),
            Err(_) => true,
        },
        10..12 => {
            let asked = to.ask_timeout(|reply| token(Some(reply)), Duration::ZERO).await;
            matches!(asked, Err(AskError::NotSent(_)))
        }
        _ => to.tell(token(None)).await.is_err(),
    };
    if refused {
        world.mark(id);
    }
}

async fn chaos(tokens: u32, how: Shutdown) {
    let seed = std::env::var("TVAR_SEED").map_or(1, |seed| seed.parse().expect("a number"));
    let specs: Vec<_> = (0..ACTORS).map(|n| Spec::new(format!("passer {n}"), 1 + n % 8)).collect();
    let marks = (0..tokens).map(|_| AtomicU8::new(0)).collect();
    let world = Arc::new(World { seed, actors: specs.iter().map(Spec::addr).collect(), marks });
    let dead = DeadLetters::new(tokens as usize);
    let root = plant(specs, &world, &dead);

    let feeders = (0..FEEDERS).map(|first| {
        let (world, root) = (world.clone(), root.clone());
        spawn(async move {
            for id in (first..tokens).step_by(FEEDERS as usize) {
                if id == tokens - LATE * FEEDERS {
                    drop(root.shutdown(how, SECOND));
                }
                feed(&world, id).await;
            }
        })
    });
    let all_over = async {
        futures::future::try_join_all(feeders).await.unwrap();
        tvar::atomically(|tx| root.ended(tx)).await
    };
    // Any exit will do: a branch may reach its restart limit in the middle of the shutdown.
    let _ = tokio::time::timeout(180 * SECOND, all_over).await.expect("no hang");

    let stats: Vec<_> = world.actors.iter().map(Addr::stats).collect();
    assert!(stats.iter().all(|stats| stats.accepted == stats.handled + stats.dead_letters));
    let sum = |count: fn(&Stats) -> u64| stats.iter().map(count).sum::<u64>();
    assert_eq!(sum(|stats| stats.dead_letters), look(|tx| dead.total(tx)));
    assert!(sum(|stats| stats.handled) > u64::from(tokens));
    assert!(sum(|stats| stats.restarts) > u64::from(tokens / 100));
    while let Some(letter) = look(|tx| dead.try_pop(tx)) {
        world.mark(letter.take::<Token>().unwrap().id);
    }
    let miscounted = world.marks.iter().enumerate().find(|(_, marks)| marks.load(Relaxed) != 1);
    assert!(miscounted.is_none(), "seed {seed}: (token, times counted) = {miscounted:?}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_token_is_accounted_for_exactly_once() {
    chaos(TOKENS, Shutdown::Drain).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn also_when_stopped_at_once() {
    chaos(TOKENS / 10, Shutdown::Now).await;
}
