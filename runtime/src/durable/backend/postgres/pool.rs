//! Connections to whichever of a URL's servers takes writes.
//!
//! A request that fails or is given up takes its connection with it. It is never cancelled: a
//! cancelled wait for a synchronous standby reports success.

use std::future::poll_fn;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinHandle;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{AsyncMessage, Client, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::failure::{Failure, within};
use super::url::{Server, Url};
use crate::durable::error::Error;
use crate::durable::error::ErrorKind::{Invalid, Unavailable};

/// Overrides what a server's or a role's defaults could spoil.
const SETTINGS: &str = "
    SET lock_timeout = '1s';
    SET statement_timeout = 0;
    SET idle_in_transaction_session_timeout = '60s';
    SET default_transaction_isolation = 'read committed';
    SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

pub(crate) struct Pool {
    url: Url,
    tls: MakeRustlsConnect,
    timeout: Duration,
    room: Semaphore,
    idle: Mutex<Vec<Connection>>,
    /// The server to try first: the last that worked. It is only a hint, hence `Relaxed`.
    preferred: AtomicUsize,
    /// Statements that each new connection runs.
    pub setup: String,
    /// Takes the payload of each notification.
    pub listener: Option<Listener>,
}

pub(crate) type Listener = Arc<dyn Fn(&str) + Send + Sync>;

struct Connection {
    client: Client,
    statements: Vec<(&'static str, Statement)>,
    _driver: Driver,
}

/// The task that owns the socket.
struct Driver(JoinHandle<()>);

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// The use of one connection, which is closed unless this is [finished](Self::finish).
pub(crate) struct Session<'p> {
    connection: Connection,
    pool: &'p Pool,
    _room: SemaphorePermit<'p>,
}

impl Pool {
    pub fn new(url: Url, size: usize, timeout: Duration) -> Result<Self, Error> {
        #[allow(deprecated, reason = "it lacks post-quantum key exchange, but builds in seconds")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| Invalid.because(error))?
            .with_root_certificates(trusted_roots(&url)?)
            .with_no_client_auth();
        Ok(Self {
            url,
            tls: MakeRustlsConnect::new(tls),
            timeout,
            room: Semaphore::new(size),
            idle: Mutex::default(),
            preferred: AtomicUsize::new(0),
            setup: String::new(),
            listener: None,
        })
    }

    pub async fn session(&self) -> Result<Session<'_>, Error> {
        let room = self.room.acquire().await.expect("the semaphore is never closed");
        let idle = self.idle().pop().filter(|connection| !connection.client.is_closed());
        let connection = match idle {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        Ok(Session { connection, pool: self, _room: room })
    }

    /// The longest that making a connection takes.
    #[cfg(feature = "cluster")]
    pub fn connect_limit(&self) -> Duration {
        let each = self.url.config.get_connect_timeout().unwrap_or(&self.timeout);
        each.saturating_mul(self.url.servers.len() as u32)
    }

    pub fn disconnect(&self) {
        self.idle().clear();
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn connect(&self) -> Result<Connection, Error> {
        let servers = &self.url.servers;
        let limit = *self.url.config.get_connect_timeout().unwrap_or(&self.timeout);
        let (first, mut causes) = (self.preferred.load(Relaxed), Vec::new());
        for index in (first..servers.len()).chain(0..first) {
            match within(limit, self.connect_to(&servers[index])).await {
                Ok(connection) => {
                    self.preferred.store(index, Relaxed);
                    return Ok(connection);
                }
                Err(failure) => {
                    causes.push(format!("{}: {}", servers[index], Error::from(failure)))
                }
            }
        }
        Err(Unavailable.because(causes.join("; ")))
    }

    async fn connect_to(&self, server: &Server) -> Result<Connection, Failure> {
        let connection = match &server.host {
            Host::Tcp(name) => {
                let socket = TcpStream::connect((name.as_str(), server.port)).await?;
                socket.set_nodelay(true)?;
                self.log_in(socket, name, server.tls).await?
            }
            #[cfg(unix)]
            Host::Unix(folder) => {
                let path = folder.join(format!(".s.PGSQL.{}", server.port));
                let socket = tokio::net::UnixStream::connect(path).await?;
                self.log_in(socket, "localhost", SslMode::Disable).await?
            }
        };
        connection.client.batch_execute(SETTINGS).await?;
        let writes = "SELECT current_setting('transaction_read_only') = 'off'";
        if !connection.client.query_one(writes, &[]).await?.try_get::<_, bool>(0)? {
            return Err(Unavailable.because("it is read-only").into());
        }
        if !self.setup.is_empty() {
            connection.client.batch_execute(&self.setup).await?;
        }
        Ok(connection)
    }

    async fn log_in<S>(&self, socket: S, host: &str, mode: SslMode) -> Result<Connection, Failure>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let Ok(tls) = MakeTlsConnect::<S>::make_tls_connect(&mut self.tls.clone(), host);
        let (client, mut wire) =
            self.url.config.clone().ssl_mode(mode).connect_raw(socket, tls).await?;
        let listener = self.listener.clone();
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| wire.poll_message(cx)).await {
                if let (AsyncMessage::Notification(notification), Some(listener)) =
                    (&message, &listener)
                {
                    listener(notification.payload());
                }
                // Somebody has cancelled the wait for a standby. Hang up before "success" arrives.
                if matches!(message, AsyncMessage::Notice(notice) if notice.routine() == Some("SyncRepWaitForLSN"))
                {
                    break;
                }
            }
        });
        Ok(Connection { client, statements: Vec::new(), _driver: Driver(driver) })
    }
}

impl Session<'_> {
    pub fn client(&self) -> &Client {
        &self.connection.client
    }

    /// Prepares `sql`, once for each connection.
    pub async fn prepared(&mut self, sql: &'static str) -> Result<Statement, Failure> {
        let Connection { client, statements, .. } = &mut self.connection;
        if let Some((_, statement)) = statements.iter().find(|(known, _)| *known == sql) {
            return Ok(statement.clone());
        }
        let statement = within(self.pool.timeout, client.prepare(sql)).await?;
        statements.push((sql, statement.clone()));
        Ok(statement)
    }

    /// Returns the connection, which must be outside any transaction, to the pool.
    pub fn finish(self) {
        self.pool.idle().push(self.connection);
    }
}

fn trusted_roots(url: &Url) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    if let Some(path) = &url.root_certificates {
        let refuse = |cause: &dyn std::fmt::Display| {
            Invalid.because(format!("cannot use sslrootcert {}: {cause}", path.display()))
        };
        for certificate in CertificateDer::pem_file_iter(path).map_err(|error| refuse(&error))? {
            roots
                .add(certificate.map_err(|error| refuse(&error))?)
                .map_err(|error| refuse(&error))?;
        }
        if roots.is_empty() {
            return Err(refuse(&"it holds no PEM certificate"));
        }
    } else if url.servers.iter().any(|server| server.tls != SslMode::Disable) {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    Ok(roots)
}
