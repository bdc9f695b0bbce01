//! Durable accounts and transfers over HTTP. See `docs/ledger.md`.
//!
//! A request runs one transaction on the [`books`], which are a durable store in the [`database`].

mod books;
mod database;
mod model;
mod request;
mod routes;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use tvar::durable::{self, ErrorKind};
use tvar::{CancellationToken, TVar};

use crate::books::Books;
use crate::routes::Current;

/// Durable accounts and transfers over HTTP.
#[derive(Parser)]
#[command(name = "ledger", version)]
struct Options {
    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = 8380)]
    port: u16,
    /// The address to listen on. There is no authentication
    #[arg(long, default_value_t = Ipv4Addr::LOCALHOST.into())]
    bind: IpAddr,
    /// An SQLite file, which is created if it is absent, or a postgres:// URL
    #[arg(long, default_value = "ledger.db")]
    db: PathBuf,
    /// How many connections may be open at once
    #[arg(long, default_value = "10000")]
    max_clients: NonZeroUsize,
}

#[tokio::main]
async fn main() {
    tvar_serve::init_logging();
    if let Err(error) = run(Options::parse()).await {
        tvar_serve::complain(format_args!("ledger: {error:#}"));
        // Returning would wait for a write that may be stuck.
        process::exit(1);
    }
}

async fn run(options: Options) -> Result<()> {
    let stop_signal = tvar_serve::stop_signal()?;
    let max_clients = tvar_http::prepare_process(options.max_clients.get())?;
    let stopping = CancellationToken::new();
    let books = TVar::new(open(&options.db, &stopping).await?);
    tracing::info!(max_clients, "starting");

    let served = async {
        let listener = tvar_serve::listen(SocketAddr::new(options.bind, options.port))?;
        let serving =
            tvar_http::serve(listener, routes::router(books.clone()), max_clients, &stopping);
        let until_stopped = async {
            let outcome = tokio::select! {
                () = stop_signal => Ok(()),
                error = keep_open(&options.db, &books) => Err(error),
            };
            stopping.cancel();
            outcome
        };
        tokio::join!(serving, until_stopped).1
    };
    let served = served.await;
    // Even if it never served, so that another ledger need not wait for its lease.
    match books.load().store.close().await {
        Err(error) if error.kind() != ErrorKind::Deposed => served.and(Err(error.into())),
        _ => served,
    }
}

async fn open(location: &Path, stopping: &CancellationToken) -> Result<Arc<Books>> {
    let (store, tables) = database::open(location).await?;
    Ok(Arc::new(Books { store, tables, stopping: stopping.clone() }))
}

/// Opens the books again, as a follower, whenever another ledger has taken them over. It returns
/// only if they cannot be read any more.
async fn keep_open(location: &Path, current: &Current) -> anyhow::Error {
    let is_passing = |error: &anyhow::Error| {
        error
            .downcast_ref()
            .is_some_and(|error: &durable::Error| error.kind() == ErrorKind::Unavailable)
    };
    loop {
        let books = current.load();
        if books.store.owned().await.is_ok() {
            tracing::info!("this ledger owns the database");
        }
        _ = books.store.closed().await;
        match open(location, &books.stopping).await {
            Ok(books) => current.store(books),
            Err(error) if is_passing(&error) => {
                tracing::warn!(%error, "trying again");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            Err(error) => return error,
        }
    }
}
