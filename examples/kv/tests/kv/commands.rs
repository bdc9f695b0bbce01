//! What each family of commands does for one client. `against_redis` covers the options.

use crate::harness::{Server, encode, eventually};

fn expect(script: &str) {
    Server::start().client().expect(script);
}

#[test]
fn strings_and_counters() {
    expect(
        "SET k hello NX GET => (nil)
         SET k other NX => (nil)
         SET k v NX XX => -ERR syntax error
         APPEND k ! => :6
         SETRANGE k 1 EL => :6
         GETRANGE k -5 -1 => ELlo!
         INCR k => -ERR value is not an integer or out of range
         MSET n 9223372036854775806 f 0.1 => +OK
         INCR n => :9223372036854775807
         INCR n => -ERR increment or decrement would overflow
         INCRBYFLOAT f 0.2 => 0.3
         MSETNX new 1 f 2 => :0
         MGET new f => [(nil) 0.3]
         LCS k f LEN => :0
         SETBIT bits 1 1 => :0
         GETDEL bits => @",
    );
}

#[test]
fn a_long_string_is_edited_across_pages_and_copied_apart() {
    expect(
        "SETRANGE big 4094 abcd => :4098
         COPY big copy => :1
         SETRANGE big 4095 XY => :4098
         GETRANGE big 4093 -1 => \0aXYd
         GETRANGE copy 4093 -1 => \0abcd
         SETRANGE big 536870911 z => :536870912
         GETRANGE big -2 -1 => \0z
         APPEND big z => -ERR string exceeds maximum allowed size (proto-max-bulk-len)",
    );
}

#[test]
fn keys() {
    expect(
        "MSET one 1 two 2 => +OK
         RPUSH list a => :1
         TYPE list => +list
         GET list => -WRONGTYPE Operation against a key holding the wrong kind of value
         RENAMENX one two => :0
         RENAME one list => +OK
         RENAME one list => -ERR no such key
         KEYS l[a-z]* => [list]
         SCAN 0 MATCH t* => [0 [two]]
         EXISTS two two one => :2
         DEL two two => :1
         RANDOMKEY => list
         FLUSHALL => +OK
         DBSIZE => :0",
    );
}

#[test]
fn expiry_follows_the_key() {
    expect(
        "SET k 1 EXAT 9000000000 => +OK
         INCR k => :2
         RENAME k moved => +OK
         EXPIREAT moved 8000000000 GT => :0
         EXPIRETIME moved => :9000000000
         SET moved 3 => +OK
         TTL moved => :-1
         SET gone 1 PXAT 1 => +OK
         INCR gone => :1
         EXPIRE gone 0 => :1
         TTL gone => :-2",
    );
}

#[test]
fn expired_keys_go_without_being_asked_for() {
    let server = Server::start();
    let mut client = server.client();
    client.expect("SET kept v PX 50 => +OK\nSET kept v => +OK");
    (0..200).for_each(|key| client.expect(&format!("SET {key} v PX 60 => +OK")));
    eventually(|| client.call("DBSIZE") == ":1");
    client.expect("GET kept => v");
}

#[test]
fn lists() {
    expect(
        "RPUSH l a b a c a => :5
         LPOS l a RANK -1 COUNT 2 => [:4 :2]
         LREM l -2 a => :2
         LINSERT l AFTER b x => :4
         LSET l -1 z => +OK
         LSET l 4 z => -ERR index out of range
         LMOVE l l LEFT RIGHT => a
         LRANGE l 0 -1 => [b x z a]
         LTRIM l 1 -2 => +OK
         LMPOP 2 none l RIGHT COUNT 9 => [l [z x]]
         EXISTS l => :0
         LPOP l 1 => [nil]",
    );
}

#[test]
fn a_list_holds_a_million_items() {
    let server = Server::start();
    let mut client = server.client();
    let push = encode(&[&["RPUSH", "list"][..], &["item"; 10_000]].concat());
    for pushed in 1..=100 {
        client.write(&push);
        assert_eq!(client.reply(), format!(":{pushed}0000"));
    }
    client.expect(
        "LPUSH list first => :1000001
         LSET list 500000 middle => +OK
         RPOPLPUSH list list => item
         LRANGE list 500000 500001 => [item middle]
         LPOP list 2 => [item first]",
    );
}

#[test]
fn what_tools_send() {
    expect(
        "ping => +PONG
         SELECT 0 => +OK
         SELECT 1 => -ERR DB index is out of range
         HELLO 4 => -NOPROTO unsupported protocol version
         HELLO 2 SETNAME me => [server redis version 7.0.15 proto :2 id :1 mode standalone role master modules []]
         CLIENT GETNAME => me
         CLIENT NOPE => -ERR unknown subcommand 'NOPE'. Try CLIENT HELP.
         COMMAND INFO get nope => [[get :2 [+readonly +fast] :1 :1 :1 [] [] [] []] (nil)]
         COMMAND GETKEYS MSET a 1 b 2 => [a b]
         FUNCTION FLUSH => +OK",
    );
}

#[test]
fn config_sets_everything_or_nothing() {
    expect(
        "CONFIG SET list-max-ziplist-size 5 maxmemory 1kb => +OK
         CONFIG GET list-max-listpack-size maxmemory => [list-max-listpack-size 5 maxmemory 1024]
         CONFIG SET hz 50 appendonly yes => -ERR CONFIG SET failed (possibly related to argument 'appendonly') - can't set immutable config
         CONFIG GET hz => [hz 10]",
    );
}

#[test]
fn inline_requests_and_arrays_share_a_pipeline() {
    let server = Server::start();
    let mut client = server.client();
    client.write("SET k \"a\\x20b\"\r\n\r\n*-1\r\n*2\r\n$3\r\nGET\r\n$1\r\nk\r\nQUIT\nPING\n");
    assert_eq!(client.rest(), "+OK\r\n$3\r\na b\r\n+OK\r\n");
}

#[test]
fn an_error_cannot_be_made_to_forge_a_reply() {
    let server = Server::start();
    let mut client = server.client();
    client.write(encode(&["x\r\n+OK", "y"]));
    assert_eq!(client.reply(), "-ERR unknown command 'x  +OK', with args beginning with: 'y' ");
}
