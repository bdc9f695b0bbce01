//! Publish and subscribe.

use crate::harness::{Server, eventually};

#[test]
fn a_message_reaches_channels_then_patterns() {
    let server = Server::start();
    let mut subscriber = server.client();
    subscriber.expect(
        "PSUBSCRIBE n* => [psubscribe n* :1]
         SUBSCRIBE news => [subscribe news :2]
         PING => [pong ]",
    );
    assert!(subscriber.call("GET k").starts_with("-ERR Can't execute 'get'"));
    server.client().expect(
        "PUBSUB CHANNELS => [news]
         PUBSUB NUMSUB news other => [news :1 other :0]
         PUBSUB NUMPAT => :1
         PUBLISH other hi => :0
         PUBLISH news hi => :2",
    );
    assert_eq!(subscriber.reply(), "[message news hi]");
    assert_eq!(subscriber.reply(), "[pmessage n* news hi]");
}

#[test]
fn every_counted_message_comes_before_the_unsubscribe_reply() {
    let server = Server::start();
    let (mut subscriber, mut publisher) = (server.client(), server.client());
    for _ in 0..20 {
        subscriber.expect("SUBSCRIBE c => [subscribe c :1]");
        publisher.write("PUBLISH c m\n".repeat(200));
        subscriber.send("UNSUBSCRIBE");
        for _ in (0..200).filter(|_| publisher.reply() == ":1") {
            assert_eq!(subscriber.reply(), "[message c m]");
        }
        assert_eq!(subscriber.reply(), "[unsubscribe c :0]");
    }
}

#[test]
fn subscriptions_end_with_the_connection() {
    let server = Server::start();
    server.client().expect("SUBSCRIBE c => [subscribe c :1]");
    let mut observer = server.client();
    eventually(|| observer.call("PUBSUB CHANNELS") == "[]");
}

#[test]
fn changes_to_keys_are_published_on_request() {
    let server = Server::start();
    let mut subscriber = server.client();
    subscriber.expect("SUBSCRIBE __keyspace@0__:k => [subscribe __keyspace@0__:k :1]");
    server.client().expect(
        "SET k unreported => +OK
         CONFIG SET notify-keyspace-events KA => +OK
         SET k v PX 1 => +OK",
    );
    for event in ["set", "expire", "expired"] {
        assert_eq!(subscriber.reply(), format!("[message __keyspace@0__:k {event}]"));
    }
}
