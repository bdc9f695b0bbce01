//! A usage meter for billing, in any number of processes. See `docs/cluster.md`.

mod actors;
mod routes;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process;

use anyhow::{Context, Result};
use clap::Parser;
use tvar::CancellationToken;
use tvar::cluster::Cluster;

use crate::actors::{Customer, Total};

/// A usage meter for billing. Processes with the same postgres:// URL share the work.
#[derive(Parser)]
#[command(name = "meter", version)]
struct Options {
    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = 8381)]
    port: u16,
    /// The address to listen on. There is no authentication
    #[arg(long, default_value_t = Ipv4Addr::LOCALHOST.into())]
    bind: IpAddr,
    /// An SQLite file, which is created if it is absent, or a postgres:// URL
    #[arg(long, default_value = "meter.db")]
    db: PathBuf,
    /// How many connections may be open at once
    #[arg(long, default_value = "10000")]
    max_clients: NonZeroUsize,
}

#[tokio::main]
async fn main() {
    tvar_serve::init_logging();
    if let Err(error) = run(Options::parse()).await {
        tvar_serve::complain(format_args!("meter: {error:#}"));
        // Returning would wait for a write that may be stuck.
        process::exit(1);
    }
}

async fn run(options: Options) -> Result<()> {
    let stop_signal = tvar_serve::stop_signal()?;
    let max_clients = tvar_http::prepare_process(options.max_clients.get())?;
    let cluster = Cluster::builder().actor(Customer).actor(Total).open(&options.db).await?;

    let listener = tvar_serve::listen(SocketAddr::new(options.bind, options.port));
    let served = async {
        let (routes, stopping) = (routes::router(cluster.clone()), CancellationToken::new());
        let serving = tvar_http::serve(listener?, routes, max_clients, &stopping);
        tokio::join!(serving, async {
            stop_signal.await;
            stopping.cancel();
        });
        Ok(())
    };
    // It closes even if it never served, so that the others need not wait for its lease.
    served.await.and(cluster.close().await.context("cannot hand over"))
}
