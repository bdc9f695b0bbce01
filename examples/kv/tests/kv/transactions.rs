//! `MULTI`, `EXEC` and `WATCH`.

use crate::harness::{Client, Server, eventually};

fn exec_runs(client: &mut Client) -> bool {
    client.expect("MULTI => +OK");
    client.call("EXEC") == "[]"
}

#[test]
fn an_error_while_running_undoes_nothing_and_nothing_blocks() {
    Server::start().client().expect(
        "MULTI => +OK
         SET k text => +QUEUED
         INCR k => +QUEUED
         BLPOP list 0 => +QUEUED
         BLMOVE list other LEFT LEFT 0 => +QUEUED
         APPEND k ! => +QUEUED
         EXEC => [+OK -ERR value is not an integer or out of range [nil] (nil) :5]",
    );
}

#[test]
fn an_error_while_queueing_discards_everything() {
    Server::start().client().expect(
        "MULTI => +OK
         SET k v => +QUEUED
         GET => -ERR wrong number of arguments for 'get' command
         EXEC => -EXECABORT Transaction discarded because of previous errors.
         EXEC => -ERR EXEC without MULTI
         GET k => (nil)",
    );
}

#[test]
fn no_reader_sees_half_an_exec() {
    let server = Server::start();
    let (mut writer, mut reader) = (server.client(), server.client());
    let increments = "INCR a\n".repeat(50) + &"INCR b\n".repeat(50);
    writer.write(format!("MULTI\n{increments}EXEC\n").repeat(100));
    eventually(|| {
        let both = reader.call("MGET a b");
        let (a, b) = both.trim_matches(['[', ']']).split_once(' ').unwrap();
        assert_eq!(a, b);
        a == "5000"
    });
}

#[test]
fn watch_tracks_writes_and_not_values() {
    let server = Server::start();
    let (mut watcher, mut other) = (server.client(), server.client());
    for (meanwhile, is_write) in [
        ("SET k same => +OK", true),
        ("SET absent 1 => +OK\nDEL absent => :1", true),
        ("EXPIRE k 1000 => :1", true),
        ("FLUSHALL => +OK", true),
        ("SETNX k other => :0", false),
        ("DEL absent => :0", false),
        ("SET unwatched 1 => +OK", false),
    ] {
        watcher.expect("SET k same => +OK\nWATCH k absent => +OK");
        other.expect(meanwhile);
        assert_eq!(exec_runs(&mut watcher), !is_write, "after {meanwhile}");
    }
}

#[test]
fn expiry_breaks_a_watch_unless_it_came_first() {
    let server = Server::start();
    let mut client = server.client();
    client.expect("SET k v PXAT 1 => +OK\nWATCH k => +OK");
    assert!(exec_runs(&mut client));

    client.expect("SET k v PX 500 => +OK\nWATCH k => +OK");
    let was_watched_in_time = client.call("EXISTS k") == ":1";
    eventually(|| client.call("KEYS k") == "[]");
    assert!(!exec_runs(&mut client) || !was_watched_in_time);
}
