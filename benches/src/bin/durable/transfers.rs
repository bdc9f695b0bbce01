//! The rate of 64 clients and the latency of one, in interleaved rounds.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::banks::{ACCOUNTS, Bank, MAX_CLIENTS, Transfer};

const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_millis(400);

static NEXT_ID: AtomicI64 = AtomicI64::new(0);

/// Prints the median round of each bank, and how the first compares with it.
pub async fn compare(banks: Vec<Bank>) -> Result<()> {
    let banks: Vec<_> = banks.into_iter().map(Arc::new).collect();
    let rates = median_rates(&banks, MAX_CLIENTS).await?;
    let latencies: Vec<_> = median_rates(&banks, 1).await?.iter().map(|rate| 1e6 / rate).collect();
    println!(
        "| | 64 clients, transfers a second | tvar's, times that | 1 client, µs | tvar's, times that |"
    );
    println!("|---|---:|---:|---:|---:|");
    for ((bank, rate), latency) in banks.iter().zip(&rates).zip(&latencies) {
        let (faster, slower) = (rates[0] / rate, latencies[0] / latency);
        println!("| {} | {rate:.0} | {faster:.2} | {latency:.0} | {slower:.2} |", bank.name());
    }
    Ok(())
}

async fn median_rates(banks: &[Arc<Bank>], clients: usize) -> Result<Vec<f64>> {
    let mut rates = vec![Vec::new(); banks.len()];
    for _ in 0..ROUNDS {
        for (bank, rates) in banks.iter().zip(&mut rates) {
            rates.push(round(bank, clients).await?);
        }
    }
    rates.iter_mut().for_each(|rates| rates.sort_by(f64::total_cmp));
    Ok(rates.iter().map(|rates| rates[ROUNDS / 2]).collect())
}

/// Gives the transfers a second of clients that each wait for one before making the next.
async fn round(bank: &Arc<Bank>, clients: usize) -> Result<f64> {
    let (start, first_id) = (Instant::now(), NEXT_ID.load(Relaxed));
    let mut tasks = tokio::task::JoinSet::new();
    for client in 0..clients {
        let bank = Arc::clone(bank);
        tasks.spawn(async move {
            while start.elapsed() < ROUND {
                let (id, from) = (NEXT_ID.fetch_add(1, Relaxed), fastrand::i64(0..ACCOUNTS));
                let to = (from + fastrand::i64(1..ACCOUNTS)) % ACCOUNTS;
                bank.transfer(client, Transfer { id, from, to, amount: fastrand::i64(1..100) })
                    .await?;
            }
            anyhow::Ok(())
        });
    }
    tasks.join_all().await.into_iter().collect::<Result<()>>()?;
    Ok((NEXT_ID.load(Relaxed) - first_id) as f64 / start.elapsed().as_secs_f64())
}
