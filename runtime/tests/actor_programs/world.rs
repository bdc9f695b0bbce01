//! A random system of actors, and the books that are kept on it.

use crate::actor::Player;
use fastrand::Rng;
use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tvar::actor::*;
use tvar::{TQueue, Tx, atomically};

pub struct Message {
    /// Decides what its handler does.
    pub id: u64,
    pub depth: u8,
    /// With the id of the ask, which is also the right answer.
    pub reply: Option<(u64, Reply<u64>)>,
    /// An actor waits for the answer, and a reply that is passed on could hide a deadlock.
    pub is_awaited_by_actor: bool,
    pub is_piped: bool,
}

pub struct World {
    seed: u64,
    /// Some handlers and hooks never finish.
    pub has_hangs: bool,
    pub actors: Vec<Addr<Message>>,
    /// The root first, and each tree after its parent.
    pub trees: Vec<Supervisor>,
    /// For each actor, the trees that it is in.
    pub homes: Vec<Vec<usize>>,
    /// The second input of the async actors.
    pub inputs: TQueue<u64>,
    pub dead: Option<DeadLetters>,
    books: Mutex<Books>,
}

#[derive(Default)]
pub struct Books {
    pub accepted: BTreeSet<u64>,
    pub handled: BTreeSet<u64>,
    pub answered: BTreeSet<u64>,
    pub failed_asks: BTreeSet<u64>,
    pub actors: Vec<Account>,
}

#[derive(Clone, Default)]
pub struct Account {
    pub handled: u64,
    pub failed_by_itself: u64,
    /// Piped work whose result has not reached the handler.
    pub pipes: i64,
    pub starts: u64,
}

pub fn look<T>(body: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(body(tx))).wait()
}

fn policy(dice: &mut Rng, dead: Option<&DeadLetters>) -> Policy {
    use Strategy::*;
    let delay = Duration::from_millis([0, 0, 5, 300][dice.usize(..4)]);
    let policy = Policy::new([OneForOne, OneForAll, RestForOne, Independent][dice.usize(..4)])
        .restart_limit([0, 2, 99, 99][dice.usize(..4)], Duration::from_secs(10))
        .backoff(delay, 4 * delay)
        .jitter(dice.f64())
        .stop_limit(Duration::from_millis(dice.u64(1..100)))
        .restart(restart(dice));
    dead.into_iter().fold(policy, Policy::dead_letters)
}

fn restart(dice: &mut Rng) -> Restart {
    [Restart::Transient, Restart::Temporary].get(dice.usize(..6)).copied().unwrap_or_default()
}

impl World {
    pub fn random(seed: u64) -> Arc<Self> {
        let dice = &mut Rng::with_seed(seed);
        let dead = dice.bool().then(|| DeadLetters::new(100_000));
        let mut trees = vec![Supervisor::spawn("root", policy(dice, dead.as_ref()))];
        let mut paths = vec![vec![0]];
        for index in 1..dice.usize(1..4) {
            let parent = dice.usize(..index);
            trees.push(trees[parent].add_supervisor("branch", policy(dice, None)));
            paths.push([&paths[parent][..], &[index]].concat());
        }
        // No tree at all.
        paths.push(Vec::new());

        let specs = Vec::from_iter(
            (0..dice.usize(1..6)).map(|n| Spec::new(format!("{n}"), dice.usize(1..4))),
        );
        let homes = Vec::from_iter(specs.iter().map(|_| paths[dice.usize(..paths.len())].clone()));
        let books =
            Mutex::new(Books { actors: vec![Account::default(); specs.len()], ..Books::default() });
        let (actors, inputs, has_hangs) =
            (specs.iter().map(Spec::addr).collect(), TQueue::new(), dice.u8(..3) == 0);
        let world = Arc::new(Self { seed, has_hangs, actors, trees, homes, inputs, dead, books });

        for (index, spec) in specs.into_iter().enumerate() {
            let player = Player { world: world.clone(), index };
            let spec = world.dead.iter().fold(spec, Spec::dead_letters).restart(restart(dice));
            let spec =
                if dice.u8(..4) == 0 { spec.stop_limit(Duration::from_millis(10)) } else { spec };
            let workers = [1, 1, 2, 3][dice.usize(..4)];
            match (world.homes[index].last().map(|tree| &world.trees[*tree]), dice.bool()) {
                (Some(tree), true) => tree.add(spec.workers(workers), player),
                (Some(tree), false) => {
                    tree.add_async(spec.workers(workers), move || player.clone())
                }
                (None, true) => spec.spawn(player),
                (None, false) => spec.spawn_async(player),
            };
        }
        world
    }

    /// The same numbers each time, so that a closure that runs again does the same.
    pub fn dice(&self, id: u64, purpose: impl Hash) -> Rng {
        let mut hasher = DefaultHasher::new();
        (self.seed, id, purpose).hash(&mut hasher);
        Rng::with_seed(hasher.finish())
    }

    pub fn pause(&self, id: u64) -> Duration {
        Duration::from_millis([0, 0, 1, 5, 20, 70][self.dice(id, "pause").usize(..6)])
    }

    pub fn limit(&self, id: u64) -> Duration {
        Duration::from_millis([0, 10, 100, 5000, 5000][self.dice(id, "limit").usize(..5)])
    }

    pub fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap()
    }

    /// Checks the books once every actor has ended.
    pub fn audit(&self) {
        let books = self.books();
        let mut dead_letters = 0;
        for (actor, account) in self.actors.iter().zip(&books.actors) {
            let stats = actor.stats();
            assert_eq!(stats.accepted, stats.handled + stats.dead_letters, "{actor:?}");
            assert_eq!(stats.handled, account.handled, "{actor:?}");
            dead_letters += stats.dead_letters;
        }
        let Some(dead) = &self.dead else { return };
        let mut settled = books.handled.clone();
        while let Some(letter) = look(|tx| dead.try_pop(tx)) {
            assert!(settled.insert(letter.take::<Message>().unwrap().id), "a message counts twice");
        }
        assert_eq!((settled.len() - books.handled.len()) as u64, dead_letters);
        assert!(books.accepted.is_subset(&settled), "a message is lost");
    }
}

impl Message {
    pub fn new(id: u64) -> Self {
        Self { id, depth: 0, reply: None, is_awaited_by_actor: false, is_piped: false }
    }
}
