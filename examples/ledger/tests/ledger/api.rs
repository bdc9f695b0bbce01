//! The routes and their refusals.

use std::net::Shutdown;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::*;

#[test]
fn a_transfer_moves_money_and_can_be_looked_up() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    ledger.find("t1").assert_error(404, "unknown transfer");
    let expected = json!({ "id": "t1", "from": "ann", "to": "bob", "amount": 100 });
    for reply in [ledger.transfer("t1", "ann", "bob", 100), ledger.find("t1")] {
        assert_eq!((reply.status, &reply.body), (200, &expected));
    }
    assert_eq!(ledger.balances(), json!({ "ann": 0, "bob": 100 }));
}

#[test]
fn the_same_id_moves_money_once() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    let copies: Vec<_> = (0..20).map(|_| ledger.begin_transfer("7", "ann", "bob", 60, 0)).collect();
    for copy in copies {
        assert_eq!(copy.unwrap().reply().unwrap().status, 200);
    }
    let by_number = r#"{"id": 7, "from": "ann", "to": "bob", "amount": 60}"#;
    assert_eq!(ledger.call("POST /transfers", by_number).status, 200);
    ledger.transfer("7", "ann", "bob", 1).assert_error(422, "different transfer");
    assert_eq!(ledger.balances(), json!({ "ann": 40, "bob": 60 }));
}

#[test]
fn opening_an_account_again_never_changes_its_balance() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    ledger.transfer("t", "ann", "bob", 30);
    ledger.open("ann", 100);
    ledger.call("PUT /accounts/ann", r#"{"balance": 70}"#).assert_error(409, "already exists");
    assert_eq!(ledger.balances(), json!({ "ann": 70, "bob": 30 }));
}

#[test]
fn a_transfer_without_funds_gives_409_after_its_wait_and_leaves_its_id_free() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    ledger.transfer("t", "ann", "bob", 101).assert_error(409, "insufficient funds");
    let start = Instant::now();
    let pending = ledger.begin_transfer("t", "ann", "bob", 101, 150).unwrap();
    pending.reply().unwrap().assert_error(409, "insufficient funds");
    assert!(start.elapsed() >= Duration::from_millis(150));
    assert_eq!(ledger.find("t").status, 404);
    assert_eq!(ledger.transfer("t", "ann", "bob", 1).status, 200);
}

#[test]
fn parked_transfers_go_ahead_when_funds_arrive() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    ledger.open("cy", 0);
    let chain = [ledger.park("3", "cy", "ann", 10), ledger.park("2", "bob", "cy", 30)];
    assert_eq!(ledger.transfer("1", "ann", "bob", 50).status, 200);
    assert_eq!(chain.map(|pending| pending.reply().unwrap().status), [200, 200]);
    assert_eq!(ledger.balances(), json!({ "ann": 60, "bob": 20, "cy": 20 }));
}

#[test]
fn a_client_that_hangs_up_while_parked_moves_nothing() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    let pending = ledger.park("gone", "bob", "ann", 10);
    pending.0.shutdown(Shutdown::Write).unwrap();
    pending.reply().unwrap().assert_error(409, "insufficient funds");
    ledger.transfer("t", "ann", "bob", 10);
    assert_eq!(ledger.find("gone").status, 404);
    assert_eq!(ledger.balances(), json!({ "ann": 90, "bob": 10 }));
}

#[test]
fn a_client_that_half_closes_gets_its_reply() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    for (id, wait_ms) in [("now", 0), ("patient", 600_000)] {
        let pending = ledger.begin_transfer(id, "ann", "bob", 10, wait_ms).unwrap();
        pending.0.shutdown(Shutdown::Write).unwrap();
        assert_eq!(pending.reply().unwrap().status, 200);
    }
}

#[test]
fn a_body_is_utf_8_with_or_without_a_byte_order_mark() {
    let disk = Disk::new();
    let ledger = disk.start();
    let text = "\u{feff}{\"balance\": 1}";
    assert_eq!(ledger.call("PUT /accounts/ann", text).status, 200);
    for text in [text, &text[3..]] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let body: Vec<u8> = text.encode_utf16().flat_map(order).collect();
            ledger.call("PUT /accounts/bob", body).assert_error(400, "looks like UTF-16");
        }
    }
    ledger.call("POST /transfers", b"{\"id\": \"zo\xeb\"}").assert_error(400, "must be UTF-8");
}

