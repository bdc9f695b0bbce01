//! The protocol under the simulator. `TVAR_CLUSTER_RUNS` sets how many seeds each test tries.

mod server;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use self::server::{Link, Server};
use super::process::{Hints, Process};
use super::{Actor, BoxError, Cluster, Context, Status};
use crate::sim::Simulator;
use crate::util::lock;

const PARTITIONS: u32 = 4;
const KEYS: u32 = 5;
const HOPS: u32 = 4;

/// Passes messages on, and numbers them for each receiver.
struct Relay;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Log {
    steps: u32,
    sent: BTreeMap<u32, u32>,
    received: BTreeMap<u32, Vec<u32>>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Message {
    /// It may say who sent it, and its number.
    Hop(u32, Option<(u32, u32)>),
    Poison,
    Probe,
}

impl Actor for Relay {
    const NAME: &str = "relay";
    type Key = u32;
    type State = Log;
    type Message = Message;
    type Reply = u32;

    async fn handle(
        &self,
        log: &mut Log,
        message: &Message,
        context: &mut Context<Self>,
    ) -> Result<u32, BoxError> {
        let (left, origin) = match *message {
            Message::Hop(left, origin) => (left, origin),
            Message::Poison => return Err("poison".into()),
            Message::Probe => return Ok(log.steps),
        };
        log.steps += 1;
        if let Some((sender, number)) = origin {
            log.received.entry(sender).or_default().push(number);
        }
        // A step that runs again may choose otherwise, so that two runs of it cannot mix unseen.
        let choice = tvar_stm::seam::random();
        let (next, pause) =
            ((choice % u64::from(KEYS)) as u32, Duration::from_millis(choice >> 55));
        match (left, choice >> 8 & 7) {
            (0, 0..3) => sleep(pause).await,
            (0, _) => {}
            (_, 0) => context.send_after(&Self::at(next), Message::Hop(left - 1, None), pause)?,
            _ => {
                let number = log.sent.entry(next).or_default();
                context.send(
                    &Self::at(next),
                    Message::Hop(left - 1, Some((*context.key(), *number))),
                )?;
                *number += 1;
            }
        }
        Ok(log.steps)
    }
}

/// Killed when dropped.
struct Node {
    cluster: Cluster,
    link: Arc<Link>,
    running: JoinHandle<()>,
}

impl Drop for Node {
    fn drop(&mut self) {
        self.running.abort();
    }
}

impl Node {
    async fn start(server: &Arc<Server>, serves: bool) -> Self {
        let builder = Cluster::builder().backlog(3).attempts(2);
        let builder = if serves { builder.actor(Relay) } else { builder };
        let link = Arc::new(Link { server: Arc::clone(server), thaws: Mutex::new(Instant::now()) });
        let (hints, handlers) = (Arc::new(Hints::default()), builder.validate().unwrap());
        lock(&server.listeners).push(Arc::clone(&hints));
        let process = Process::new((link.clone(), PARTITIONS), builder.settings, handlers, hints);
        let (cluster, running) = Cluster::start(process).await;
        Self { cluster, link, running: tokio::spawn(running) }
    }

