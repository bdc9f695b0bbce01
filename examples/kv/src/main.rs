//! A server that speaks the Redis protocol, with all its shared state in tvar.
//!
//! To follow a request: [`connection`] reads it, [`protocol`] parses it, [`session`] starts the
//! transaction, and one of the [`commands`] works on the [`store`].

#![forbid(unsafe_code)]

mod blob;
mod commands;
mod connection;
mod error;
mod glob;
mod number;
mod protocol;
mod session;
mod settings;
mod store;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use tokio::net::TcpListener;
use tvar::{TaskGroup, atomically};
use tvar_serve as serve;

use crate::settings::Settings;
use crate::store::Store;

/// Values are often freed by another thread than made them, which the C library is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How long clients get to read their last replies when the server stops.
const GRACE: Duration = Duration::from_millis(500);
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
/// Files that the process needs besides its clients' sockets.
const SPARE_FILES: usize = 32;

/// An in-memory server for Redis clients. Nothing is stored on disk.
#[derive(Parser)]
#[command(name = "kv", version)]
struct Options {
    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = 6380)]
    port: u16,
    /// The address to listen on. There is no password, so expose it with care
    #[arg(long, default_value_t = Ipv4Addr::LOCALHOST.into())]
    bind: IpAddr,
    /// The most clients that may be connected at once
    #[arg(long, default_value = "10000")]
    max_clients: NonZeroUsize,
}

#[tokio::main]
async fn main() -> ExitCode {
    let options = Options::parse();
    serve::init_logging();
    match run(options).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            serve::complain(format_args!("kv: {error}"));
            ExitCode::FAILURE
        }
    }
}

async fn run(options: Options) -> io::Result<()> {
    let settings = Settings::new(make_room_for(options.max_clients.get())?);
    let stop = serve::stop_signal()?;
    let listener = serve::listen(SocketAddr::new(options.bind, options.port))?;
    let store = Arc::new(Store::new(listener.local_addr()?, settings));
    let connections = TaskGroup::new();

    tokio::spawn(store::remove_expired_keys(Arc::clone(&store)));
    tokio::select! {
        () = accept(listener, &store, &connections) => {}
        () = stop => {}
    }

    atomically(|tx| Ok(store.db(tx).disconnect_all())).await;
    _ = tokio::time::timeout(GRACE, &connections).await;
    // The process is about to end, and freeing millions of keys would only delay it.
    std::mem::forget(store);
    Ok(())
}

async fn accept(listener: TcpListener, store: &Arc<Store>, connections: &TaskGroup) {
    loop {
        match listener.accept().await {
            Ok((socket, address)) => {
                let store = Arc::clone(store);
                let conversation = async move {
                    if let Err(error) = connection::serve(&store, socket).await {
                        tracing::debug!(%address, %error, "connection lost");
                    }
                };
                connections.spawn(conversation).await;
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// Raises the limit on open files, and says how many of `clients` it allows.
fn make_room_for(clients: usize) -> io::Result<usize> {
    let files = usize::try_from(rlimit::increase_nofile_limit(u64::MAX)?).unwrap_or(usize::MAX);
    let room = files.saturating_sub(SPARE_FILES).max(1);
    if room < clients {
        tracing::warn!("the limit on open files allows only {room} clients");
    }
    Ok(clients.min(room))
}
