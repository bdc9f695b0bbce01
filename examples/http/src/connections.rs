//! Accepting clients, within limits, and letting them finish when the server stops.

use std::future;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use hyper::Request;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{self, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tvar::{CancellationToken, TaskGroup, atomically};

use crate::failure::Failure;
use crate::socket::{Client, Socket};
use crate::{CLIENT_TIMEOUT, MAX_BODY_BYTES, MAX_HEAD_BYTES, MAX_REFUSALS};

/// How long requests in progress get once the server stops.
const GRACE: Duration = Duration::from_secs(3);
/// How long input is read and discarded after the last reply.
const LINGER: Duration = Duration::from_secs(2);

/// Serves `routes` until `stopping` is cancelled and the requests in progress have ended.
pub async fn serve(
    listener: TcpListener,
    routes: Router,
    max_clients: usize,
    stopping: &CancellationToken,
) {
    let routes = routes
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "no such route"))
        .method_not_allowed_fallback(async || {
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES));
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

async fn converse(stream: TcpStream, routes: Router, stopping: CancellationToken) {
    let _ = stream.set_nodelay(true);
    let (stream, routes) = (Arc::new(stream), TowerToHyperService::new(routes));
    let service = service_fn(|mut request: Request<_>| {
        request.extensions_mut().insert(Client(Arc::clone(&stream)));
        routes.call(request)
    });
    let mut connection = http1::Builder::new()
        .half_close(true)
        .timer(TokioTimer::new())
        .header_read_timeout(CLIENT_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(Socket::new(Arc::clone(&stream))), service);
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
    let Some(mut stream) = Arc::into_inner(stream) else { return };
    // Closing with input unread resets the connection, and a client that is still sending an
    // oversized request would never see why it was refused.
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, io::copy(&mut stream, &mut io::sink())).await;
}

#[cfg(test)]
mod tests {
    use axum::routing::get;
    use tokio::time::Instant;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_client_that_never_reads_is_timed_out() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        client.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        let (stream, _) = listener.accept().await.unwrap();
        stream.readable().await.unwrap();
        let (start, routes) =
            (Instant::now(), Router::new().route("/", get(async || vec![0_u8; 64 << 20])));
        let conversation = converse(stream, routes, CancellationToken::new());
        timeout(10 * CLIENT_TIMEOUT, conversation).await.expect("it is never timed out");
        assert!(start.elapsed() >= CLIENT_TIMEOUT);
        let received = io::copy(&mut client, &mut io::sink()).await.unwrap();
        assert!((1..64 << 20).contains(&received));
    }
}
