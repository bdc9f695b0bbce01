//! A client's socket. The task here owns buffers and nothing else; all state is in the store.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::time::timeout;
use tvar::{atomically, check};

use crate::error::Error;
use crate::protocol::{Buffer, Output, Parser, REQUEST_TOO_LARGE, Reply, Request, RequestLimits};
use crate::session::{self, STEP_BYTES};
use crate::store::{Client, Peer, Store};

/// The most requests that one transaction runs.
const BATCH: usize = 32;
const READ_SIZE: usize = 16 * 1024;
/// The most separate pieces that one write sends.
const WRITE_PIECES: usize = 64;
/// With this much output unsent, a client's further requests wait until it reads.
const MAX_UNSENT: usize = 64 * 1024 * 1024;
/// How long a closing connection waits for a client that does not read, then for it to hang up.
const STALL: Duration = Duration::from_secs(5);
const LINGER: Duration = Duration::from_secs(1);

const SERVER_FULL: Error = Error::fixed("ERR max number of clients reached");

/// Serves one connection until either side ends it.
pub async fn serve(store: &Store, socket: TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let (address, local_address) = (socket.peer_addr()?, socket.local_addr()?);
    let (reader, writer) = socket.into_split();
    let writer = Arc::new(writer);
    let peer = Peer { address, local_address, socket: Arc::downgrade(&writer) };
    let mut connection = Connection { reader, writer, output: Output::default() };

    let complaint = match atomically(|tx| Ok(store.db(tx).connect(peer.clone()))).await {
        Some(client) => {
            let outcome = connection.converse(store, &client).await;
            connection.output.append(atomically(|tx| Ok(session::end(tx, store, &client))).await);
            outcome?
        }
        None => Some(SERVER_FULL),
    };
    connection.close(complaint).await
}

struct Connection {
    reader: OwnedReadHalf,
    writer: Arc<OwnedWriteHalf>,
    output: Output,
}

impl Connection {
    /// Runs requests until the client has gone, or has earned the error that is returned.
    async fn converse(&mut self, store: &Store, client: &Arc<Client>) -> io::Result<Option<Error>> {
        let mut input = Input::default();
        let mut expects_mail = false;
        // A parked transaction runs again whenever it is polled. In a task of its own, this one is
        // spared that on every request.
        let watched = Arc::clone(client);
        let mut closed = tokio::spawn(atomically(move |tx| check(watched.is_closed(tx))));
        loop {
            if let Err(error) = input.parse(store.settings.load().request_limits) {
                return Ok(Some(error));
            }
            if input.ended
                && (input.requests.is_empty() || atomically(|tx| Ok(client.is_blocked(tx))).await)
            {
                return Ok(None);
            }
            let requests = if self.output.len() < MAX_UNSENT { &input.requests[..] } else { &[] };
            let wants_mail = self.output.len() < STEP_BYTES;
            let next_step = atomically(|tx| session::step(tx, store, client, requests, wants_mail));

            // Reading goes on while the client is blocked, to see it hang up, and while its output
            // waits, because it may not read a reply until it has written its whole pipeline.
            // Whichever branch wins, a transaction that loses has committed nothing.
            tokio::select! {
                biased;
                step = next_step, if expects_mail || !requests.is_empty() => {
                    expects_mail = step.expects_mail;
                    self.output.append(step.output);
                    let run = &requests[..step.requests_run];
                    atomically(|tx| Ok(session::record(tx, store, client, run))).await;
                    input.requests.drain(..step.requests_run);
                    if step.closed {
                        return Ok(None);
                    }
                    if self.output.len() >= STEP_BYTES || input.is_drained() {
                        self.write()?;
                    }
                }
                _ = &mut closed => return Ok(None),
                ready = self.writer.writable(), if !self.output.is_empty() => {
                    ready?;
                    self.write()?;
                }
                count = self.reader.read_buf(input.bytes.back(READ_SIZE)), if !input.ended => {
                    input.ended = count? == 0;
                }
            }
        }
    }

    /// Sends as much output as the socket takes without waiting.
    fn write(&mut self) -> io::Result<()> {
        while !self.output.is_empty() {
            let mut slices = [IoSlice::new(&[]); WRITE_PIECES];
            let written = match self.output.front(&mut slices) {
                [only] => self.writer.try_write(only),
                several => self.writer.try_write_vectored(several),
            };
            match written {
                Ok(count) => self.output.consume(count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn close(mut self, complaint: Option<Error>) -> io::Result<()> {
        if let Some(error) = complaint {
            tracing::debug!(error = %error.as_bytes().escape_ascii(), "closing a connection");
            self.output.push(&Reply::Error(error));
        }
        while !self.output.is_empty() {
            timeout(STALL, self.writer.writable()).await??;
            self.write()?;
        }
        // Closing with input unread would reset the connection, and could lose the last reply.
        drop(self.writer);
        timeout(LINGER, tokio::io::copy(&mut self.reader, &mut tokio::io::sink())).await??;
        Ok(())
    }
}

/// What the client has sent and the server has not yet run.
#[derive(Default)]
struct Input {
    requests: Vec<Request>,
    bytes: Buffer,
    parser: Parser,
    /// Held back until the requests before it have been answered.
    error: Option<Error>,
    ended: bool,
}

impl Input {
    /// Parses the next batch once the last one has been run.
    fn parse(&mut self, limits: RequestLimits) -> Result<(), Error> {
        if self.bytes.len() > limits.request_bytes {
            return Err(REQUEST_TOO_LARGE);
        }
        if !self.requests.is_empty() {
            return Ok(());
        }
        while self.requests.len() < BATCH && self.error.is_none() {
            match self.parser.next(&mut self.bytes, limits) {
                Ok(Some(request)) => self.requests.push(request),
                Ok(None) => break,
                Err(error) => self.error = Some(error),
            }
        }
        self.error.take_if(|_| self.requests.is_empty()).map_or(Ok(()), Err)
    }

    fn is_drained(&self) -> bool {
        self.requests.is_empty() && self.bytes.is_empty()
    }
}
