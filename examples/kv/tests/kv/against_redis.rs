//! Compares `kv` with a real Redis 7.0, reply for reply. `.ci/kv-against-redis` runs it.
//!
//! `SCRATCH_REDIS_PORT` names a redis-server on 127.0.0.1 with one database, which this empties.
//! `KV_SEEDS` is the number of random sequences. Every second one is in RESP3.

use std::env;

use crate::harness::{Client, Server, encode, eventually};
use crate::random_commands::{
    BLOCKING, DATA, Generator, INEXACT, QUEUEING, SUBSCRIBER, TRANSACTION, Words,
};

const STEPS: usize = 1500;

/// Corners that random commands seldom reach, as inline requests.
const CORNERS: &str = include_str!("corners.txt");

#[test]
#[ignore = "needs redis-server; run .ci/kv-against-redis"]
fn replies_match_redis() {
    let redis_port = env::var("SCRATCH_REDIS_PORT").expect("SCRATCH_REDIS_PORT").parse().unwrap();
    let server = Server::start();
    let ports = [server.port, redis_port];

    for version in [2, 3] {
        let mut twin = Twin::connect(ports, version);
        twin.call("FLUSHALL");
        for line in CORNERS.lines() {
            twin.0.iter_mut().for_each(|client| client.write(format!("{line}\r\n")));
            let [ours, theirs] = twin.replies();
            assert_eq!(ours, theirs, "in reply to {line}, in RESP{version}");
            if line == "reset" {
                twin.call(&format!("HELLO {version}"));
            }
        }
    }

    for seed in 0..env::var("KV_SEEDS").map_or(6, |seeds| seeds.parse().unwrap()) {
        let mut run = Run::new(ports, seed);
        (0..STEPS).for_each(|_| run.step());
        run.finish();
    }
}

/// A connection to `kv` and one to Redis, which are sent the same.
struct Twin([Client; 2]);

impl Twin {
    fn connect(ports: [u16; 2], version: u64) -> Self {
        let mut twin = Self(ports.map(Client::connect));
        twin.call(&format!("HELLO {version}"));
        twin
    }

    fn send(&mut self, words: &Words) {
        self.0.iter_mut().for_each(|client| client.write(encode(words)));
    }

    fn replies(&mut self) -> [String; 2] {
        self.0.each_mut().map(Client::reply)
    }

    fn call(&mut self, command: &str) -> [String; 2] {
        self.0.each_mut().map(|client| client.call(command))
    }

    /// Everything that has been sent to a subscriber so far.
    fn messages(&mut self) -> [Vec<String>; 2] {
        self.0.each_mut().map(|client| {
            client.send("PING marker");
            std::iter::repeat_with(|| client.reply())
                .take_while(|m| !m.contains("marker"))
                .collect()
        })
    }
}

/// A client that sends data commands, transactions and blocking commands.
struct Actor {
    twin: Twin,
    ids: [String; 2],
    blocked: bool,
}

struct Run {
    generator: Generator,
    actors: Vec<Actor>,
    admin: Twin,
    subscriber: Twin,
    /// Hears every keyspace event, which shows the order of effects inside a command.
    listener: Twin,
    history: Vec<String>,
    seed: u64,
}

impl Run {
    fn new(ports: [u16; 2], seed: u64) -> Self {
        let version = 2 + seed % 2;
        let [mut admin, subscriber, mut listener] = [(); 3].map(|()| Twin::connect(ports, version));
        admin.call("FLUSHALL");
        admin.call("CONFIG SET notify-keyspace-events KEAn");
        listener.call("PSUBSCRIBE __key*");
        let actor = |_| {
            let mut twin = Twin::connect(ports, version);
            Actor { ids: twin.call("CLIENT ID").map(|id| id[1..].into()), twin, blocked: false }
        };
        let (generator, actors) = (Generator::new(seed), (0..8).map(actor).collect());
        Self { generator, actors, admin, subscriber, listener, history: Vec::new(), seed }
    }

