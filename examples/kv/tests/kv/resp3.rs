//! RESP3: its types, and what it lets a subscriber do.

use crate::harness::{Client, Server, eventually};

fn resp3(server: &Server) -> Client {
    let mut client = server.client();
    assert!(client.call("HELLO 3").starts_with("%[server redis version 7.0.15 proto :3 "));
    client
}

#[test]
fn replies_have_their_own_types() {
    let server = Server::start();
    let mut client = resp3(&server);
    client.expect(
        "GET k => _
         BLPOP list 0.001 => _
         MSET a ohmytext b mynewtext => +OK
         MGET a k => [ohmytext _]
         LCS a b IDX MINMATCHLEN 4 => %[matches [[[:4 :7] [:5 :8]]] len :6]
         CONFIG GET databases => %[databases 1]
         COMMAND INFO get => [[get :2 ~[+readonly +fast] :1 :1 :1 ~[] ~[] ~[] ~[]]]
         COMMAND DOCS get => %[get %[summary As in Redis 7.0 group string]]",
    );
    assert_eq!(client.call("INFO cluster"), "=txt:# Cluster\r\ncluster_enabled:0\r\n");
    let info = client.call("CLIENT INFO");
    assert!(info.starts_with("=txt:id=1 ") && info.ends_with(" resp=3\n"), "{info}");
}

#[test]
fn the_version_changes_with_hello_and_reset_alone() {
    let server = Server::start();
    let mut client = resp3(&server);
    assert!(client.call("HELLO").starts_with("%["));
    assert!(client.call("HELLO 2 AUTH nobody secret").starts_with("-WRONGPASS"));
    client.expect("GET k => _\nRESET => +RESET\nGET k => (nil)");
    assert!(client.call("HELLO 3 NOPE").starts_with("-ERR Syntax error"));
    client.expect("GET k => (nil)");
}

#[test]
fn a_switch_takes_effect_halfway_through_a_pipeline_or_an_exec() {
    let server = Server::start();
    let mut client = server.client();
    client.write("GET k\nHELLO 3\nGET k\nMULTI\nGET k\nHELLO 2\nGET k\nEXEC\nGET k\n");
    let replies = [(); 9].map(|()| client.reply());
    assert_eq!([&replies[0], &replies[2], &replies[8]], ["(nil)", "_", "(nil)"]);
    let exec = &replies[7];
    assert!(exec.starts_with("[_ [server redis") && exec.ends_with("] (nil)]"), "{exec}");
}

#[test]
fn a_subscriber_may_run_any_command_and_block() {
    let server = Server::start();
    let (mut subscriber, mut other) = (resp3(&server), server.client());
    subscriber.expect(
        "SUBSCRIBE c => >[subscribe c :1]
         PING => +PONG
         SET k v => +OK
         KEYS * => [k]
         PUBLISH c mine => :1",
    );
    assert_eq!(subscriber.reply(), ">[message c mine]");

    subscriber.send("BLPOP list 0");
    eventually(|| other.info("blocked_clients") == 1);
    other.expect("PUBLISH c meanwhile => :1");
    assert_eq!(subscriber.reply(), ">[message c meanwhile]");
    other.expect("RPUSH list item => :1");
    assert_eq!(subscriber.reply(), "[list item]");
    subscriber.expect("UNSUBSCRIBE => >[unsubscribe c :0]\nUNSUBSCRIBE => >[unsubscribe _ :0]");
}
