//! A ledger process, and just enough of an HTTP client.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(30);

/// A folder with room for one database.
pub struct Disk(pub TempDir);

impl Disk {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn version_1() -> Self {
        let disk = Self::new();
        disk.sql().execute_batch(include_str!("version-1.sql")).unwrap();
        disk
    }

    pub fn database(&self) -> PathBuf {
        self.0.path().join("ledger.db")
    }

    pub fn sql(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.database()).unwrap()
    }

    /// The one column of a query, which must be text.
    pub fn column(&self, query: &str) -> Vec<String> {
        let connection = self.sql();
        let mut query = connection.prepare(query).unwrap();
        query.query_map((), |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }

    /// The database is at its default path, relative to the working directory.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ledger"));
        command.current_dir(&self.0).args(arguments).env("RUST_LOG", "off");
        command
    }

    pub fn start(&self) -> Ledger {
        Ledger::start(self.command(&["--port", "0"]))
    }

    /// Starts a ledger in which ann has 100 and bob has nothing.
    pub fn start_with_accounts(&self) -> Ledger {
        let ledger = self.start();
        ledger.open("ann", 100);
        ledger.open("bob", 0);
        ledger
    }
}

/// Runs a ledger that must refuse to start, and returns what it said.
pub fn refusal(mut command: Command) -> String {
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut process = Process(child);
    assert_eq!(process.exit_status().code(), Some(1));
    io::read_to_string(process.0.stderr.take().unwrap()).unwrap()
}

/// For what happens in another process, and so cannot be awaited.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Some(value) => return value,
            None => assert!(start.elapsed() < PATIENCE, "it never happened"),
        }
        thread::sleep(Duration::from_millis(5));
    }
}

/// Killed with SIGKILL when dropped.
struct Process(Child);

impl Process {
    fn exit_status(&mut self) -> ExitStatus {
        eventually(|| self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Ledger {
    process: Process,
    client: Client,
}

impl Deref for Ledger {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Ledger {
    pub fn start(mut command: Command) -> Self {
        let mut process = Process(command.stdout(Stdio::piped()).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on ").expect("it starts");
        Self { process, client: Client { address: address.parse().unwrap() } }
    }

    pub fn pid(&self) -> String {
        self.process.0.id().to_string()
    }

    pub fn signal(&self, name: &str) {
        let kill = ["-c", r#"kill -s "$0" "$1""#, name, &self.pid()];
        assert!(Command::new("sh").args(kill).status().unwrap().success());
    }

    pub fn kill(&mut self) {
        self.process.0.kill().unwrap();
    }

    pub fn exit_status(mut self) -> ExitStatus {
        self.process.exit_status()
    }
}

#[derive(Clone, Copy)]
pub struct Client {
    pub address: SocketAddr,
}

impl Client {
    pub fn send_raw(&self, bytes: impl AsRef<[u8]>) -> io::Result<Pending> {
        let mut stream = TcpStream::connect(self.address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(bytes.as_ref())?;
        Ok(Pending(stream))
    }

    /// `route` is a method and a path.
    pub fn send(&self, route: &str, body: impl AsRef<[u8]>) -> io::Result<Pending> {
        let length = body.as_ref().len();
        let head = format!(
            "{route} HTTP/1.1\r\nhost: ledger\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n"
        );
        self.send_raw([head.as_bytes(), body.as_ref()].concat())
    }

    pub fn call(&self, route: &str, body: impl AsRef<[u8]>) -> Reply {
        self.send(route, body).and_then(Pending::reply).unwrap()
    }

    #[track_caller]
    pub fn open(&self, name: &str, balance: i64) {
        let body = json!({ "balance": balance }).to_string();
        assert_eq!(self.call(&format!("PUT /accounts/{name}"), &body).status, 200);
    }

    pub fn transfer(&self, id: &str, from: &str, to: &str, amount: i64) -> Reply {
        self.begin_transfer(id, from, to, amount, 0).and_then(Pending::reply).unwrap()
    }

    pub fn begin_transfer(
        &self,
        id: &str,
        from: &str,
        to: &str,
        amount: i64,
        wait_ms: u64,
    ) -> io::Result<Pending> {
        let body =
            json!({ "id": id, "from": from, "to": to, "amount": amount, "wait_ms": wait_ms });
        self.send("POST /transfers", body.to_string())
    }

    /// Starts a transfer that has to wait for funds.
    pub fn park(&self, id: &str, from: &str, to: &str, amount: i64) -> Pending {
        let pending = self.begin_transfer(id, from, to, amount, 600_000).unwrap();
        pending.assert_unanswered();
        pending
    }

    pub fn find(&self, id: &str) -> Reply {
        self.call(&format!("GET /transfers/{id}"), "")
    }

    pub fn balances(&self) -> Value {
        let reply = self.call("GET /accounts", "");
        assert_eq!(reply.status, 200);
        reply.body
    }
}

/// A request that has been sent.
pub struct Pending(pub TcpStream);

impl Pending {
    pub fn reply(self) -> io::Result<Reply> {
        let text = io::read_to_string(&self.0)?;
        let (head, body) = text.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        let status = head["HTTP/1.1 ".len()..][..3].parse().unwrap();
        Ok(Reply { status, body: serde_json::from_str(body).unwrap_or_default() })
    }

    #[track_caller]
    pub fn assert_unanswered(&self) {
        self.0.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
        assert!(self.0.peek(&mut [0]).is_err(), "it was answered");
        self.0.set_read_timeout(Some(PATIENCE)).unwrap();
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub body: Value,
}

impl Reply {
    #[track_caller]
    pub fn assert_error(&self, status: u16, cause: &str) {
        let names_cause = self.body["error"].as_str().is_some_and(|text| text.contains(cause));
        assert!(self.status == status && names_cause, "wanted {status} {cause:?}, got {self:?}");
    }
}