    fn freeze(&self, time: Duration) {
        *lock(&self.link.thaws) = Instant::now() + time;
    }
}

fn explore<F: Future<Output = ()>>(program: impl FnMut() -> F) {
    let runs = std::env::var("TVAR_CLUSTER_RUNS").map_or(40, |runs| runs.parse().unwrap());
    Simulator::new().step_limit(1_000_000).explore(runs, program);
}

async fn until(client: &Cluster, is_so: impl Fn(&Status) -> bool) -> Status {
    for _ in 0..200 {
        match client.status().await.unwrap() {
            status if is_so(&status) => return status,
            _ => sleep(Duration::from_millis(300)).await,
        }
    }
    panic!("it stays at {:?}", client.status().await);
}

fn is_even(status: &Status, members: usize) -> bool {
    let share =
        |id| status.partitions.iter().filter(|partition| partition.owner == Some(id)).count();
    let shares = Vec::from_iter(status.members.iter().map(|member| share(member.id)));
    shares.len() == members
        && shares.iter().sum::<usize>() == PARTITIONS as usize
        && shares.iter().all(|share| share.abs_diff(PARTITIONS as usize / members) <= 1)
}

/// Sends each message until it is acknowledged.
async fn load(server: &Server, client: &Cluster, messages: u32) {
    for number in 0..messages {
        let to = Relay::at(server.below(KEYS));
        let message = if number == 0 { Message::Poison } else { Message::Hop(HOPS, None) };
        while client.send(&to, message.clone()).id(number.to_string()).await.is_err() {}
        sleep(server.pause(1500)).await;
    }
}

async fn wreak_havoc(server: &Arc<Server>, nodes: &mut [Node]) {
    for _ in 0..6 {
        sleep(server.pause(4000)).await;
        let node = &mut nodes[server.below(3) as usize];
        match server.below(5) {
            0 => *node = Node::start(server, true).await,
            1 => {
                _ = node.cluster.close().await;
                *node = Node::start(server, true).await;
            }
            2 => node.freeze(Duration::from_millis(server.below(9000).into())),
            // Forwards, every lease ends while its member is at work.
            3 => *lock(&server.skew) += 6_000_000,
            _ => *lock(&server.skew) -= 2_000_000,
        }
    }
}

async fn three_nodes(server: &Arc<Server>) -> [Node; 3] {
    let start = || Node::start(server, true);
    tokio::join!(biased; start(), start(), start()).into()
}

#[test]
fn every_message_takes_effect_once_and_in_order() {
    const MESSAGES: u32 = 25;
    explore(async || {
        let server = Server::new(PARTITIONS);
        *lock(&server.faults) = server.below(15);
        let (mut nodes, client) = (three_nodes(&server).await, Node::start(&server, false).await);
        let client = &client.cluster;
        tokio::join!(biased; load(&server, client, MESSAGES), wreak_havoc(&server, &mut nodes));

        *lock(&server.faults) = 0;
        // Calls that are still on their way get the time to do harm.
        sleep(Duration::from_secs(10)).await;
        let is_done = |status: &Status| {
            status.scheduled == 0 && status.partitions.iter().all(|p| p.backlog == 0)
        };
        until(client, |status| is_done(status) && is_even(status, 3)).await;
        sleep(Duration::from_secs(3)).await;
        assert_eq!(until(client, is_done).await.dead_letters, 1);

        let mut logs = Vec::new();
        for key in 0..KEYS {
            logs.push(client.state(&Relay::at(key)).await.unwrap().unwrap_or_default());
        }
        assert_eq!(logs.iter().map(|log| log.steps).sum::<u32>(), (MESSAGES - 1) * (HOPS + 1));
        for (from, to) in (0..KEYS).flat_map(|from| (0..KEYS).map(move |to| (from, to))) {
            let sent = logs[from as usize].sent.get(&to).copied().unwrap_or(0);
            let received = logs[to as usize].received.get(&from).cloned().unwrap_or_default();
            assert_eq!(received, Vec::from_iter(0..sent), "from {from} to {to}");
        }
    });
}

#[test]
fn partitions_are_served_again_within_ten_seconds_or_at_once_after_a_close() {
    explore(async || {
        let server = Server::new(PARTITIONS);
        let (nodes, client) = (three_nodes(&server).await, Node::start(&server, false).await);
        until(&client.cluster, |status| is_even(status, 3)).await;
        sleep(server.pause(2000)).await;

        let (node, start) = (&nodes[server.below(3) as usize], Instant::now());
        let ending = server.below(3);
        match ending {
            0 => node.cluster.close().await.unwrap(),
            1 => node.running.abort(),
            _ => node.freeze(Duration::from_secs(3600)),
        }
        let limit = Duration::from_secs(if ending == 0 { 2 } else { 10 });
        let probe = async |key| client.cluster.ask(&Relay::at(key), Message::Probe, limit).await;
        futures::future::try_join_all((0..KEYS).map(probe)).await.unwrap();
        until(&client.cluster, |status| is_even(status, 2)).await;
        assert!(start.elapsed() < limit);
    });
}
