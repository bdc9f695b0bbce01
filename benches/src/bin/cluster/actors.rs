//! The cluster's side: this program again, once for each member.

use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use hdrhistogram::Histogram;
use tokio::task::{JoinSet, spawn_blocking};
use tvar::cluster::{Actor, BoxError, Cluster, Context, Status};

use crate::{KEYS, connect, rate};

#[derive(Clone, Default)]
struct Hop {
    /// Of each key.
    partitions: Arc<OnceLock<Vec<u32>>>,
    /// In microseconds, from the sender's step to the receiver's.
    latencies: Arc<Mutex<Vec<u64>>>,
}

impl Actor for Hop {
    const NAME: &str = "hop";
    type Key = u32;
    type State = u64;
    /// When it was sent.
    type Message = u64;
    type Reply = ();

    async fn handle(
        &self,
        steps: &mut u64,
        sent: &u64,
        context: &mut Context<Self>,
    ) -> Result<(), BoxError> {
        *steps += 1;
        let (now, partitions) = (now(), self.partitions.get().ok_or("it is starting")?);
        self.latencies.lock().unwrap().push(now.saturating_sub(*sent));
        let here = partitions[*context.key() as usize];
        let mut keys = std::iter::repeat_with(|| fastrand::u32(..KEYS));
        let next = keys.find(|key| partitions[*key as usize] != here).unwrap();
        Ok(context.send(&Self::at(next), now)?)
    }
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64
}

/// Serves until standard input ends, and then prints the latencies since its first line.
pub async fn serve(url: &str) -> Result<()> {
    let hop = Hop::default();
    let cluster = Cluster::builder().actor(hop.clone()).open(url).await?;
    let partitions = (0..KEYS).map(|key| cluster.partition_of(&Hop::at(key)));
    _ = hop.partitions.set(partitions.collect::<Result<_, _>>()?);
    let next_line = || spawn_blocking(|| io::stdin().read_line(&mut String::new()));
    next_line().await??;
    hop.latencies.lock().unwrap().clear();
    next_line().await??;
    let latencies = std::mem::take(&mut *hop.latencies.lock().unwrap());
    cluster.close().await?;
    println!("{}", Vec::from_iter(latencies.iter().map(u64::to_string)).join(" "));
    Ok(())
}

pub async fn run(
    url: &str,
    processes: usize,
    in_flight: u32,
    time: Duration,
) -> Result<(f64, Histogram<u64>)> {
    let (client, sql) = (Cluster::builder().open(url).await?, connect(url).await?);
    let mut member = Command::new(std::env::current_exe()?);
    member.args(["member", url]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut members = (0..processes).map(|_| member.spawn()).collect::<io::Result<Vec<_>>>()?;
    let is_shared = |Status { members, partitions, .. }: Status| {
        let share = |id| partitions.iter().filter(|partition| partition.owner == Some(id)).count();
        members.len() == processes
            && members.iter().all(|member| share(member.id) >= partitions.len() / processes)
    };
    while !is_shared(client.status().await?) {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    let send = |key| {
        let client = client.clone();
        async move { client.send(&Hop::at(key), now()).await }
    };
    JoinSet::from_iter((0..in_flight).map(send))
        .join_all()
        .await
        .into_iter()
        .collect::<Result<(), _>>()?;
    client.close().await?;

    tokio::time::sleep(time / 4).await;
    members
        .iter_mut()
        .filter_map(|member| member.stdin.as_mut())
        .try_for_each(|input| writeln!(input))?;
    let rate =
        rate(&sql, "SELECT coalesce(sum(state::bigint), 0)::bigint FROM tvar_states", time).await?;
    members.iter_mut().for_each(|member| drop(member.stdin.take()));
    let mut latencies = Histogram::new(3)?;
    for member in members {
        for latency in String::from_utf8(member.wait_with_output()?.stdout)?.split_whitespace() {
            latencies.record(latency.parse()?)?;
        }
    }
    Ok((rate, latencies))
}
