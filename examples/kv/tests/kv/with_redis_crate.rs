//! The server as a real client library sees it.

use std::thread;

use redis::{Commands, Connection};

use crate::harness::Server;

fn connect(server: &Server) -> Connection {
    redis::Client::open(("127.0.0.1", server.port)).unwrap().get_connection().unwrap()
}

#[test]
fn keys_and_values_are_bytes() {
    let server = Server::start();
    let mut redis = connect(&server);
    let (key, value) = (b"\0\xff\r\n key", (0..=255).collect::<Vec<u8>>());
    let () = redis.set(key, &value).unwrap();
    assert_eq!(redis.get(key), Ok(value));
    assert_eq!(redis.keys("*"), Ok(vec![key.to_vec()]));
}

#[test]
fn no_increment_is_lost() {
    let server = Server::start();
    let mut pipeline = redis::pipe();
    (0..50).for_each(|_| _ = pipeline.incr("hits", 1));
    let count = || {
        let mut redis = connect(&server);
        (0..20).flat_map(|_| pipeline.query::<Vec<u32>>(&mut redis).unwrap()).collect::<Vec<_>>()
    };
    let mut seen: Vec<_> = thread::scope(|scope| {
        [(); 8].map(|()| scope.spawn(count)).into_iter().flat_map(|t| t.join().unwrap()).collect()
    });
    seen.sort_unstable();
    assert!(seen.into_iter().eq(1..=8000));
}

#[test]
fn watched_transfers_keep_the_total() {
    let server = Server::start();
    let () = connect(&server).mset(&[("from", 400), ("to", 0)]).unwrap();
    let transfer = |redis: &mut Connection| {
        redis::transaction(redis, &["from", "to"], |redis, pipeline| {
            let (from, to): (i64, i64) = redis.mget(&["from", "to"])?;
            assert_eq!(from + to, 400);
            pipeline.set("from", from - 1).ignore().set("to", to + 1).ignore();
            pipeline.query::<Option<()>>(redis)
        })
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            let mut redis = connect(&server);
            scope.spawn(move || (0..100).for_each(|_| transfer(&mut redis).unwrap()));
        }
    });
    assert_eq!(connect(&server).mget(&["from", "to"]), Ok((0, 400)));
}

#[test]
fn a_work_queue_delivers_each_job_once() {
    let server = Server::start();
    let work = || {
        let mut redis = connect(&server);
        let next = |_| redis.blpop::<_, (String, u32)>(&["urgent", "jobs"], 0.0).unwrap().1;
        (0..250).map(next).collect::<Vec<_>>()
    };
    let mut done: Vec<_> = thread::scope(|scope| {
        let workers = [(); 4].map(|()| scope.spawn(work));
        let mut redis = connect(&server);
        for job in 0..1000 {
            let () = redis.rpush(if job % 3 == 0 { "urgent" } else { "jobs" }, job).unwrap();
        }
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    done.sort_unstable();
    assert!(done.into_iter().eq(0..1000));
}

#[test]
fn a_subscriber_gets_messages_in_order() {
    let server = Server::start();
    let (mut publisher, mut listener) = (connect(&server), connect(&server));
    let mut subscriber = listener.as_pubsub();
    subscriber.psubscribe("news.*").unwrap();
    (0..100).for_each(|number| assert_eq!(publisher.publish("news.rust", number), Ok(1)));
    for number in 0..100 {
        let message = subscriber.get_message().unwrap();
        assert_eq!((message.get_channel_name(), message.get_payload()), ("news.rust", Ok(number)));
    }
    drop(subscriber);
    assert_eq!(listener.exists("key"), Ok(false));
}
