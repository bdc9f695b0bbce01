//! Messages between the partitions of a cluster, beside an outbox with one SQL transaction for
//! each. Run it with `.ci/cluster-benchmark`.
//!
//! In both, a message adds 1 to its key's state and sends a message to another key. A fixed number
//! go round: many show the rate, and one alone shows the latency of a hop.

mod actors;
mod outbox;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use tokio_postgres::{Client, NoTls};

const KEYS: u32 = 10_000;
const IN_FLIGHT: u32 = 4000;

#[tokio::main]
async fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let (url, time) = match &arguments[..] {
        [role, url] if role == "member" => return actors::serve(url).await,
        [url] => (url, Duration::from_secs(3)),
        [url, seconds] => (url, Duration::try_from_secs_f64(seconds.parse()?)?),
        _ => bail!("usage: cluster URL_OF_A_THROW_AWAY_SERVER [SECONDS_FOR_EACH_ROW]"),
    };
    println!(
        "{:<24} {:>9} {:>11} {:>7} {:>8} {:>8}",
        "", "in flight", "messages/s", "ratio", "p50 ms", "p99 ms"
    );
    let mut best = 0.0_f64;
    for connections in [4, 16, 48] {
        let rate = in_a_schema(url, async |url| outbox::run(url, connections, time).await).await?;
        println!(
            "{:<24} {IN_FLIGHT:>9} {rate:>11.0}",
            format!("outbox, {connections} connections")
        );
        best = best.max(rate);
    }
    for (in_flight, time) in [(IN_FLIGHT, time), (1, time / 2)] {
        for processes in 1..=3 {
            let run = async |url: &str| actors::run(url, processes, in_flight, time).await;
            let (rate, latencies) = in_a_schema(url, run).await?;
            let [p50, p99] =
                [0.5, 0.99].map(|share| latencies.value_at_quantile(share) as f64 / 1000.0);
            let ratio = if in_flight > 1 { format!("{:.1}", rate / best) } else { String::new() };
            let name = format!("cluster of {processes}");
            println!("{name:<24} {in_flight:>9} {rate:>11.0} {ratio:>7} {p50:>8.1} {p99:>8.1}");
        }
    }
    Ok(())
}

async fn connect(url: &str) -> Result<Client> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

async fn in_a_schema<T>(url: &str, run: impl AsyncFnOnce(&str) -> Result<T>) -> Result<T> {
    let (sql, schema) = (connect(url).await?, format!("benchmark_{}", fastrand::u32(..)));
    sql.batch_execute(&format!("CREATE SCHEMA {schema}")).await?;
    let separator = if url.contains('?') { '&' } else { '?' };
    let outcome = run(&format!("{url}{separator}options=-csearch_path%3D{schema}")).await;
    sql.batch_execute(&format!("DROP SCHEMA {schema} CASCADE")).await?;
    outcome
}

/// How fast the number that `saved_steps` selects grows, for each second.
async fn rate(sql: &Client, saved_steps: &str, time: Duration) -> Result<f64> {
    let (start, before) = (Instant::now(), sql.query_one(saved_steps, &[]).await?.get::<_, i64>(0));
    tokio::time::sleep(time).await;
    let (elapsed, after) =
        (start.elapsed(), sql.query_one(saved_steps, &[]).await?.get::<_, i64>(0));
    Ok((after - before) as f64 / elapsed.as_secs_f64())
}
