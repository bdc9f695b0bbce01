//! Durable accounts and transfers over HTTP. See `docs/ledger.md`.
//!
//! A request runs one transaction on the [`books`], which also appends to the [`journal`]. The
//! [`writer`] saves the journal to the [`database`], and only then is the request answered.

mod books;
mod connections;
mod database;
mod journal;
mod model;
mod request;
mod routes;
mod writer;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use tvar::actor::{Shutdown, Spec};
use tvar::{CancellationToken, atomically};
use tvar_serve as serve;

use crate::books::Books;
use crate::database::Claim;
use crate::journal::Journal;

/// How long the writer gets to finish once the clients have gone.
const WRITER_GRACE: Duration = Duration::from_secs(10);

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
    /// The SQLite database, which is created if it is absent
    #[arg(long, default_value = "ledger.db")]
    db: PathBuf,
    /// How many connections may be open at once
    #[arg(long, default_value = "10000")]
    max_clients: NonZeroUsize,
}

#[tokio::main]
async fn main() {
    serve::init_logging();
    if let Err(error) = run(Options::parse()).await {
        serve::complain(format_args!("ledger: {error:#}"));
        // Returning would wait for a write that may be stuck.
        process::exit(1);
    }
}

async fn run(options: Options) -> Result<()> {
    let stop_signal = serve::stop_signal()?;
    #[cfg(unix)]
    catch_file_size_signal()?;
    let max_clients = connections::make_room(options.max_clients.get())?;
    let (claim, contents) = Claim::open(&options.db)
        .with_context(|| format!("cannot open {}", options.db.display()))?;
    let (accounts, transfers) = (contents.accounts.len(), contents.transfers.len());
    tracing::info!(db = ?options.db, accounts, transfers, max_clients, "starting");

    let stopping = CancellationToken::new();
    let mailbox = Spec::new("writer", 1);
    let books = Books::new(contents, Journal::new(mailbox.addr(), stopping.clone()));
    let listener = serve::listen(SocketAddr::new(options.bind, options.port))?;
    let supervisor = writer::supervise(mailbox, books.clone(), claim);

    let serving =
        connections::serve(listener, routes::router(books.clone()), max_clients, &stopping);
    tokio::join!(serving, async {
        stop_signal.await;
        stopping.cancel();
    });

    let exit = supervisor.shutdown(Shutdown::Drain, WRITER_GRACE).await;
    let unsaved = atomically(|tx| Ok(books.journal.unsaved(tx))).await;
    ensure!(unsaved == 0, "stopped with unsaved changes ({unsaved}); none was acknowledged");
    exit.context("the writer did not finish")
}

/// Makes a write past `ulimit -f` fail like one to a full disk, instead of ending the process.
#[cfg(unix)]
fn catch_file_size_signal() -> std::io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};

    signal(SignalKind::from_raw(libc::SIGXFSZ)).map(drop)
}
