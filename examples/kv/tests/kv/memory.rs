//! A long value is in memory once, on its way in, while it is edited and on its way out.

#![cfg(target_os = "linux")]

use crate::harness::{Server, encode};

const LEN: usize = 96 << 20;

/// The most memory that the server has ever held, in bytes.
fn peak(server: &Server) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
}

#[test]
fn a_long_value_is_never_copied_whole() {
    let server = Server::start();
    let mut client = server.client();
    client.expect("PING => +PONG");
    let idle = peak(&server);

    let mut value = "0123456789abcde".repeat(LEN / 15);
    client.write(encode(&["SET", "k", &value]));
    assert_eq!(client.reply(), "+OK");
    assert!(client.call("GET k") == value);
    assert!(client.call("GETRANGE k 1 -1") == value[1..]);

    value.replace_range(5000..5004, "edit");
    assert_eq!(client.call("SETRANGE k 5000 edit"), format!(":{}", value.len()));
    client.expect("COPY k twin => :1");
    assert_eq!(client.call("APPEND k !"), format!(":{}", value.len() + 1));
    assert!(client.call("GET twin") == value);

    let used = peak(&server) - idle;
    assert!(used < LEN * 3 / 2, "{} MiB for a value of {}", used >> 20, LEN >> 20);
}