    #[track_caller]
    fn compare<T: PartialEq + std::fmt::Debug>(&self, [ours, theirs]: [T; 2]) {
        let recent = &self.history[self.history.len().saturating_sub(25)..];
        assert_eq!(ours, theirs, "kv, then Redis; seed {} after\n{}", self.seed, recent.join("\n"));
    }

    fn note(&mut self, who: impl std::fmt::Display, words: &Words) {
        let words: Vec<_> =
            words.iter().map(|word| format!("\"{}\"", word.escape_ascii())).collect();
        self.history.push(format!("{who}: {}", words.join(" ")));
    }

    fn step(&mut self) {
        let crowded = self.seed.is_multiple_of(3);
        match self.generator.below(100) {
            0 => drop(self.admin.call("FLUSHDB")),
            1..6 => self.inexact_command(),
            6..10 => {
                let words = self.generator.command(SUBSCRIBER);
                self.note("subscriber", &words);
                self.subscriber.send(&words);
            }
            10..20 => self.act(BLOCKING),
            20..27 => self.act(TRANSACTION),
            27..60 if crowded => self.act(BLOCKING),
            _ if crowded => self.act(QUEUEING),
            _ => self.act(DATA),
        }
        // Which of several matching patterns is served first is not defined.
        let messages = self.subscriber.messages().map(sorted);
        self.compare(messages);
        let events = self.listener.messages();
        self.compare(events);
    }

    fn inexact_command(&mut self) {
        let words = self.generator.command(INEXACT);
        self.note("admin", &words);
        self.admin.send(&words);
        let replies = self.admin.replies();
        let tolerance = if words[0].starts_with(b"P") { 5000 } else { 5 };
        match replies.each_ref().map(|reply| reply.strip_prefix(':')?.parse::<u64>().ok()) {
            [Some(ours), Some(theirs)] if ours.abs_diff(theirs) <= tolerance => {}
            _ => {
                self.compare(replies.each_ref().map(|r| sorted(r.split([' ', '[', ']']).collect())))
            }
        }
    }

    fn act(&mut self, templates: &[&str]) {
        let index = self.generator.below(self.actors.len());
        if self.actors[index].blocked {
            if self.generator.below(10) == 0 {
                self.on_actor("CLIENT UNBLOCK", index);
            }
        } else {
            let words = self.generator.damaged_command(templates);
            self.note(index, &words);
            let Actor { twin, ids, blocked } = &mut self.actors[index];
            twin.send(&words);
            *blocked = true;
            for ((client, admin), id) in twin.0.iter_mut().zip(&mut self.admin.0).zip(ids) {
                eventually(|| client.has_reply() || is_blocked(admin, id));
            }
        }
        self.collect_replies();
    }

    /// Checks that the same actors are blocked, and that the others were told the same.
    fn collect_replies(&mut self) {
        for index in 0..self.actors.len() {
            if self.actors[index].blocked {
                let ids = &self.actors[index].ids;
                let blocked = [0, 1].map(|side| is_blocked(&mut self.admin.0[side], &ids[side]));
                self.compare(blocked);
                if !blocked[0] {
                    self.actors[index].blocked = false;
                    let replies = self.actors[index].twin.replies();
                    self.compare(replies);
                }
            }
        }
    }

    fn on_actor(&mut self, command: &str, index: usize) {
        self.history.push(format!("admin: {command} {index}"));
        for (admin, id) in self.admin.0.iter_mut().zip(&self.actors[index].ids) {
            assert_eq!(admin.call(&format!("{command} {id}")), ":1");
        }
    }

    /// Leaves no client behind to disturb the next run.
    fn finish(mut self) {
        (0..self.actors.len()).for_each(|index| self.on_actor("CLIENT KILL ID", index));
        self.admin.call("CLIENT KILL TYPE pubsub");
    }
}

fn is_blocked(admin: &mut Client, id: &str) -> bool {
    admin.call(&format!("CLIENT LIST ID {id}")).contains(" flags=b")
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}
