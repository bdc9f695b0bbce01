//! A server to test, and a client that shows replies exactly as they were sent.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Only a test that is about to fail waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn kv() -> Command {
    Command::new(env!("CARGO_BIN_EXE_kv"))
}

pub struct Server {
    pub process: Child,
    pub port: u16,
}

impl Server {
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    pub fn start_with(flags: &[&str]) -> Self {
        let mut command = kv();
        command.args(["--port", "0"]).args(flags).env("RUST_LOG", "error").stdout(Stdio::piped());
        let mut server = Self { process: command.spawn().unwrap(), port: 0 };
        let mut line = String::new();
        BufReader::new(server.process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        server.port = line.trim().strip_prefix("listening on 127.0.0.1:").unwrap().parse().unwrap();
        server
    }

    pub fn client(&self) -> Client {
        Client::connect(self.port)
    }

    /// A new client that has sent `command` and is blocked in it.
    pub fn blocked(&self, command: &str) -> Client {
        let (mut observer, mut client) = (self.client(), self.client());
        let before = observer.info("blocked_clients");
        client.send(command);
        eventually(|| observer.info("blocked_clients") == before + 1);
        client
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

/// Waits for another process to reach some state.
#[track_caller]
pub fn eventually(mut reached: impl FnMut() -> bool) {
    let start = Instant::now();
    while !reached() {
        assert!(start.elapsed() < PATIENCE, "the condition was never reached");
        std::thread::sleep(Duration::from_micros(200));
    }
}

pub fn encode(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
    for word in words.iter().map(AsRef::as_ref) {
        bytes.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
    }
    bytes
}

pub struct Client(BufReader<TcpStream>);

impl Drop for Client {
    /// Closing alone is no hang-up while a server that another test is starting has the socket too.
    fn drop(&mut self) {
        _ = self.socket().shutdown(std::net::Shutdown::Both);
    }
}

impl Client {
    pub fn connect(port: u16) -> Self {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(socket))
    }

    pub fn socket(&self) -> &TcpStream {
        self.0.get_ref()
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.socket().write_all(bytes.as_ref()).unwrap();
    }

    /// Sends the words of `command`.
    pub fn send(&mut self, command: &str) {
        self.write(encode(&command.split(' ').collect::<Vec<_>>()));
    }

    /// The next reply, as `+OK`, `-ERR why`, `:1`, `text`, `[a b]`, `(nil)` or `[nil]`.
    /// The types that RESP3 adds start with their own marks, as in `%[key value]` and `_`.
    pub fn reply(&mut self) -> String {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).unwrap();
        let line = line.strip_suffix(b"\r\n").expect("the connection was closed");
        let line = String::from_utf8_lossy(line).into_owned();
        match line.split_at(1) {
            ("$", "-1") => "(nil)".into(),
            ("*", "-1") => "[nil]".into(),
            (kind @ ("$" | "="), len) => {
                let mut bytes = vec![0; len.parse::<usize>().unwrap() + 2];
                self.0.read_exact(&mut bytes).unwrap();
                assert_eq!(bytes.split_off(bytes.len() - 2), b"\r\n");
                let text = String::from_utf8(bytes)
                    .unwrap_or_else(|e| e.as_bytes().escape_ascii().to_string());
                if kind == "=" { format!("={text}") } else { text }
            }
            (kind @ ("*" | "%" | "~" | ">"), len) => {
                let len = len.parse::<usize>().unwrap() * if kind == "%" { 2 } else { 1 };
                let items: Vec<_> = (0..len).map(|_| self.reply()).collect();
                format!("{}[{}]", kind.trim_matches('*'), items.join(" "))
            }
            _ => line,
        }
    }

    pub fn call(&mut self, command: &str) -> String {
        self.send(command);
        self.reply()
    }

    /// Runs each line of the form `COMMAND => reply`.
    #[track_caller]
    pub fn expect(&mut self, script: &str) {
        for line in script.trim().lines() {
            let (command, reply) = line.trim().split_once(" => ").unwrap();
            assert_eq!(self.call(command), reply, "in reply to {command}");
        }
    }

    pub fn info(&mut self, field: &str) -> usize {
        let info = self.call("INFO");
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap().parse().unwrap()
    }

    pub fn has_reply(&mut self) -> bool {
        self.socket().set_nonblocking(true).unwrap();
        let arrived = self.0.fill_buf().is_ok();
        self.socket().set_nonblocking(false).unwrap();
        arrived
    }

    /// Everything that the server sends before it closes the connection.
    pub fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        self.0.read_to_end(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}