#[test]
fn bad_transfers_get_a_4xx_that_names_the_cause() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    ledger.open("full", i64::MAX);
    for (field, value, status, cause) in [
        ("from", json!("nobody"), 404, "unknown account \"nobody\""),
        ("to", json!("nobody"), 404, "unknown account \"nobody\""),
        ("to", json!("ann"), 422, "different accounts"),
        ("to", json!("full"), 422, "overflow"),
        ("from", json!(null), 422, "from must be"),
        ("amount", json!(0), 422, "amount must be"),
        ("amount", json!(-1), 422, "amount must be"),
        ("amount", json!(1.5), 422, "amount must be"),
        ("amount", json!("1"), 422, "amount must be"),
        ("amount", json!(1u64 << 63), 422, "amount must be"),
        ("amount", json!(1e30), 422, "amount must be"),
        ("wait_ms", json!(-1), 422, "wait_ms must be"),
        ("wait_ms", json!(3_600_001), 422, "wait_ms must be"),
        ("id", json!(""), 422, "id must be"),
        ("id", json!("a\0b"), 422, "id must be"),
        ("id", json!("x".repeat(129)), 422, "id must be"),
        ("id", json!("x".repeat(17_000)), 413, "too large"),
        ("wait", json!(5), 400, "unknown field `wait`"),
    ] {
        let mut body = json!({ "id": "t", "from": "ann", "to": "bob", "amount": 1 });
        body[field] = value;
        ledger.call("POST /transfers", body.to_string()).assert_error(status, cause);
    }
    assert_eq!(ledger.balances(), json!({ "ann": 100, "bob": 0, "full": i64::MAX }));
}

#[test]
fn other_bad_requests_get_a_4xx_that_names_the_cause() {
    let disk = Disk::new();
    let ledger = disk.start();
    let huge = " ".repeat(20 << 20);
    let deep = format!(r#"{{"balance": {}"#, "[".repeat(10_000));
    for (route, body, status, cause) in [
        ("PUT /accounts/a", "", 400, "bad JSON"),
        ("PUT /accounts/a", "[5]", 400, "bad JSON"),
        ("PUT /accounts/a", r#"{"balance": 5"#, 400, "bad JSON"),
        ("PUT /accounts/a", &deep, 400, "bad JSON"),
        ("PUT /accounts/a", &huge, 413, "too large"),
        ("PUT /accounts/a", "{}", 400, "missing field `balance`"),
        ("PUT /accounts/a", r#"{"balance": 5, "balance": 6}"#, 400, "duplicate field"),
        ("PUT /accounts/a", r#"{"balance": -5}"#, 422, "balance must be"),
        ("PUT /accounts/a%0Ab", r#"{"balance": 5}"#, 422, "control characters"),
        ("PUT /accounts/%FF", r#"{"balance": 5}"#, 400, "UTF-8"),
        ("DELETE /accounts/a", "", 405, "method"),
        ("GET /nowhere", "", 404, "no such route"),
    ] {
        ledger.call(route, body).assert_error(status, cause);
    }
    let with_header = |header: &str| {
        let head = format!("PUT /accounts/a HTTP/1.1\r\nconnection: close\r\n{header}\r\n");
        let request = head + "content-length: 14\r\n\r\n{\"balance\": 5}";
        ledger.send_raw(&request).and_then(Pending::reply).unwrap()
    };
    with_header("origin: null").assert_error(403, "web pages");
    assert_eq!(with_header(&format!("padding: {}", "x".repeat(40_000))).status, 431);
    assert_eq!(ledger.balances(), json!({}));
}

#[test]
fn names_are_only_text() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    let name = "é/'); DROP TABLE accounts; --";
    let encoded: String = name.bytes().map(|byte| format!("%{byte:02X}")).collect();
    ledger.open(&encoded, 0);
    assert_eq!(ledger.transfer(name, "ann", name, 5).status, 200);
    drop(ledger);
    let ledger = disk.start();
    assert_eq!(ledger.find(&encoded).body["to"], name);
    assert_eq!(ledger.balances(), json!({ "ann": 95, "bob": 0, name: 5 }));
}
