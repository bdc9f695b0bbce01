//! Bad and greedy clients get an error, and the others do not notice.

use std::net::Shutdown;

use crate::harness::{Server, encode, eventually};

#[test]
fn a_malformed_or_oversized_request_closes_only_its_own_connection() {
    let server = Server::start();
    let mut bystander = server.client();
    let endless = "1".repeat(70_000);
    for (request, cause) in [
        ("*x\r\n", "invalid multibulk length"),
        ("*4194305\r\n", "invalid multibulk length"),
        ("*1\r\n$-1\r\n", "invalid bulk length"),
        ("*1\r\n$536870913\r\n", "invalid bulk length"),
        ("*1\r\n*1\r\n", "expected '$', got '*'"),
        ("GET \"k\r\n", "unbalanced quotes in request"),
        ("GET \0\r\n", "NUL byte in inline request"),
        (&endless, "too big inline request"),
        (&format!("*{endless}"), "too big mbulk count string"),
        (&format!("*1\r\n${endless}"), "too big bulk count string"),
    ] {
        let mut client = server.client();
        client.write(format!("PING\r\n{request}"));
        assert_eq!(client.rest(), format!("+PONG\r\n-ERR Protocol error: {cause}\r\n"));
        bystander.expect("PING => +PONG");
    }
}

#[test]
fn a_request_a_transaction_and_waiting_input_are_each_limited() {
    let server = Server::start();
    let mut client = server.client();
    client.expect("CONFIG SET client-query-buffer-limit 1mb => +OK\nMULTI => +OK");
    let half = "x".repeat(600_000);
    assert_eq!(client.call(&format!("SET a {half}")), "+QUEUED");
    assert!(client.call(&format!("SET b {half}")).starts_with("-ERR transaction exceeds"));
    assert!(client.call("EXEC").starts_with("-EXECABORT"));

    client.send(&format!("MSET a {half} b {half}"));
    assert!(client.rest().starts_with("-ERR Protocol error: request exceeds"));

    let mut waiter = server.blocked("BLPOP list 0");
    waiter.write("PING\n".repeat(250_000));
    assert!(waiter.rest().starts_with("-ERR Protocol error: request exceeds"));
    server.client().expect("DBSIZE => :0");
}

#[test]
fn a_reply_that_repeats_data_is_limited_and_its_exec_undone() {
    let server = Server::start();
    let mut client = server.client();
    client.write(encode(&["CONFIG", "SET", "client-output-buffer-limit", "normal 1mb 0 0"]));
    assert_eq!(client.reply(), "+OK");
    client.expect(
        "SETRANGE k 599999 x => :600000
         MGET k k => -ERR reply exceeds maximum allowed size (client-output-buffer-limit)
         MULTI => +OK
         GET k => +QUEUED
         GETDEL k => +QUEUED
         EXEC => -EXECABORT Transaction discarded because of: reply exceeds maximum allowed size (client-output-buffer-limit)
         STRLEN k => :600000",
    );
}

#[test]
fn a_client_past_the_limit_is_refused_until_another_leaves() {
    let server = Server::start_with(&["--max-clients", "1"]);
    let mut first = server.client();
    first.expect("PING => +PONG");
    assert_eq!(server.client().rest(), "-ERR max number of clients reached\r\n");
    first.expect("QUIT => +OK");
    server.client().expect("PING => +PONG");
}

#[test]
fn a_slow_subscriber_is_dropped_and_a_quick_one_misses_nothing() {
    let server = Server::start();
    let [mut slow, mut quick, mut publisher] = [(); 3].map(|()| server.client());
    slow.expect("SUBSCRIBE c => [subscribe c :1]");
    quick.expect("SUBSCRIBE c => [subscribe c :1]");
    let message = "x".repeat(1 << 20);
    let mut publish = || {
        let receivers = publisher.call(&format!("PUBLISH c {message}"));
        assert!(quick.reply() == format!("[message c {message}]"));
        receivers
    };
    // The backlog is 32 MiB, and the kernel's buffers hold some more.
    let accepted = (0..100).take_while(|_| publish() == ":2").count();
    assert!((32..100).contains(&accepted), "{accepted} MiB were accepted");
    assert!(slow.rest().len() < (accepted - 30) << 20);
}

#[test]
fn a_client_may_write_a_whole_pipeline_before_it_reads() {
    let server = Server::start();
    let mut client = server.client();
    let message = "x".repeat(1 << 20);
    // More than the server keeps unsent, so that it has to pause and resume.
    client.write(encode(&["ECHO", &message]).repeat(90));
    client.socket().shutdown(Shutdown::Write).unwrap();
    (0..90).for_each(|_| assert!(client.reply() == message));
}

#[test]
fn requests_sent_before_a_hang_up_still_run() {
    let server = Server::start();
    server.client().write("INCR n\n".repeat(100));
    let mut observer = server.client();
    eventually(|| observer.call("GET n") == "100");
}

#[test]
fn the_body_of_an_http_request_is_not_run() {
    let server = Server::start();
    let mut browser = server.client();
    browser.write("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k v\r\n");
    assert_eq!(browser.rest(), "");
    server.client().expect("DBSIZE => :0");
}
