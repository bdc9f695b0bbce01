//! Who is served, and when.

use std::time::{Duration, Instant};

use crate::harness::{Client, Server, eventually};

#[test]
fn one_push_serves_two_hundred_clients_in_order_of_arrival() {
    let server = Server::start();
    let waiting: Vec<_> = (0..200).map(|_| server.blocked("BLPOP jobs 0")).collect();
    let items: Vec<_> = (0..200).map(|item| item.to_string()).collect();
    let mut pusher = server.client();
    assert_eq!(pusher.call(&format!("RPUSH jobs {}", items.join(" "))), ":200");
    assert_eq!(pusher.info("blocked_clients"), 0);
    for (mut client, item) in waiting.into_iter().zip(items) {
        assert_eq!(client.reply(), format!("[jobs {item}]"));
    }
}

#[test]
fn a_blocked_client_is_served_before_the_next_command_of_a_pipeline() {
    let server = Server::start();
    let mut waiter = server.blocked("BLPOP list 0");
    let mut pusher = server.client();
    pusher.write("RPUSH list item\nLPOP list\n");
    assert_eq!([pusher.reply(), pusher.reply(), waiter.reply()], [":1", "(nil)", "[list item]"]);
}

#[test]
fn a_blocked_client_sees_only_the_end_of_an_exec() {
    let server = Server::start();
    let mut waiter = server.blocked("BLPOP a b 0");
    server.client().expect(
        "MULTI => +OK
         RPUSH a withdrawn => +QUEUED
         DEL a => +QUEUED
         LPUSH b early => +QUEUED
         LPUSH b late => +QUEUED
         EXEC => [:1 :1 :1 :2]",
    );
    assert_eq!(waiter.reply(), "[b late]");
}

#[test]
fn a_chain_of_moves_finishes_at_once() {
    let server = Server::start();
    let link = |from: usize| server.blocked(&format!("BLMOVE {from} {} LEFT LEFT 0", from + 1));
    let chain: Vec<_> = (0..20).rev().map(link).collect();
    let mut pusher = server.client();
    pusher.write("RPUSH 0 item\nKEYS *\n");
    assert_eq!([pusher.reply(), pusher.reply()], [":1", "[20]"]);
    chain.into_iter().for_each(|mut client| assert_eq!(client.reply(), "item"));
}

#[test]
fn a_move_to_a_string_fails_and_leaves_the_item_for_the_next() {
    let server = Server::start();
    let mut mover = server.blocked("BRPOPLPUSH list text 0");
    let mut next = server.blocked("BLMPOP 0 1 list LEFT COUNT 5");
    server.client().expect("SET text v => +OK\nRPUSH new a b => :2\nRENAME new list => +OK");
    assert!(mover.reply().starts_with("-WRONGTYPE"));
    assert_eq!(next.reply(), "[list [a b]]");
}

#[test]
fn a_client_that_has_hung_up_takes_nothing() {
    let server = Server::start();
    let mut pusher = server.client();
    for _ in 0..200 {
        let mut waiter = server.blocked("BLPOP list 0");
        // A request that is still unread must not hide the hang-up behind it.
        waiter.send("BLPOP list 0");
        drop(waiter);
        pusher.expect("RPUSH list item => :1\nLPOP list => item");
    }
}

#[test]
fn a_hang_up_is_noticed_without_a_push() {
    let server = Server::start();
    drop(server.blocked("BLPOP list 0"));
    let mut observer = server.client();
    eventually(|| observer.info("blocked_clients") == 0 && observer.info("connected_clients") == 1);
}

#[test]
fn a_timeout_ends_the_wait_and_the_pipeline_goes_on() {
    let server = Server::start();
    let (mut client, start) = (server.client(), Instant::now());
    client.write("BLPOP list 0.05\nRPUSH list item\nLLEN list\n");
    assert_eq!([client.reply(), client.reply(), client.reply()], ["[nil]", ":1", ":1"]);
    assert!(start.elapsed() >= Duration::from_millis(50));
}

#[test]
fn the_longest_timeout_waits() {
    let server = Server::start();
    let mut waiter = server.blocked("BLPOP list 9223372036854775");
    server.client().expect("RPUSH list item => :1");
    assert_eq!(waiter.reply(), "[list item]");
}

#[test]
fn an_item_that_races_a_timeout_is_delivered_or_kept() {
    let server = Server::start();
    let (mut waiter, mut pusher) = (server.client(), server.client());
    for round in 0..200 {
        waiter.send("BLPOP list 0.001");
        std::thread::sleep(Duration::from_micros(round * 15));
        pusher.expect("RPUSH list item => :1");
        let left = if waiter.reply() == "[list item]" { "(nil)" } else { "item" };
        assert_eq!(pusher.call("LPOP list"), left);
    }
}

#[test]
fn another_client_can_unblock_or_kill_a_waiter() {
    let server = Server::start();
    let (mut waiter, mut admin) = (server.client(), server.client());
    let id = waiter.call("CLIENT ID").split_off(1);
    let mut interrupt = |waiter: &mut Client, command: String| {
        waiter.send("BLPOP list 0");
        eventually(|| admin.info("blocked_clients") == 1);
        assert_eq!(admin.call(&command), ":1");
        assert_eq!(admin.call(&command), ":0");
    };
    interrupt(&mut waiter, format!("CLIENT UNBLOCK {id}"));
    assert_eq!(waiter.reply(), "[nil]");
    interrupt(&mut waiter, format!("CLIENT UNBLOCK {id} ERROR"));
    assert_eq!(waiter.reply(), "-UNBLOCKED client unblocked via CLIENT UNBLOCK");
    interrupt(&mut waiter, format!("CLIENT KILL ID {id}"));
    assert_eq!(waiter.rest(), "");
}
