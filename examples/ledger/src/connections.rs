//! Accepting clients, within limits, and letting them finish when the server stops.

use std::future;
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{self, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tvar::{CancellationToken, TaskGroup, atomically};

use crate::request::READ_TIMEOUT;
use crate::routes::Failure;

const MAX_HEAD_BYTES: usize = 16 * 1024;
/// How many clients over the limit may be in the middle of being told so.
const MAX_REFUSALS: usize = 64;
/// How long requests in progress get once the server stops.
const GRACE: Duration = Duration::from_secs(3);
/// How long input is read and discarded after the last reply.
const LINGER: Duration = Duration::from_secs(2);

/// Raises the limit on open files to suit `clients`, and returns how many of them fit under it.
pub fn make_room(clients: usize) -> io::Result<usize> {
    // Clients must not take the files that the writer needs to reopen the database.
    let reserved = MAX_REFUSALS as u64 + 32;
    let files = rlimit::increase_nofile_limit((clients as u64).saturating_add(reserved))?;
    Ok(files.saturating_sub(reserved).clamp(1, clients as u64) as usize)
}

/// Serves `routes` until `stopping` is cancelled and the requests in progress have ended.
pub async fn serve(
    listener: TcpListener,
    routes: Router,
    max_clients: usize,
    stopping: &CancellationToken,
) {
    let (clients, refusals) = (TaskGroup::new(), TaskGroup::with_limit(MAX_REFUSALS));
    let busy = Router::new().fallback(move || {
        let cause = format!("too many clients: the limit is {max_clients}");
        let failure = Failure::new(StatusCode::SERVICE_UNAVAILABLE, cause);
        future::ready(([("connection", "close")], failure))
    });
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = atomically(|tx| stopping.cancelled(tx)) => break,
        };
        match accepted {
            Ok((stream, _)) if atomically(|tx| Ok(clients.len(tx) < max_clients)).await => {
                clients.spawn(converse(stream, routes.clone(), stopping.clone())).await;
            }
            Ok((stream, _)) => {
                let refusal = timeout(GRACE, converse(stream, busy.clone(), stopping.clone()));
                // With no room even for that, the connection is simply closed.
                let _ = refusals.try_spawn(refusal);
            }
            Err(error) => {
                // Most likely out of file descriptors, which only time can cure.
                tracing::warn!(%error, "cannot accept a client");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    if timeout(GRACE, &clients).await.is_err() {
        tracing::warn!("closing connections that did not finish in time");
    }
}

/// If the client hangs up, hyper drops the handler, and with it any parked transaction.
async fn converse(mut stream: TcpStream, routes: Router, stopping: CancellationToken) {
    let _ = stream.set_nodelay(true);
    let mut connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(READ_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(routes));
    tokio::select! {
        outcome = &mut connection => if let Err(error) = outcome {
            tracing::debug!(%error, "a connection ended badly");
        },
        () = atomically(|tx| stopping.cancelled(tx)) => {
            std::pin::Pin::new(&mut connection).graceful_shutdown();
            let _ = connection.await;
            return;
        }
    }
    drop(connection);
    // Closing with input unread resets the connection, and a client that is still sending an
    // oversized request would never see why it was refused.
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, io::copy(&mut stream, &mut io::sink())).await;
}
