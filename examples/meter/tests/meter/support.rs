//! A meter process, and just enough of an HTTP client.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

/// Killed with SIGKILL when dropped.
pub struct Meter {
    pub process: Child,
    pub client: Client,
}

impl Meter {
    pub fn start(database: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_meter"));
        command.args(["--port", "0", "--db"]).arg(database).env("RUST_LOG", "off");
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on ").expect("it starts");
        Self { process, client: Client { address: address.parse().unwrap(), patience: PATIENCE } }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Client {
    pub address: SocketAddr,
    pub patience: Duration,
}

impl Client {
    /// `route` is a method and a path. Gives the status and the body.
    pub fn call(&self, route: &str, body: &str) -> io::Result<(u16, String)> {
        let mut stream = TcpStream::connect_timeout(&self.address, self.patience)?;
        stream.set_read_timeout(Some(self.patience))?;
        let length = body.len();
        let head = format!(
            "{route} HTTP/1.1\r\nhost: meter\r\nconnection: close\r\ncontent-length: {length}"
        );
        stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes())?;
        let text = io::read_to_string(stream)?;
        let (head, body) = text.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok((head["HTTP/1.1 ".len()..][..3].parse().unwrap(), body.to_owned()))
    }

    /// Gives whether it was acknowledged.
    pub fn report(&self, id: &str, customer: &str, units: u64) -> bool {
        let report = json!({ "id": id, "customer": customer, "units": units });
        matches!(self.call("POST /usage", &report.to_string()), Ok((200, _)))
    }

    pub fn units(&self, path: &str) -> Option<u64> {
        let (_, body) = self.call(&format!("GET {path}"), "").ok()?;
        serde_json::from_str::<Value>(&body).ok()?["units"].as_u64()
    }
}

/// For what happens in another process, and so cannot be awaited.
#[track_caller]
pub fn eventually(mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(20));
    }
}
