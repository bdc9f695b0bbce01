//! What every server needs around its own work: a log, a port and a way to be stopped.

#![forbid(unsafe_code)]

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpSocket};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

/// Connections that the kernel holds until the server accepts them.
const ACCEPT_BACKLOG: u32 = 4096;

/// Sends `tracing` events to standard error: `info` and above, unless `RUST_LOG` says otherwise.
pub fn init_logging() {
    let filter =
        EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        // Reporting a failed write would write to standard error again, and panic.
        .log_internal_errors(false)
        .init();
}

/// Listens on `address`, and prints `listening on 127.0.0.1:6380` to standard output, which is
/// how a caller that asked for port 0 learns its port.
///
/// # Errors
///
/// The error's text is fit to show to the user as it is.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = bind(address).map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "the port is already in use; choose another with --port".into(),
            _ => error.to_string(),
        };
        io::Error::new(error.kind(), format!("cannot listen on {address}: {cause}"))
    })?;
    _ = writeln!(io::stdout(), "listening on {}", listener.local_addr()?);
    Ok(listener)
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Lets a restarted server have its port at once. On Windows it would allow taking a live one.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(ACCEPT_BACKLOG)
}

/// Catches SIGINT and SIGTERM from now on, and gives a future that ends when either arrives.
///
/// Call it before [`listen`], so that a server that has announced itself always stops cleanly.
#[cfg(unix)]
pub fn stop_signal() -> io::Result<impl Future<Output = ()> + Send + 'static> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => tracing::info!("stopping on SIGINT"),
            _ = terminate.recv() => tracing::info!("stopping on SIGTERM"),
        }
    })
}

/// Catches Ctrl-C from now on, and gives a future that ends when it arrives.
#[cfg(windows)]
pub fn stop_signal() -> io::Result<impl Future<Output = ()> + Send + 'static> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
        tracing::info!("stopping on Ctrl-C");
    })
}

/// Prints why a server is ending. Unlike `eprintln!`, it does not panic if the log's disk is full.
pub fn complain(message: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "{message}");
}
